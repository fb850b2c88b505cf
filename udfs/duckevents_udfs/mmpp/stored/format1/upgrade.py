"""A model of format 1 as a default model, from which monitoring can go on."""

import numpy as np

from duckevents_udfs.mmpp.baseline.blocks import Blocking
from duckevents_udfs.mmpp.baseline.effects import Effects
from duckevents_udfs.mmpp.baseline.level import Level
from duckevents_udfs.mmpp.chain.emissions import POISSON
from duckevents_udfs.mmpp.chain.filtering import DROP, NONE, SURGE
from duckevents_udfs.mmpp.events.credence import Prevalence
from duckevents_udfs.mmpp.events.null import GAUSSIAN, Null
from duckevents_udfs.mmpp.model import Model
from duckevents_udfs.mmpp.period import Calendar
from duckevents_udfs.mmpp.stored.format1.row import Format1, level_at

_OCTAVES = 12  # of window widths


def as_default(old: Format1, calendar: Calendar, bins: int, blocking: Blocking) -> Model:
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
    return Model(
        calendar=calendar,
        first=old.first,
        unit=1.0,
        whole=True,
        rate=np.maximum(rate, 1e-12),
        rate_variance=old.rate_variance,
        dispersion=old.dispersion + POISSON,
        level=Level(nodes.astype(np.float64), logs[nodes], np.zeros(len(nodes)), slope, reach, 0.0),
        shifts=[],
        wandering=0.0,
        blocking=blocking,
        effects=Effects(),
        null=Null(0.0, 1.0, GAUSSIAN, np.sqrt(1 + share * inflation)),
        transitions=old.transitions,
        event_size=0.0,
        prevalence=Prevalence(float(old.transitions[NONE, SURGE]), float(old.transitions[NONE, DROP])),
    )
