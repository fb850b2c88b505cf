"""Light curves with their truth beside them."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Batch, Columns, Options, Results
from duckevents_udfs.data.limits import require_rows
from duckevents_udfs.runtime.jit import Floats

# Section 5.2: 17 heights times 19 widths are its 323 single events, and 50 more series have two.
_HEIGHTS = np.arange(20.0, 101.0, 5.0)
_WIDTHS = np.arange(1.5, 10.6, 0.5)
_DOUBLE_SHARE = 50 / 373

_BASELINE = 100.0
_SEASON = 240.0  # days of each year in which a star can be observed
_YEAR = 365.25
_CADENCE = 2.0  # mean days between observations in a season
_BLOCK_ROWS = 100_000


class Bump(NamedTuple):
    """One simulated event."""

    peak_time: float
    height: float
    reach: float  # how far from the peak a point counts as inside
    excess: Floats


def lightcurves(batch: Batch) -> Results:
    """simulate_lightcurves: the paper's synthetic set (section 5.2), or microlensing observed in seasons."""
    options = batch.options
    rows = options.series * options.points
    require_rows(rows, "Give fewer series or points.")
    step = max(_BLOCK_ROWS // options.points, 1)

    def block(first: int) -> Columns:
        stars = [_star(options, number) for number in range(first, min(first + step, options.series + 1))]
        return {name: np.concatenate([star[name] for star in stars]) for name in stars[0]}

    return Results(batch.workers.map(block, range(1, options.series + 1, step)), np.array([rows]))


def _star(options: Options, number: int) -> Columns:
    rng = np.random.default_rng([options.seed, number])
    n = options.points
    with_events = round(options.event_share * options.series)
    if options.kind == "paper":
        times = np.arange(1.0, n + 1)
        baseline = 0.0
        singles = with_events - round(_DOUBLE_SHARE * with_events)
        bumps = _gaussians(times, number, 1 if number <= singles else 2, rng) if number <= with_events else []
    else:
        observing = np.sort(rng.uniform(0.0, _CADENCE * n, n))
        times = observing + observing // _SEASON * (_YEAR - _SEASON)
        baseline = _BASELINE
        bumps = [_lens(times, rng)] if number <= with_events else []

    truth = np.full(n, baseline)
    event, peak_time, amplitude = np.full((3, n), np.nan)
    for index, bump in enumerate(bumps, 1):
        truth += bump.excess
        inside = np.abs(times - bump.peak_time) <= bump.reach
        event[inside] = index
        peak_time[inside] = bump.peak_time
        amplitude[inside] = bump.height
    flux = truth + options.noise * rng.standard_normal(n)
    if options.outliers:
        height = bumps[0].height if bumps else rng.choice(_HEIGHTS)
        flux[rng.choice(n, min(options.outliers, n), replace=False)] = baseline - 5.0 * height
    return {
        "star": np.full(n, number, np.int32),
        "t": times,
        "flux": flux,
        "true_flux": truth,
        "true_event": event,
        "true_peak_time": peak_time,
        "true_amplitude": amplitude,
    }


def _gaussians(times: Floats, number: int, count: int, rng: np.random.Generator) -> list[Bump]:
    """Equation 5.10. Single events go through the grid of shapes; two keep to their own halves of the series."""
    bumps = []
    part = len(times) / count
    shapes = len(_HEIGHTS) * len(_WIDTHS)
    for index in range(count):
        shape = number - 1 if count == 1 else rng.integers(shapes)
        height = _HEIGHTS[shape % len(_HEIGHTS)]
        width = _WIDTHS[shape % len(_WIDTHS)]
        margin = min(3.0 * width, part / 3.0)
        peak = np.ceil(index * part + rng.uniform(margin, part - margin))
        bumps.append(
            Bump(peak, height, min(2.0 * width, margin), height * np.exp(-0.5 * ((times - peak) / width) ** 2))
        )
    return bumps


def _lens(times: Floats, rng: np.random.Generator) -> Bump:
    """Paczynski's curve for a point lens, peaking at one of the observations."""
    peak = rng.choice(times)
    impact = rng.uniform(0.05, 1.0)
    crossing = 10.0 * 6.0 ** rng.random()
    u = np.hypot(impact, (times - peak) / crossing)
    excess = _BASELINE * ((u * u + 2.0) / (u * np.sqrt(u * u + 4.0)) - 1.0)
    return Bump(peak, excess.max(), crossing, excess)
