"""A model of format 1 as a row: the arrays as lists, and all else as JSON in `settings`.

    normal mean = rate[slot] * exposure * exp(sensitivity[slot] * level(t))
    its variance = mean + dispersion[slot] * mean^2, of which `share` is correlated in time

With no level, no dispersion and events of one size, this is the paper's model.
"""

import json
from typing import Any, NamedTuple

import numpy as np

from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.batch import Options
from duckevents_udfs.mmpp.paper.model import PaperModel
from duckevents_udfs.mmpp.paper.priors import SIZE_DISPERSION
from duckevents_udfs.mmpp.paper.sampler import Sampled
from duckevents_udfs.mmpp.stored import common
from duckevents_udfs.mmpp.stored.common import Stored
from duckevents_udfs.runtime.jit import Floats

VERSION = 1

_BY_SLOT = ("rate", "rate_variance", "dispersion", "sensitivity")
_SCALARS = ("block", "first", "share", "correlation", "damped_correlation")


class Sizes(NamedTuple):
    """An event's mean count in a bin: `fixed`, plus so many standard deviations of the normal count.

    Independent noise averages out over an event and correlated noise does not, so each has its own multiple.
    """

    fixed: float
    independent: float
    correlated: float
    dispersion: float  # 1 / aE
    thinning: bool  # a drop keeps a part of the counts; in the paper it subtracts from them


class Format1(NamedTuple):
    """The first four arrays have shape (slots,)."""

    rate: Floats
    rate_variance: Floats  # relative to rate^2
    dispersion: Floats
    sensitivity: Floats
    knots: Floats  # of the log level, one in the middle of each block
    transitions: Floats  # (3, 3)
    bandwidth: float  # of the level, in blocks: 0 for none, inf for a straight line
    sizes: Sizes
    block: int  # bins from knot to knot
    first: int  # the lattice's number for the first fitted bin
    share: float
    correlation: float
    damped_correlation: float  # what the chain is given of it


def of_paper(model: PaperModel, series: Series) -> Format1:
    """The paper's model of a series in this format's terms."""
    slots = len(model.rate)
    return Format1(
        rate=model.rate,
        rate_variance=model.rate_variance,
        dispersion=np.zeros(slots),
        sensitivity=np.ones(slots),
        knots=np.zeros(2),
        transitions=model.transitions,
        bandwidth=0.0,
        sizes=Sizes(model.size, 0.0, 0.0, SIZE_DISPERSION, thinning=False),
        block=len(series.values),
        first=series.first,
        share=0.0,
        correlation=0.0,
        damped_correlation=0.0,
    )


def write(series: Series, sampled: Sampled, options: Options) -> dict[str, Any]:
    """The row of the paper's model."""
    model = of_paper(sampled.model, series)
    settings = common.settings_of(series, options) | {name: getattr(model, name) for name in ("bandwidth", *_SCALARS)}
    settings["sizes"] = model.sizes._asdict()
    return common.heading(series.calendar, series.edges[0], series.edges[-1]) | {
        "format_version": VERSION,
        "family": "count",
        **{name: getattr(options, name) for name in ("day_effect", "profile", "noise", "drift")},
        "r_hat": sampled.r_hat,
        **{name: getattr(model, name) for name in _BY_SLOT},
        "level": model.knots,
        "transitions": model.transitions.ravel(),
        "settings": json.dumps(settings),
    }


def read(stored: Stored) -> Format1:
    """The model in a row."""
    settings = stored.settings
    with common.refusing_damage():
        knots = stored.numbers("level", signed=True)
        if len(knots) < 2 or settings["block"] < 1:
            raise ValueError("a list has the wrong length")
        by_slot: dict[str, Any] = {name: stored.by_slot(name) for name in _BY_SLOT}
        return Format1(
            **by_slot,
            knots=knots,
            transitions=stored.numbers("transitions").reshape(3, 3),
            bandwidth=np.inf if settings["bandwidth"] is None else float(settings["bandwidth"]),
            sizes=Sizes(**settings["sizes"]),
            **{name: settings[name] for name in _SCALARS},
        )


def level_at(model: Format1, first: int, size: int) -> tuple[Floats, Floats]:
    """The log level of `size` bins from lattice number `first` on, and the variance of being outside the fitted data.

    Outside, a straight line goes on, and a curve's slope fades over twice its bandwidth. The variance
    grows as the slope has varied, up to what the whole curve has.
    """
    knots = model.knots
    count = len(knots)
    slopes = np.diff(knots)
    growth = (0.1 * slopes.mean()) ** 2 + slopes.var()
    reach = 2.0 * model.bandwidth if 0 < model.bandwidth < np.inf else 10.0 * count
    at = (np.arange(size) + (first - model.first) + 0.5) / model.block - 0.5
    inside = np.clip(at, -0.5, count - 0.5)
    knot = np.clip(inside.astype(np.int64), 0, count - 2)
    beyond = at - inside
    inside += np.copysign(reach * np.expm1(-np.abs(beyond) / reach), beyond)
    level = np.clip(knots[knot] + slopes[knot] * (inside - knot), -30.0, 30.0)
    return level, np.minimum(growth * beyond**2, min(4.0 * knots.var(), 1.0))
