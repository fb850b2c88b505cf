"""Checks of what a row stands for: rows loaded twice, bins that change their width, and bins taken for events."""

import numpy as np

from duckevents_udfs.data.checks.survey import POSSIBLE_WEIGHTS, Found, Line, Survey, runs
from duckevents_udfs.data.timegrid.inference import clock_went_back
from duckevents_udfs.data.timegrid.widths import LEAST_RUN, UNEVEN, WIDER, coarse_stretches
from duckevents_udfs.runtime.jit import Floats, Ints

_DISTINCT = "If they were loaded twice, remove them with SELECT DISTINCT."
_FEWEST_MEASUREMENTS = 8  # catalogues repeat a point now and then, which does no harm
_PAIRS = 40  # stamps in a row that come an even number of times; by chance each does at most half the time
_SAMPLED_ROWS = 20_000
_PROBES = 16  # places in each line at which the screen for a change of width reads a gap
_PROBE_SHARES = np.linspace(0, 1, _PROBES)[:, None]
_IN_A_ROW = np.arange(3)[:, None, None]
_FEWEST_BINS = 30


def duplicate_rows(survey: Survey) -> Found:
    """Rows that were loaded twice. Summed or counted, they double a stretch of the series."""
    if not survey.value_role:
        yield from _doubled_events(survey)
        return
    lines, offsets, times = survey.resorted
    if not len(lines):
        return
    ties = np.zeros(len(survey.sizes), np.int64)
    ties[lines] = np.diff(np.flatnonzero(times[1:] == times[:-1]).searchsorted(offsets))
    fewest = _FEWEST_MEASUREMENTS if survey.content == "measurements" else 1
    for line in survey.each(ties >= fewest):
        copies = _copies(line, survey)
        if len(copies):
            yield (
                line.series,
                f"{len(copies):,} of its rows, from {survey.clock.show(copies[0])} to {survey.clock.show(copies[-1])}, "
                f"are duplicates: they repeat the time and the value of another. {_DISTINCT}",
            )


def _copies(line: Line, survey: Survey) -> Floats:
    """The times of the rows that repeat another, unless rows often share a time and could do so by chance."""
    times, values = line.times, line.values
    tied = times[1:] == times[:-1]
    copied = tied & (values[1:] == values[:-1])
    copies = times[1:][copied & (values[1:] != 0)]
    if not len(copies):
        return copies
    one_a_stamp = np.count_nonzero(tied & ~copied) <= 0.01 * len(times)
    # Events that each have a weight of 1, or of 1 or 2, repeat each other whenever they share a time.
    repeated = values[1:][~tied] == values[:-1][~tied]
    if not one_a_stamp or np.count_nonzero(repeated) > 0.5 * len(repeated):
        stretch = _doubled_stretch(times, ~copied)
        return times[1:][copied & (times[1:] >= stretch[0]) & (times[1:] <= stretch[1])] if stretch else times[:0]
    gaps = np.diff(times)[~tied]
    if survey.content == "measurements" or not len(gaps) or np.mean(gaps == np.median(gaps)) < 0.5:
        return copies if len(copies) >= _FEWEST_MEASUREMENTS else times[:0]
    if survey.clock.kind == "TIMESTAMP" and len(copies) <= _PAIRS:
        zone = survey.option("tz")
        if all(clock_went_back(time, str(zone) if zone else None) for time in copies):
            return times[:0]
    return copies


def _doubled_events(survey: Survey) -> Found:
    """Events have no value to compare, but a stretch in which every time comes twice tells as much.

    A second load touches all series alike, so a sample of them is enough.
    """
    _, offsets, times, _ = survey.lines
    lines = max(int(offsets.searchsorted(_SAMPLED_ROWS if survey.content == "events" else 5 * _SAMPLED_ROWS)), 1)
    lines = min(lines, len(offsets) - 1)
    times = times[: offsets[lines]]
    ordered = np.sort(times) if (times[1:] < times[:-1]).any() else times
    tied = ordered[1:] == ordered[:-1]
    if not any(b"\1" * _PAIRS in tied[parity::2].tobytes() for parity in (0, 1)):
        return
    owners = np.repeat(np.arange(lines), survey.sizes[:lines])
    order = np.lexsort((owners, times))
    if stretch := _doubled_stretch(ordered, ~tied | (np.diff(owners[order]) != 0)):
        first, last = map(survey.clock.show, stretch)
        yield None, f"from {first} to {last} every row has a duplicate, with the same time. {_DISTINCT}"


