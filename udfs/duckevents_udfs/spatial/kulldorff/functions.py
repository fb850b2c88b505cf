"""`kulldorff_scan`: a batch of panels in, their clusters out."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch, Columns, Options, Results
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.runtime.jit import Ints
from duckevents_udfs.spatial import limits
from duckevents_udfs.spatial.kulldorff import clusters, inputs, nulls, search
from duckevents_udfs.spatial.kulldorff.inputs import Inputs
from duckevents_udfs.spatial.panel import weekdays
from duckevents_udfs.spatial.panel.places import Places
from duckevents_udfs.spatial.panel.regions import Regions, Search
from duckevents_udfs.spatial.results import gather
from duckevents_udfs.stats.empirical import empirical_p

_SIGNS = {"high": [1.0], "low": [-1.0], "both": [1.0, -1.0]}
_ROUNDING = 1e-9  # a region that has just max_share is allowed


class Analysis(NamedTuple):
    """The scan as of one step."""

    best_score: float
    rows: Columns | None  # None if the step was scanned only to calibrate later ones
    silent: Ints  # the locations whose habits made it adjust for weekdays unasked


def scan(batch: Batch) -> Results:
    """Each series' clusters, for each step that is analysed."""
    return gather(batch, partial(_scan_series, batch, Search(batch)))


def _scan_series(batch: Batch, shapes: Search, index: int) -> list[Columns]:
    options = batch.options
    data = inputs.read(batch, index)
    panel = data.panel
    if options.history is not None:
        if options.max_duration > options.history:
            raise UsageError(f"max_duration is over history, {options.history}. Pass a longer history.")
        limits.require_history(panel.steps.total, options.history)
    if options.weekdays and not _has_weekdays(data):
        raise UsageError("weekdays needs daily steps, and a statistic other than 'bernoulli'. Leave it out.")
    # A permutation of one step has nothing to swap.
    shortest = options.history or min(2 if data.statistic == "permutation" else 1, panel.steps.total)
    first_reported = max(panel.steps.total - options.latest, shortest - 1)
    first = max(first_reported - (options.calibrate or 0), shortest - 1)

    analyses: list[Analysis] = []
    for steps, locations, _ in panel.eras(first):
        # Millions of circles take long to build, so a scan that half of them would put over a limit is refused first.
        circles = _circle_count(panel.places, locations, options) // 2
        _require_feasible(data, circles, circles, steps.start, first_reported, options)
        regions = shapes.regions(index, panel.places, locations)
        _require_feasible(data, len(regions.start), len(regions.members), steps.start, first_reported, options)
        analyses += batch.workers.map(partial(_analyse, batch, data, regions, first_reported), steps)

    if len(silent := np.unique(np.concatenate([analysis.silent for analysis in analyses]))):
        batch.doubt(
            "weekday_reporting",
            index,
            f"some locations, {len(silent):,} in all and '{panel.places.names[silent[0]]}' among them, report next to "
            "nothing on one weekday, so the scan allows for each location's weekly pattern. "
            "Pass weekdays => true to do so without this warning, or weekdays => false not to.",
        )
    best_scores = np.array([analysis.best_score for analysis in analyses])
    parts: list[Columns] = []
    for step, (_, rows, _) in enumerate(analyses):
        if rows is not None:
            place = np.full(len(rows["llr"]), step)
            p_empirical = empirical_p(rows["llr"], place, best_scores, options.calibrate)
            parts.append({**rows, "p_empirical": p_empirical})
    return parts


