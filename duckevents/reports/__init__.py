"""Pictures of a function's result, as one HTML page that needs no network."""

import html
import importlib.util
import os
import pkgutil
import uuid
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from duckevents.reports import page
from duckevents.reports.study import Selection, Study
from duckevents.reports.workspace import Workspace
from duckevents_udfs.data.errors import DuckEventsWarning, UsageError

__all__ = ["Report", "report", "supports"]

_PICTURES = {
    "mmpp_detect": "counts",
    "mmpp_score": "counts",
    "threshold_detect": "counts",
    "intensity_segment": "rates",
    "intensity_posterior": "rates",
    "cascade_sessions": "sessions",
    "cascade_states": "sessions",
    "rank_scan": "curves",
    "mbss_scan": "outbreaks",
    "mbss_regions": "outbreaks",
    "mbss_map": "outbreaks",
    "kulldorff_scan": "clusters",
}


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


def report(
    con: duckdb.DuckDBPyConnection,
    function_name: str,
    source: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    schedule: Any = None,
    show: Any = None,
    max_series: int | None = None,
    window: Sequence[Any] | None = None,
    title: str | None = None,
    **arguments: Any,
) -> Report:
    """Run a function with `arguments`, draw its result, and write the page to `path` if there is one.

    `source`, `schedule` and the function's other tables are names or data frames. The series with the strongest
    events are drawn, up to `max_series`, unless `show` lists the keys to draw. `window` is the (start, end)
    to draw. None of these changes `Report.result`.
    """
    if not supports(function_name):
        raise UsageError(f"there is no report for {function_name}. Use one of {', '.join(_PICTURES)}.")
    if importlib.util.find_spec("plotly") is None:
        raise ImportError(
            "reports need Plotly, which is in the extra named report. Install it with: pip install plotly",
            name="plotly",
        )
    selection = Selection.checked(show, max_series, window)
    draw = pkgutil.resolve_name(f"{__name__}.{_PICTURES[function_name]}:draw")
    with Workspace(con) as workspace:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DuckEventsWarning)
            study = Study(workspace, function_name, {**arguments, "source": source}, selection, schedule)
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        result = workspace.arrow(f"FROM {study.result}")
        with warnings.catch_warnings():
            # The functions that supply the rest of the picture would say the same again.
            warnings.simplefilter("ignore", DuckEventsWarning)
            content = draw(study)
    notes = [*study.notes, *(str(found.message) for found in caught if found.category is DuckEventsWarning)]
    # The command line reads every file into a table named source.
    named = isinstance(source, str | os.PathLike) and source != "source"
    heading = title or content.heading + (f" in {Path(source).name}" if named else "")
    figures = [chart.figure for section in content.sections for chart in section.charts]
    made = Report(heading, result, page.render(heading, study.shown_sql, notes, content), figures)
    if path is not None:
        made.write(path)
    return made