def _doubled_stretch(times: Floats, differs: np.ndarray) -> tuple[float, float] | None:
    """The longest stretch in which each distinct row comes an even number of times, if that is no chance.

    `differs` says whether each of the sorted rows differs from the one before.
    """
    firsts = np.flatnonzero(np.append(True, differs))
    starts, lengths = runs(np.diff(firsts, append=len(times)) % 2 == 0)
    if lengths.max(initial=0) < _PAIRS:
        return None
    start = starts[lengths.argmax()]
    return float(times[firsts[start]]), float(times[firsts[start + lengths.max() - 1]])


def doubled_cells(cells: Ints, values: Floats) -> bool:
    """Whether a panel that has one row a cell has a few cells with two equal rows, and none with unequal ones."""
    kept = np.flatnonzero(cells >= 0)
    shared = kept[np.bincount(cells[kept])[cells[kept]] > 1]
    if len(shared) > len(kept) / 2:
        return False
    shared = shared[cells[shared].argsort()]
    same_cell = np.diff(cells[shared]) == 0
    return bool((values[shared] > 1).any() and (np.diff(values[shared])[same_cell] == 0).all())


def bin_width_change(survey: Survey) -> Found:
    """Rows that cover an hour each, and later a quarter. Unless they are summed, the level seems to change."""
    widest, narrowest = _probed_widths(survey)
    clock = survey.clock
    every = survey.option("every")
    for line in survey.each((widest > WIDER * narrowest) & (survey.sizes > 2 * LEAST_RUN)):
        stretches = coarse_stretches(line.times, line.values)
        if not stretches:
            continue
        coarse = max(stretches, key=lambda stretch: stretch.width)
        if every is not None and clock.span(survey.batch.options.every, "every") >= 0.9 * coarse.width:
            continue
        width = clock.show_span(coarse.width)
        width_in_sql = width if clock.numeric else f"'{width}'"
        remedy = f"Sum them into bins of {width} first."
        if hasattr(survey.batch.options, "every"):
            remedy = f"To sum them into bins of one width, pass every => {width_in_sql}."
        yield (
            line.series,
            f"the bin width changes: from {clock.show(line.times[coarse.first])} to "
            f"{clock.show(line.times[coarse.last])} a row covers {width}, and elsewhere less. {remedy}",
        )


def _probed_widths(survey: Survey) -> tuple[Floats, Floats]:
    """Of each line, the widest and the narrowest gap that repeats at one of a few places, both ends among them."""
    places = (_PROBE_SHARES * np.maximum(survey.sizes - 3, 0)).astype(np.int64)
    first, second, third = survey.times_at(np.minimum(places + _IN_A_ROW, survey.sizes - 1))
    gaps = second - first
    even = np.abs(third - second - gaps) < UNEVEN * gaps
    # Among uneven times, two gaps in a row are now and then alike by chance.
    even &= even.mean(axis=0) > 0.6
    return (gaps * even).max(axis=0), np.where(even, gaps, np.inf).min(axis=0)


def bins_as_events(survey: Survey) -> Found:
    """One row at each step of an even grid, with no count. Such rows are bins, and their rate is always the same."""
    if any(map(survey.source.has, ("weight", *POSSIBLE_WEIGHTS))):
        return
    _, offsets, times, _ = survey.lines
    suspects = survey.sizes >= _FEWEST_BINS
    if suspects.mean() < 0.5:
        return
    # No two rows of a grid are much closer than the mean gap. Business days fill 5 steps in 7.
    rows = survey.rows_from(offsets[:-1], _PROBES)
    suspects &= np.diff(np.sort(times[rows], axis=0), axis=0).min(axis=0) >= 0.6 * survey.mean_gap
    # One monitor that calls every minute, among many people, is no sign that the table holds bins.
    if suspects.mean() < 0.5:
        return
    for line in np.flatnonzero(suspects)[:_PROBES].tolist():
        gaps = np.diff(np.sort(times[survey.rows_of(line)]))
        width = np.median(gaps)
        if gaps.min() >= (1 - UNEVEN) * width > 0 and np.mean(gaps <= (1 + UNEVEN) * width) >= 0.75:
            remedy = "If a column counts the events, pass weight_col => 'its name'."
            if survey.content == "clicks":
                remedy = "Give a row for each click, or use mmpp_detect on the counts."
            yield (
                int(survey.lines.series[line]),
                f"there is one row every {survey.clock.show_span(width)}, and each was taken as one event. {remedy}",
            )