def _analyse(batch: Batch, data: Inputs, regions: Regions, first_reported: int, step: int) -> Analysis:
    """Scan the study period that ends with this step."""
    options = batch.options
    panel = data.panel
    period = slice(step + 1 - (options.history or step + 1), step + 1)
    counts = data.counts[:, :, period]
    weights = None
    if data.weights is not None:
        weights = (data.weights[:, :, period] * (panel.location_since <= step))[:, :, ::-1]
    silent = np.empty(0, np.int64)
    if options.weekdays is None and data.statistic != "expectation" and _has_weekdays(data):
        recent = counts[:, :, -weekdays.DAYS_COMPARED :].sum(axis=1)
        silent = np.concatenate([weekdays.silent_locations(stream, weights is None) for stream in recent])

    depth, ends, max_duration = _windows(counts.shape[2], options)
    study = nulls.study(data.statistic, counts[:, :, ::-1], weights, depth, bool(options.weekdays or len(silent)))
    model = search.Model(
        expected=search.accumulated(study.expected),
        cases=study.cases,
        controls_per_case=study.controls_per_case,
        strata=len(study.counts) // len(panel.streams),
        signs=np.array(_SIGNS[options.direction]),
        ends=ends,
        max_duration=max_duration,
    )
    if "zones" not in options.given or "max_share" in options.given:
        regions = regions.only(regions.sums(study.share) <= options.max_share + _ROUNDING)
    chosen, windows = clusters.find(study, model, regions, options.top, batch.workers.stop)
    best_score = float(windows.score.max(initial=0.0))
    if step < first_reported:
        return Analysis(best_score, None, silent)

    p_value = clusters.p_values(windows.score, study, model, regions, options.replications, options.seed, batch.workers)
    prospective = panel.series.has("time") and not options.retrospective
    end = step + 1 - windows.after
    rows = {
        "cluster": np.arange(1, len(chosen) + 1),
        "locations": regions.lists(chosen, panel.places.names),
        "start_time": panel.steps.edges[end - windows.duration],
        "end_time": panel.steps.edges[end],
        "llr": windows.score,
        "p_value": p_value,
        "recurrence_interval": 1 / p_value if prospective else np.full(len(chosen), np.nan),
        **clusters.totals(study, model, regions, chosen, windows)._asdict(),
        **_circles(regions, chosen, panel.places, options),
    }
    return Analysis(best_score, rows, silent)


def _has_weekdays(data: Inputs) -> bool:
    """Controls share the cases' reporting habits, so the Bernoulli statistic has no need to learn them."""
    return data.statistic != "bernoulli" and data.panel.steps.slots(nulls.WEEK)[1] == nulls.WEEK


def _windows(steps: int, options: Options) -> tuple[int, int, int]:
    """How many last steps of a study period a cluster may cover, how many it may end on, and how long it may last."""
    longest = min(options.max_duration, steps)
    if not options.retrospective:
        return longest, 1, longest
    return steps, steps, longest if "max_duration" in options.given else max(steps // 2, 1)


def _circles(regions: Regions, chosen: Ints, places: Places, options: Options) -> Columns:
    """A circle's members run from its centre outwards. Other shapes have no centre or radius."""
    if "zones" in options.given or options.regions != "circles":
        return {"centre": pa.nulls(len(chosen)), "radius": np.full(len(chosen), np.nan)}
    centres = regions.members[regions.start[chosen]]
    farthest = regions.members[regions.stop[chosen] - 1]
    return {"centre": places.names.take(centres), "radius": places.distances(centres, farthest)}


def _circle_count(places: Places, known: Ints, options: Options) -> int:
    """About how many circles there are, repeats included; 0 for other shapes, or if a radius limits them."""
    if "zones" in options.given or options.regions != "circles" or options.max_radius is not None:
        return 0
    points = len(np.unique(places.plane(known) @ [1, 1j]))
    return points * (min(options.max_size or len(known), len(known)) * points // len(known))


def _require_feasible(
    data: Inputs, regions: int, members: int, start: int, first_reported: int, options: Options
) -> None:
    """Refuse the work from step `start` on, before any of it is done, if it passes a limit."""
    streams, categories, steps, size = data.counts.shape
    layers = streams * categories if data.statistic == "bernoulli" else streams
    depth, ends, longest = _windows(options.history or steps, options)
    fewer_steps = "a wider every" if options.retrospective else "a smaller latest or calibrate"
    remedy = f"Pass a smaller max_size, max_duration or replications, or {fewer_steps}."
    limits.require_workspace(layers * depth * size, remedy)
    windows = int(np.minimum(ends, depth - np.arange(longest)).sum()) * len(_SIGNS[options.direction])
    sums = layers * max(depth * members, windows * regions)
    data_sets = steps - start + (steps - max(start, first_reported)) * options.replications
    limits.require_work(float(data_sets) * sums + (steps - start) * data.counts.size, remedy)
