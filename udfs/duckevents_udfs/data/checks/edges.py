"""Checks of how series begin and end: zeros before a launch, a bin that is still filling, a feed that has stopped."""

import time
from datetime import datetime

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import about
from duckevents_udfs.data.checks.findings import Endings, Findings
from duckevents_udfs.data.checks.survey import Found, Line, Survey, literal_time, runs
from duckevents_udfs.data.clock import DAY, SECOND, WEEK, Clock
from duckevents_udfs.data.timegrid.steps import Steps
from duckevents_udfs.data.timegrid.widths import UNEVEN
from duckevents_udfs.runtime.jit import Bools, Floats, Ints

_FEWEST_ZEROS = 4
_FEWEST_AFTER = 14  # rows since the launch; fewer may be an event
_LONGER = 3  # times the longest later run of zeros
_MISSED = 30.0  # the count that the zeros would have held at the later level
_RECENT = 8  # rows that show the width of a bin
_LOW = 0.9  # of its usual count, under which a bin that is still open does harm
_SILENT_GAPS = 2  # times a series' longest gap
_SILENT_EVENTS = 25  # mean gaps, where rows are single events


def leading_zeros(survey: Survey) -> Found:
    """Zeros from before anything was counted. They pass for the normal level, and what follows for a surge."""
    _, offsets, times, values = survey.lines
    suspects = (values[survey.rows_from(offsets[:-1], _FEWEST_ZEROS)] == 0).all(axis=0) & survey.rising
    if len(survey.resorted.lines):
        zero_rows = np.flatnonzero(values == 0)
        owners = offsets.searchsorted(zero_rows, "right") - 1
        suspects[owners[(times[zero_rows] == survey.first[owners]) & ~survey.rising[owners]]] = True
    # Sparse counts often start with zeros, and are ruled out together.
    if suspects.mean() > 0.1:
        suspects &= np.add.reduceat(values > 0, offsets[:-1], dtype=np.int64) >= _FEWEST_AFTER
    for line in survey.each(suspects):
        if zeros := _zeros_before_launch(line.values):
            launch = line.times[zeros]
            yield (
                line.series,
                f'column "{survey.value_name}" starts with {zeros:,} zeros, up to {survey.clock.show(launch)}. If '
                "nothing was being counted yet, these leading zeros distort the normal level: "
                f'filter with WHERE "{survey.time_name}" >= {literal_time(launch, survey.clock)}.',
            )


def late_locations(counts: Floats, present: Bools, steps: Steps, names: pa.Array) -> str | None:
    """The same for a panel, whose arrays are [stream, step, location]: a warning about the first such location."""
    early = (counts[:, :_FEWEST_ZEROS] == 0) & present[:, :_FEWEST_ZEROS]
    suspects = early.all(axis=1) & (np.count_nonzero(counts[:, -_FEWEST_AFTER:] > 0, axis=1) > 0.75 * _FEWEST_AFTER)
    for stream, location in zip(*np.nonzero(suspects), strict=True):
        if zeros := _zeros_before_launch(counts[stream, :, location]):
            launch = steps.clock.show(steps.edges[zeros])
            return (
                f"location '{names[location]}' starts with {zeros:,} zeros, up to {launch}. If it was not reporting "
                "yet, these leading zeros make its later counts look high: replace them with NULL."
            )
    return None


def _zeros_before_launch(values: Floats) -> int:
    """How many zeros these counts start with, if the later counts never look like that; else 0."""
    zeros = int(np.argmax(values != 0))
    later = values[zeros:]
    if zeros < _FEWEST_ZEROS or len(later) < _FEWEST_AFTER:
        return 0
    # The level just after, since counts that grow from nothing start with zeros in earnest.
    if zeros * later[: max(zeros, _FEWEST_AFTER)].mean() < _MISSED or np.mean(later == 0) > 0.5:
        return 0
    _, lengths = runs(later == 0)
    return zeros if zeros > _LONGER * lengths.max(initial=1) else 0


def unfinished_bin(survey: Survey) -> Found:
    """A last row for a bin that has not ended yet, or zeros for bins to come. Only the present time can tell."""
    if survey.clock.numeric or survey.option("until") is not None or survey.option("end_time") is not None:
        return
    nows = _now(survey)
    if survey.extent[1] < min(nows) - 400 * DAY:
        return
    for line in survey.each((survey.first < max(nows)) & (survey.last + 1.2 * survey.mean_gap > min(nows))):
        start = next((start for now in nows if (start := _unfinished_from(line, now)) is not None), None)
        if start is None:
            continue
        moment = literal_time(start, survey.clock)
        remedy = f'filter with WHERE "{survey.time_name}" < {moment}'
        if hasattr(survey.batch.options, "until"):
            remedy = f"pass until => {moment}"
        yield (
            line.series,
            f"the rows from {survey.clock.show(start)} on are for time that is not over yet, as of today, and are "
            f"low. An unfinished bin passes for a drop. To leave it out, {remedy}.",
        )


