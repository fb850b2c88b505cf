"""Pages with a card for each row of a result, whichever series it is in."""

from collections.abc import Mapping, Sequence

import numpy as np

from duckevents.reports import sections
from duckevents.reports.content import Listing
from duckevents.reports.rows import Row, Rows, first, size
from duckevents.reports.study import Series, Study

_CARDS = 12  # unless max_series says otherwise


def gathered(ranked: Sequence[Series], found: Sequence[Rows]) -> list[Row]:
    """The rows of all series, each with its `series`."""
    return [
        row | {"series": series} for series, rows in zip(ranked, found, strict=True) for row in first(rows, size(rows))
    ]


def featured(study: Study, rows: Sequence[Row]) -> Sequence[Row]:
    """The first rows, which get a card."""
    return rows[: study.view.max_series or _CARDS]


def with_series(sentence: str, row: Row) -> str:
    """A sentence about a row, and which series that is in."""
    return f"{sentence} ({title})" if (title := row["series"].title) else sentence


def listing(table: Sequence[Mapping[str, str]], total: int, noun: str, folded: bool = False) -> Listing:
    """The first of so many rows, whether they have a card or not."""
    return Listing(sections.caption(len(table), total, noun, "first"), table, folded=folded)


def unjudged(ranked: Sequence[Series]) -> list[str]:
    """A fact that says so, if some series were skipped."""
    skipped = sum(bool(series.remark) for series in ranked)
    return [f"{skipped:,} of {len(ranked):,} series not judged"] if skipped else []


def closed(values: np.ndarray) -> np.ndarray:
    """A value for each edge of some bins. A step is drawn up to the next edge, so the last is repeated."""
    return np.append(values, values[-1:]).astype(np.float64)
