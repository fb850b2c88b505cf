"""A model of format 1 as a default model, from which monitoring can go on."""

import numpy as np

from duckevents_udfs.baseline import band, blocks
from duckevents_udfs.baseline.dates import Holidays
from duckevents_udfs.baseline.effects import Effects
from duckevents_udfs.baseline.families import LOG, POISSON
from duckevents_udfs.baseline.model import Baseline, Level
from duckevents_udfs.baseline.noise import Noise
from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.mmpp.chain.filtering import NONE, SURGE
from duckevents_udfs.mmpp.events.null import GAUSSIAN, Null, spread_at
from duckevents_udfs.mmpp.events.prevalence import USUAL_TESTS, by_activity
from duckevents_udfs.mmpp.model import Model, activity_of
from duckevents_udfs.mmpp.stored.format1.row import Format1, level_at

_OCTAVES = 12  # of window widths


def as_default(old: Format1, calendar: Calendar, bins: int, dates: Holidays, drift: object) -> Model:
    """A model that expects the same counts where the old one's `bins` fitted bins end."""
    logs, _ = level_at(old, old.first, bins)
    nodes = np.unique(np.append(np.arange(0, bins, old.block), bins - 1))
    slope = float(old.knots[-1] - old.knots[-2]) / old.block
    reach = old.block * (2.0 * old.bandwidth if 0 < old.bandwidth < np.inf else 10.0 * len(old.knots))
    rate = old.rate * np.exp((old.sensitivity - 1) * logs[-1])

    excess = old.dispersion * rate * np.exp(logs[-1])
    share = old.share * float(np.mean(excess / (1 + excess)))
    widths = 2.0 ** np.arange(_OCTAVES)
    rho = old.correlation
    # The variance of a sum of so many terms of an AR(1) process, beyond that of independent ones.
    inflation = 2 * rho / (1 - rho) * (1 - (1 - rho**widths) / (widths * (1 - rho)))
    null = Null(0.0, 1.0, GAUSSIAN, np.sqrt(1 + share * inflation))
    block, lasting = blocks.size_and_lasting(calendar, bins, drift)
    cycle = np.log(np.maximum(rate, 1e-12))
    baseline = Baseline(
        family="count",
        calendar=calendar,
        first=old.first,
        bins=bins,
        whole=True,
        block=block,
        lasting=lasting,
        level=Level(nodes.astype(np.float64), logs[nodes], np.zeros(len(nodes)), slope, reach, 0.0),
        steps=[],
        cycle=cycle,
        cycle_variance=old.rate_variance,
        drift=np.empty((0, calendar.slots)),
        drift_spacing=1.0,
        effects=Effects(dates=dates),
        noise=Noise(np.ones(calendar.slots), old.dispersion + POISSON),
        variances=np.array([0.0, 0.0, 0.0, spread_at(null.spreads, block) ** 2]),
        precision=float(np.mean(np.exp(cycle + logs[-1]) / (1 + excess))) * block,
    )
    prevalence = np.outer(old.transitions[NONE, SURGE:], by_activity(calendar, activity_of(LOG, cycle))) / USUAL_TESTS
    return Model(baseline, null, prevalence, old.transitions, 0.0, band.LEVELS)
