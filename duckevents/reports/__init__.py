"""Pictures of a function's result, as one HTML page that needs no network."""

import html
import importlib.util
import os
import pkgutil
import re
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pyarrow as pa

from duckevents.engine.columns import INTERNAL
from duckevents.engine.invocation import constant, with_tables
from duckevents.engine.quoting import literal
from duckevents.engine.sources import is_query
from duckevents.reports import notices, page
from duckevents.reports.content import Content
from duckevents.reports.study import Study
from duckevents.reports.view import View
from duckevents.reports.workspace import Workspace
from duckevents_udfs.data.errors import DuckEventsWarning, UsageError

__all__ = ["Report", "report", "supports"]

_PICTURES = {
    "mmpp_detect": "counts",
    "mmpp_score": "counts",
    "mmpp_explain": "counts",
    "threshold_detect": "counts",
    "mmpp_monitor": "alarms",
    "mmpp_effect": "effects",
    "mmpp_forecast": "forecasts",
    "subset_scan": "segments",
    "subset_monitor": "segments",
    "intensity_segment": "rates",
    "intensity_posterior": "rates",
    "cascade_sessions": "sessions",
    "cascade_states": "sessions",
    "rank_scan": "curves",
    "rank_survey": "curves",
    "mbss_scan": "outbreaks",
    "mbss_regions": "outbreaks",
    "mbss_map": "outbreaks",
    "kulldorff_scan": "clusters",
}
_MAPPED = ("outbreaks", "clusters")
_FRAME = "a data frame"
_NUMBER = re.compile(r"^'(-?[\d.]+(?:e[-+]\d+)?)'(?:::DOUBLE)?$")


@dataclass(frozen=True, eq=False)
class Report:
    """`result` is the function's whole result, `html` the page, and `figures` its charts as Plotly dictionaries."""

    title: str
    result: pa.Table = field(repr=False)
    html: str = field(repr=False)
    figures: list[dict[str, Any]] = field(repr=False)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the page. A failure leaves any earlier file as it was."""
        target = Path(os.path.realpath(Path(path).expanduser()))
        if target.exists() and not target.is_file():
            # A pipe or a device is written to, not replaced.
            target.write_text(self.html, "utf-8")
            return
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_text(self.html, "utf-8")
            partial.replace(target)
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        finally:
            if partial.exists():
                partial.unlink()

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and scripts apart from the notebook's.
        return (
            f'<iframe srcdoc="{html.escape(self.html)}" title="{html.escape(self.title)}" '
            'sandbox="allow-scripts allow-downloads" style="width: 100%; height: 860px; border: 0"></iframe>'
        )


def supports(function_name: str) -> bool:
    """Whether `report` can draw this function's result."""
    return function_name in _PICTURES


def draws_maps(function_name: str) -> bool:
    """Whether this function's report has maps, and so takes `boundaries`."""
    return _PICTURES.get(function_name) in _MAPPED


class Origin(NamedTuple):
    """What a caller that read the files itself knows of them.

    `files` names the file behind each table argument, and `warnings` arose while they were read. `reword` puts the
    function's warnings into the caller's terms. `conditions` chose the rows of some of the files, by argument.
    """

    files: Mapping[str, str] = {}
    warnings: Sequence[str] = ()
    reword: Callable[[str], str] = str
    conditions: Mapping[str, str] = {}


def report(
    con: duckdb.DuckDBPyConnection,
    function_name: str,
    source: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    schedule: Any = None,
    before: Any = None,
    after: Any = None,
    show: Any = None,
    max_series: int | None = None,
    window: Sequence[Any] | None = None,
    boundaries: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    title: str | None = None,
    **arguments: Any,
) -> Report:
    """Run a function with `arguments`, draw its result, and write the page to `path` if there is one.

    `source`, `schedule` and the function's other tables are names, queries or data frames. `before` and `after` are
    margins around the schedule, as in match_events. The strongest `max_series` are drawn in full, and the rest open
    from an overview; `show` lists the keys of the only series to include. `window` is the (start, end) to draw, and
    `boundaries` is GeoJSON for maps. None of these changes `Report.result`.
    """
    if isinstance(con, str):
        raise UsageError(f"report takes a connection first: duckevents.report(duckevents.connect(), {con!r}, ...).")
    arguments["source"] = source
    known = {"schedule": schedule, "before": before, "after": after}
    if function_name == "mmpp_effect":
        arguments, known = arguments | known, dict.fromkeys(known)
    view = View(**known, show=show, max_series=max_series, window=window, boundaries=boundaries, title=title)
    made = build(con, function_name, arguments, view, Origin())
    if path is not None:
        made.write(path)
    return made


