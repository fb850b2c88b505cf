"""The paper's model once it is fitted: Poisson counts at a rate for each slot, and events of one size."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.families import POISSON
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.batch import Options
from duckevents_udfs.mmpp.paper.emissions import Parts
from duckevents_udfs.mmpp.paper.priors import SIZE_DISPERSION
from duckevents_udfs.runtime.jit import Floats

LOWEST_MEAN = 1e-12
HIGHEST_MEAN = 1e17


class PaperModel(NamedTuple):
    """Posterior means. The first two have shape (slots,)."""

    rate: Floats  # λ0 δ η
    rate_variance: Floats  # relative to rate^2
    transitions: Floats  # M_z
    size: float  # aE / bE


def is_asked_for(options: Options) -> bool:
    """Whether the arguments spell out the paper's model, and ask for nothing that it lacks."""
    plain = (
        options.noise == "poisson" and options.drift == "none" and "auto" not in (options.day_effect, options.profile)
    )
    counts = options.family in ("auto", "count") and (options.metric is None or options.metric.form == "total")
    return plain and counts and not (options.holidays or options.covariates or options.exposure_col)


def parts_of(model: PaperModel, series: Series) -> Parts:
    """The distributions of each bin's parts, allowing for the error in its rate."""
    mean = np.clip(model.rate[series.slots] * series.exposure, LOWEST_MEAN, HIGHEST_MEAN)
    dispersion = model.rate_variance[series.slots] + series.exposure_variance + POISSON
    return Parts(mean, dispersion, np.full(len(mean), model.size), SIZE_DISPERSION)
