"""The table functions of the Bayesian scan: a batch of panels in, their rows out."""

from functools import partial

import numpy as np

from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.limits import require_rows
from duckevents_udfs.runtime.jit import Ints
from duckevents_udfs.spatial.mbss import baselines
from duckevents_udfs.spatial.mbss.scanning import Scanned, prepare, scan_series, split
from duckevents_udfs.spatial.panel.regions import Search
from duckevents_udfs.spatial.results import gather
from duckevents_udfs.stats.empirical import empirical_p

_MAX_COUNT = 2.0**62  # fits a BIGINT


def scan(batch: Batch) -> Results:
    """`mbss_scan`: a row for each step and event type."""
    options = batch.options
    search = Search(batch)

    def rows(scanned: Scanned) -> tuple[Scanned, Columns]:
        step, kind = np.indices(scanned.posterior.shape).reshape(2, -1)
        best, region_posterior = scanned.ranked(step, kind, np.zeros_like(step))
        return scanned, {
            **scanned.labels(step, kind),
            "posterior": scanned.posterior.ravel(),
            "p_any": np.exp(-np.logaddexp(0.0, -scanned.log_odds))[step],
            "log_odds": scanned.log_odds[step],
            **best,
            "region_posterior": region_posterior,
            "observed": np.minimum(scanned.evidence.observed.ravel(), _MAX_COUNT).astype(np.int64),
            "expected": scanned.evidence.expected.ravel(),
        }

    def work(index: int) -> list[Columns]:
        runs = scan_series(batch, search, rows, 1, index, options.calibrate or 0)
        log_odds = np.concatenate([scanned.log_odds for scanned, _ in runs])
        p_empirical = empirical_p(log_odds, np.arange(len(log_odds)), log_odds, options.calibrate)
        first_scanned = runs[0][0].steps.start
        first_reported = runs[-1][0].steps.stop - (options.latest or len(log_odds))
        parts: list[Columns] = []
        for scanned, columns in runs:
            types = len(scanned.era.types.names)
            own = p_empirical[scanned.steps.start - first_scanned :][: len(scanned.steps)]
            part = {**columns, "p_empirical": np.repeat(own, types)}
            if (unreported := first_reported - scanned.steps.start) > 0:
                part = {name: values[unreported * types :] for name, values in part.items()}
            parts.append(part)
        return parts

    return gather(batch, work)


def regions(batch: Batch) -> Results:
    """`mbss_regions`: the `top` regions and durations of each step and event type."""

    def rows(scanned: Scanned) -> Columns:
        step, kind, rank = np.nonzero(scanned.evidence.best >= 0)
        best, probability = scanned.ranked(step, kind, rank)
        return {**scanned.labels(step, kind), "rank": rank + 1, **best, "posterior": probability}

    return gather(batch, partial(scan_series, batch, Search(batch), rows, batch.options.top))


def posterior_map(batch: Batch) -> Results:
    """`mbss_map`: each location's posterior is the sum over the regions that hold it."""

    def rows(scanned: Scanned) -> Columns:
        found = scanned.evidence
        locations = scanned.era.locations
        share = np.minimum(found.coverage[:, :, locations] / found.mass[:, :, None], 1.0)
        step, kind, location = np.indices(share.shape).reshape(3, -1)
        return {
            **scanned.labels(step, kind),
            **scanned.era.panel.location_columns(locations[location]),
            "posterior": (scanned.posterior[:, :, None] * share).ravel(),
        }

    return gather(batch, partial(scan_series, batch, Search(batch), rows, 0))


def expectations(batch: Batch) -> Results:
    """`mbss_baselines`: a row for each step, location and stream."""

    def work(index: int) -> list[Columns]:
        panel, how, first = prepare(batch, index)
        require_rows(panel.counts[:, first:].size, "Pass latest.")

        def rows(task: tuple[range, Ints, Ints]) -> Columns:
            steps, locations, streams = task
            expected = baselines.expect(panel, how, steps, locations, 1, batch.workers.stop)
            step, location, stream = np.indices((len(steps), len(locations), len(streams))).reshape(3, -1)
            location = locations[location]
            stream = streams[stream]
            return {
                "ts": panel.steps.edges[steps.start + step],
                "location": panel.places.names.take(location),
                "stream": panel.streams.take(stream),
                "observed": panel.counts[stream, steps.start + step, location],
                "baseline": expected.baselines[step, stream, 0, location],
                "alpha": expected.alpha[step, stream],
                "beta": expected.beta[step, stream],
            }

        cost = panel.counts[:, : how.history].size
        eras = panel.eras(first)
        tasks = [(part, locations, streams) for steps, locations, streams in eras for part in split(steps, cost)]
        return batch.workers.map(rows, tasks)

    return gather(batch, work)