def _now(survey: Survey) -> list[float]:
    """The present on the source's clock. A plain TIMESTAMP may be in `tz`, or else in UTC or this machine's zone."""
    now = time.time() * SECOND
    if survey.clock.kind == "TIMESTAMPTZ":
        return [now]
    if zone := survey.option("tz"):
        return [float(Clock("TIMESTAMPTZ", str(zone)).to_wall(np.array([now]))[0])]
    offset = datetime.now().astimezone().utcoffset()
    return [now, now + offset.total_seconds() * SECOND] if offset else [now]


def _unfinished_from(line: Line, now: float) -> float | None:
    """The stamp of the first bin that is still open, if the counts from there on are low."""
    times, values = line.times, line.values
    past = int(times.searchsorted(now, "right"))
    if past < _RECENT:
        return None
    gaps = np.diff(times[past - _RECENT : past])
    width = np.median(gaps)
    if np.mean(np.abs(gaps - width) <= UNEVEN * width) < 0.7:
        return None
    if values[past + 1 :].any() or (past == len(times) and now >= times[-1] + width):
        return None

    def is_low(row: int) -> bool:
        week_before = int(times.searchsorted(times[row] - WEEK))
        usual = values[week_before] if width < WEEK and week_before else np.median(values[row - 3 : row])
        return bool(values[row] < _LOW * usual - 2 * np.sqrt(abs(usual)))

    # A week or a month may be stamped with its last day, which is then still to come.
    return next((float(times[row]) for row in range(past - 1, min(past + 1, len(times))) if is_low(row)), None)


def note_endings(survey: Survey) -> None:
    """Keep what `early_end` needs, if time without rows counts as time without events."""
    options = survey.batch.options
    if survey.content == "counts":
        metric = getattr(options, "metric", None)
        zero_filled = metric.form == "total" if metric else not survey.value_role
        missing = options.missing or ("zero" if zero_filled else "unknown")
        applies = missing == "zero" and hasattr(options, "until") and options.until is None
        remedy = "To judge that silence as zeros, pass until => {}."
    else:
        applies = options.end_time is None
        remedy = "To judge that silence too, pass end_time => {}."
    if applies and survey.batch.keys:
        keys = {name: column.take(survey.lines.series) for name, column in survey.batch.keys.items()}
        survey.batch.findings.endings.append(
            Endings(keys, survey.last, survey.last + _usual_silence(survey), survey.clock, remedy)
        )


def _usual_silence(survey: Survey) -> Floats:
    """For each line, the longest time without a row that is no surprise; NaN if it has too few rows to say."""
    if not survey.value_role:
        return np.where(survey.sizes > _SILENT_EVENTS, _SILENT_EVENTS * survey.mean_gap, np.nan)
    longest = _longest_gaps(survey.lines.times, survey.lines.offsets)
    lines, offsets, times = survey.resorted
    if len(lines):
        longest[lines] = _longest_gaps(times, offsets)
    return np.where(survey.sizes > _FEWEST_AFTER, _SILENT_GAPS * longest, np.nan)


def _longest_gaps(times: Floats, offsets: Ints) -> Floats:
    gaps = np.diff(times, append=0.0)
    gaps[offsets[1:] - 1] = 0.0
    return np.maximum.reduceat(gaps, offsets[:-1])


def early_end(findings: Findings) -> None:
    """A series whose rows stop while most others go on. Each series ends at its own last row, so no drop is seen."""
    if not findings.endings:
        return
    end = max(batch.last.max() for batch in findings.endings)
    early = [np.flatnonzero(batch.quiet_until < end) for batch in findings.endings]
    going_on = sum(np.count_nonzero(batch.quiet_until >= end) for batch in findings.endings)
    if 2 * going_on < sum(len(batch.last) for batch in findings.endings):
        return
    for batch, lines in zip(findings.endings, early, strict=True):
        for line in lines.tolist():
            message = (
                f"its last row is at {batch.clock.show(batch.last[line])}, and it ends there, though other series go "
                f"on to {batch.clock.show(end)}. {batch.remedy.format(literal_time(end, batch.clock))}"
            )
            findings.add("early_end", about(batch.keys, line, message))
