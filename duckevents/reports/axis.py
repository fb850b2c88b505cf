"""The time axis of a picture. Times are float64: wall-clock microseconds, or a numeric column's own values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duckevents.engine.quoting import literal
from duckevents_udfs.data.clock import DAY, MINUTE, SECOND

Floats = NDArray[np.float64]
Span = tuple[float, float]


def is_time(kind: str) -> bool:
    return kind == "DATE" or kind.startswith("TIMESTAMP")


def is_zoned(kind: str) -> bool:
    return kind.startswith("TIMESTAMP") and ("ZONE" in kind or "TZ" in kind)


@dataclass(frozen=True)
class Axis:
    """`kind` is the time column's SQL type. Zoned times are drawn in `zone`, wherever the page is opened."""

    kind: str
    zone: str

    @property
    def numeric(self) -> bool:
        return not is_time(self.kind)

    def sql(self, column: str, kind: str | None = None) -> str:
        """A column's place on the axis. Its type is the time column's unless `kind` says otherwise."""
        if self.numeric:
            return f"{column}::DOUBLE"
        wall = f"timezone({literal(self.zone)}, {column})" if is_zoned(kind or self.kind) else f"{column}::TIMESTAMP"
        return f"epoch_us({wall})::DOUBLE"

    def plotted(self, times: Any) -> list[Any]:
        """Times for Plotly, with None for NaN. As numbers it would shift them to the browser's zone."""
        times = np.asarray(times, np.float64)
        unknown = np.isnan(times)
        if self.numeric:
            return np.ma.array(times, mask=unknown).tolist()
        stamps = np.where(unknown, 0, times).astype(np.int64)
        whole = not (stamps % int(SECOND)).any()
        text = np.datetime_as_string(stamps.astype("datetime64[us]"), "s" if whole else "us")
        return np.ma.array(text, mask=unknown).tolist()

    def show(self, time: float) -> str:
        if self.numeric:
            return f"{time:.10g}"
        stamp = np.datetime64(int(time), "us")
        if self.kind == "DATE" and time % DAY == 0:
            return np.datetime_as_string(stamp, "D")
        return np.datetime_as_string(stamp, "s" if time % MINUTE else "m").replace("T", " ")

    def padded(self, span: Span, share: float = 0.0) -> Span:
        """The span with a margin, and never of no length."""
        start, end = span
        least = max(0.5, abs(start) * 1e-9) if self.numeric else DAY if self.kind == "DATE" else MINUTE
        margin = (end - start) * share if end > start else least
        return start - margin, end + margin
