"""LOAD from Node, standing for every tool that is built on DuckDB's drivers."""

from duckevents import catalogue
from duckevents.engine.quoting import literal
from duckevents.extension.loading import SET_SEARCH_PATH

PROGRAM = """
import { DuckDBInstance } from '@duckdb/node-api';
const { file, load, setup, queries } = JSON.parse(process.argv[1]);
const instance = await DuckDBInstance.create(file, { allow_unsigned_extensions: 'true' });
async function ask(query) {
    const connection = await instance.connect();
    await connection.run(load);
    await connection.run(setup);
    const rows = (await connection.runAndReadAll(query)).getRows();
    connection.closeSync();
    return rows;
}
await ask('SELECT 1');
console.log(JSON.stringify(await Promise.all(queries.map(ask))));
instance.closeSync();
"""


def test_connections_run_at_once_and_get_python_s_rows(node, extension, con, tmp_path):
    examples = [catalogue.functions()[name].example for name in ("threshold_detect", "rank_scan", "intensity_segment")]
    queries = [f"SELECT COLUMNS(*)::VARCHAR FROM ({example})" for example in examples]
    given = {
        "file": str(tmp_path / "a.duckdb"),
        "load": f"LOAD {literal(str(extension))}",
        "setup": f"{SET_SEARCH_PATH}; SET TimeZone = 'UTC'",
        "queries": queries,
    }
    assert node(PROGRAM, given) == [list(map(list, con.execute(query).fetchall())) for query in queries]
    assert [file.name for file in tmp_path.iterdir()] == ["a.duckdb"]