def build(
    con: duckdb.DuckDBPyConnection, function_name: str, arguments: Mapping[str, Any], view: View, origin: Origin
) -> Report:
    """The report of a call. The function's warnings are raised again, and shown on the page."""
    _check(function_name, view)
    draw: Callable[[Study], Content] = pkgutil.resolve_name(f"{__name__}.{_PICTURES[function_name]}:draw")
    with Workspace(con) as workspace, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DuckEventsWarning)
        study = Study(workspace, function_name, arguments, view, caught)
        of_the_call = list(caught)
        result = workspace.arrow(f"FROM {study.result}")
        content = draw(study)
    for warning in of_the_call:
        warnings.warn(warning.message, stacklevel=3)

    names = {argument: _shown_name(table) for argument, table in study.tables.items()} | dict(origin.files)
    unnamed = names["source"] in (_FRAME, "source") or is_query(names["source"])
    title = view.title or (content.heading if unnamed else f"{content.heading} in {names['source']}")
    if not view.title and "source" in origin.conditions:
        title += f" where {origin.conditions['source']}"
    names |= {
        argument: f"FROM {literal(names[argument])} WHERE {condition}"
        for argument, condition in origin.conditions.items()
        if argument in names
    }
    said = dict.fromkeys([*origin.warnings, *map(origin.reword, notices.distinct(caught)), *study.warnings])
    sql = _as_typed(function_name, with_tables(study.call.function, study.arguments, names))
    header = page.Header(title, sql, _limits(study, origin), study.notes, list(said))
    sections = filter(None, (*content.series, content.totals))
    figures = [chart.exported for section in sections for chart in (*section.charts, *section.more)]
    return Report(title, result, page.render(header, content), figures)


def _check(function_name: str, view: View) -> None:
    if not supports(function_name):
        raise UsageError(f"there is no report for {function_name}. Use one of {', '.join(_PICTURES)}.")
    if view.boundaries is not None and not draws_maps(function_name):
        raise UsageError(f"boundaries are for maps, and the report of {function_name} has none. Leave them out.")
    if importlib.util.find_spec("plotly") is None:
        raise ImportError(
            "reports need Plotly, which is in the extra named report. Install it with: pip install plotly",
            name="plotly",
        )


def _shown_name(table: str) -> str:
    """A page gets passed on, so it names files without their folders."""
    if table.startswith(INTERNAL):
        return _FRAME
    return table if is_query(table) else os.path.basename(table)


def _limits(study: Study, origin: Origin) -> list[str]:
    """A page that is passed on must not seem to speak of the whole data."""
    limits = [
        f"only {'rows' if table == 'source' else f'rows of the {table}'} where {condition}"
        for table, condition in origin.conditions.items()
    ]
    if study.view.keys:
        limits.append(f"only the {study.listed:,} series asked for")
    bounds = zip(("from", "up to"), study.window, strict=True)
    times = [f"{word} {study.axis.moment(time)}" for word, time in bounds if np.isfinite(time)]
    return [*limits, f"only {' '.join(times)}"] if times and study.timed else limits


def _as_typed(name: str, arguments: Mapping[str, Any]) -> str:
    """The call for a reader, without the quotes and casts that make `call_sql` safe to run."""
    texts = {key: _NUMBER.sub(r"\1", constant(value)) for key, value in arguments.items()}
    parts = [texts.pop("source"), *(f"{key} => {text}" for key, text in texts.items())]
    return f"FROM {name}({', '.join(parts)})"
