# Written from the catalogue by `make generated`.
# fmt: off
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, Literal

from duckdb import DuckDBPyConnection, DuckDBPyRelation

def cascade_sessions(
    source: Any, *, levels: int | None = 3, method: Literal['auto', 'mcmc', 'em'] | None = 'auto',
    hierarchical: bool | None = True, samples: int | None = 200, burn_in: int | None = 100,
    iterations: int | None = 200, start_time: date | str | float | None = None,
    end_time: date | str | float | None = None, period: Literal['none', 'day', 'week'] | None = 'none',
    tz: str | None = None, resolution: timedelta | str | float | None = None, seed: int | None = 0,
    min_gap: timedelta | str | float | None = None, max_gap: timedelta | str | float | None = None,
    threshold: float | None = 0.5, model: Any = None,
    strays: Literal['background', 'sessions'] | None = 'background',
    by: str | Sequence[str] | None = None, time_col: str | None = None, session_col: str | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', skip_checks: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Finds sessions, and bursts within them, with no timeout. A row is a stretch with a level
    active."""

def cascade_states(
    source: Any, *, levels: int | None = 3, method: Literal['auto', 'mcmc', 'em'] | None = 'auto',
    hierarchical: bool | None = True, samples: int | None = 200, burn_in: int | None = 100,
    iterations: int | None = 200, start_time: date | str | float | None = None,
    end_time: date | str | float | None = None, period: Literal['none', 'day', 'week'] | None = 'none',
    tz: str | None = None, resolution: timedelta | str | float | None = None, seed: int | None = 0,
    min_gap: timedelta | str | float | None = None, max_gap: timedelta | str | float | None = None,
    threshold: float | None = 0.5, model: Any = None,
    strays: Literal['background', 'sessions'] | None = 'background',
    by: str | Sequence[str] | None = None, time_col: str | None = None, session_col: str | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', skip_checks: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Gives each click its level and its session."""

def cascade_fit(
    source: Any, *, levels: int | None = 3, method: Literal['auto', 'mcmc', 'em'] | None = 'auto',
    hierarchical: bool | None = True, samples: int | None = 200, burn_in: int | None = 100,
    iterations: int | None = 200, start_time: date | str | float | None = None,
    end_time: date | str | float | None = None, period: Literal['none', 'day', 'week'] | None = 'none',
    tz: str | None = None, resolution: timedelta | str | float | None = None, seed: int | None = 0,
    min_gap: timedelta | str | float | None = None, max_gap: timedelta | str | float | None = None,
    unit: timedelta | str | float | None = None, credible: float | None = 0.95, model: Any = None,
    by: str | Sequence[str] | None = None, time_col: str | None = None, session_col: str | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', skip_checks: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Estimates each user's rates. A row is a user and level; the table can be stored as
    `model`."""

def cascade_population(
    source: Any, *, levels: int | None = 3, method: Literal['auto', 'mcmc', 'em'] | None = 'auto',
    hierarchical: bool | None = True, samples: int | None = 200, burn_in: int | None = 100,
    iterations: int | None = 200, start_time: date | str | float | None = None,
    end_time: date | str | float | None = None, period: Literal['none', 'day', 'week'] | None = 'none',
    tz: str | None = None, resolution: timedelta | str | float | None = None, seed: int | None = 0,
    min_gap: timedelta | str | float | None = None, max_gap: timedelta | str | float | None = None,
    unit: timedelta | str | float | None = None, credible: float | None = 0.95,
    by: str | Sequence[str] | None = None, time_col: str | None = None, session_col: str | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', skip_checks: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Describes users as a whole: how fast they click, and how often and how long each level is
    active."""

def simulate_clicks(
    *, users: int | None = 100, days: float | None = 1, levels: int | None = 3,
    strays_per_day: float | None = 2, wait: timedelta | str | float | None = '5 hours',
    duration: timedelta | str | float | None = '15 minutes',
    click_every: timedelta | str | float | None = '1 minute',
    burst_wait: timedelta | str | float | None = '6 minutes',
    burst_duration: timedelta | str | float | None = '90 seconds',
    burst_click_every: timedelta | str | float | None = '5 seconds', variation: float | None = 0,
    rhythm: float | None = 0, resolution: timedelta | str | float | None = None,
    start_time: date | str | float | None = '2024-01-01', seed: int | None = 0,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Makes click streams with sessions and bursts, with the truth beside them."""

def mmpp_effect(
    source: Any, schedule: Any, *, controls: Literal['none', 'auto'] | None = 'none',
    before: timedelta | str | float | None = None, after: timedelta | str | float | None = None,
    period: timedelta | str | float | None = 'auto', every: timedelta | str | float | None = None,
    missing: Literal['unknown', 'zero'] | None = None, tz: str | None = None,
    events_per_day: float | None = None, duration: timedelta | str | float | None = None,
    event_size: float | None = None,
    day_effect: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    profile: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    noise: Literal['auto', 'poisson', 'negbin'] | None = 'auto',
    drift: timedelta | str | float | None = 'auto', exclude: Any = None, credible: float | None = 0.95,
    holidays: Any = None, until: date | str | float | None = None, metric: Any = None,
    family: Literal['auto', 'count', 'amount', 'share', 'measure'] | None = 'auto',
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, exposure_col: str | None = None,
    covariates: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Gives each row of a schedule its effect: what was observed, against what would have been."""

def mmpp_forecast(
    source: Any, *, horizon: timedelta | str | float | None = None, total: bool | None = False,
    period: timedelta | str | float | None = 'auto', every: timedelta | str | float | None = None,
    missing: Literal['unknown', 'zero'] | None = None, tz: str | None = None,
    events_per_day: float | None = None, duration: timedelta | str | float | None = None,
    event_size: float | None = None,
    day_effect: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    profile: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    noise: Literal['auto', 'poisson', 'negbin'] | None = 'auto',
    drift: timedelta | str | float | None = 'auto', exclude: Any = None, credible: float | None = 0.95,
    model: Any = None, holidays: Any = None, until: date | str | float | None = None, metric: Any = None,
    family: Literal['auto', 'count', 'amount', 'share', 'measure'] | None = 'auto',
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, exposure_col: str | None = None,
    covariates: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Forecasts the bins after each series' last, or their total."""

def intensity_segment(
    source: Any, *, pieces: int | None = None, penalty: float | None = None,
    method: Literal['exact', 'heuristic', 'regular', 'greedy'] | None = 'exact',
    candidates: int | None = None, min_events: int | None = None,
    min_duration: timedelta | str | float | None = None, start_time: date | str | float | None = None,
    end_time: date | str | float | None = None, unit: timedelta | str | float | None = None,
    resolution: timedelta | str | float | None = None, dispersion: Any = 'auto',
    period: Literal['auto', 'none', 'day', 'week'] | None = 'auto', exclude: Any = None,
    tz: str | None = None, by: str | Sequence[str] | None = None, time_col: str | None = None,
    weight_col: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Finds the times at which the rate of events changed. A row is a piece with one rate."""

def intensity_path(
    source: Any, *, max_pieces: int | None = 20,
    method: Literal['exact', 'heuristic', 'regular', 'greedy'] | None = 'exact',
    candidates: int | None = None, min_events: int | None = None,
    min_duration: timedelta | str | float | None = None, penalty: float | None = None,
    start_time: date | str | float | None = None, end_time: date | str | float | None = None,
    unit: timedelta | str | float | None = None, resolution: timedelta | str | float | None = None,
    dispersion: Any = 'auto', period: Literal['auto', 'none', 'day', 'week'] | None = 'auto',
    exclude: Any = None, tz: str | None = None, by: str | Sequence[str] | None = None,
    time_col: str | None = None, weight_col: str | Sequence[str] | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', skip_checks: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Gives the best log-likelihood for each number of pieces."""

def intensity_posterior(
    source: Any, *, grid: int | None = 200, credible: float | None = 0.99, iterations: int | None = None,
    burn_in: int | None = None, chains: int | None = 4, prior_pieces: float | None = None,
    prior_rate: float | None = None, prior_shape: float | None = None, prior_only: bool | None = False,
    start_time: date | str | float | None = None, end_time: date | str | float | None = None,
    unit: timedelta | str | float | None = None, resolution: timedelta | str | float | None = None,
    seed: int | None = 0, dispersion: Any = 'auto',
    period: Literal['auto', 'none', 'day', 'week'] | None = 'auto', exclude: Any = None,
    tz: str | None = None, by: str | Sequence[str] | None = None, time_col: str | None = None,
    weight_col: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Gives the posterior rate, its credible band and the probability of a change, on a grid of
    times."""

def intensity_pieces(
    source: Any, *, iterations: int | None = None, burn_in: int | None = None, chains: int | None = 4,
    prior_pieces: float | None = None, prior_rate: float | None = None, prior_shape: float | None = None,
    prior_only: bool | None = False, start_time: date | str | float | None = None,
    end_time: date | str | float | None = None, unit: timedelta | str | float | None = None,
    resolution: timedelta | str | float | None = None, seed: int | None = 0, dispersion: Any = 'auto',
    period: Literal['auto', 'none', 'day', 'week'] | None = 'auto', exclude: Any = None,
    tz: str | None = None, by: str | Sequence[str] | None = None, time_col: str | None = None,
    weight_col: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Gives the posterior probability of each number of pieces."""

def simulate_events(
    *, shape: Literal['constant', 'staircase', 'steps', 'ramp'] | None = 'steps',
    events: int | None = 100000, pieces: int | None = None, rates: float | Sequence[float] | None = None,
    series: int | None = 1, seed: int | None = 0, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Makes event times with a changing rate, and the truth beside them."""

def duckevents_functions(
    *, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Lists every function with its arguments, result columns and an example."""

def mmpp_detect(
    source: Any, *, period: timedelta | str | float | None = 'auto',
    every: timedelta | str | float | None = None, missing: Literal['unknown', 'zero'] | None = None,
    tz: str | None = None, direction: Literal['both', 'surge', 'drop'] | None = 'both',
    events_per_day: float | None = None, duration: timedelta | str | float | None = None,
    event_size: float | None = None, samples: int | None = 50, burn_in: int | None = 10,
    seed: int | None = 0, day_effect: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    profile: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    noise: Literal['auto', 'poisson', 'negbin'] | None = 'auto',
    drift: timedelta | str | float | None = 'auto', exclude: Any = None, threshold: float | None = 0.5,
    credible: float | None = 0.95, model: Any = None, holidays: Any = None,
    until: date | str | float | None = None, metric: Any = None,
    family: Literal['auto', 'count', 'amount', 'share', 'measure'] | None = 'auto',
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, exposure_col: str | None = None,
    covariates: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Finds surges and drops in periodic counts. A row is an event."""

def mmpp_score(
    source: Any, *, period: timedelta | str | float | None = 'auto',
    every: timedelta | str | float | None = None, missing: Literal['unknown', 'zero'] | None = None,
    tz: str | None = None, direction: Literal['both', 'surge', 'drop'] | None = 'both',
    events_per_day: float | None = None, duration: timedelta | str | float | None = None,
    event_size: float | None = None, samples: int | None = 50, burn_in: int | None = 10,
    seed: int | None = 0, day_effect: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    profile: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    noise: Literal['auto', 'poisson', 'negbin'] | None = 'auto',
    drift: timedelta | str | float | None = 'auto', exclude: Any = None, threshold: float | None = 0.5,
    credible: float | None = 0.95, model: Any = None, holidays: Any = None,
    until: date | str | float | None = None, metric: Any = None,
    family: Literal['auto', 'count', 'amount', 'share', 'measure'] | None = 'auto',
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, exposure_col: str | None = None,
    covariates: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Gives each bin its expected count and its probability of an event."""

def mmpp_fit(
    source: Any, *, period: timedelta | str | float | None = 'auto',
    every: timedelta | str | float | None = None, missing: Literal['unknown', 'zero'] | None = None,
    tz: str | None = None, direction: Literal['both', 'surge', 'drop'] | None = 'both',
    events_per_day: float | None = None, duration: timedelta | str | float | None = None,
    event_size: float | None = None, samples: int | None = 50, burn_in: int | None = 10,
    seed: int | None = 0, day_effect: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    profile: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    noise: Literal['auto', 'poisson', 'negbin'] | None = 'auto',
    drift: timedelta | str | float | None = 'auto', exclude: Any = None, holidays: Any = None,
    until: date | str | float | None = None, metric: Any = None,
    family: Literal['auto', 'count', 'amount', 'share', 'measure'] | None = 'auto',
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, exposure_col: str | None = None,
    covariates: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Fits each series' model, to store in a table and pass as `model`."""

def mmpp_profile(
    source: Any, *, period: timedelta | str | float | None = 'auto',
    every: timedelta | str | float | None = None, missing: Literal['unknown', 'zero'] | None = None,
    tz: str | None = None, direction: Literal['both', 'surge', 'drop'] | None = 'both',
    events_per_day: float | None = None, duration: timedelta | str | float | None = None,
    event_size: float | None = None, samples: int | None = 50, burn_in: int | None = 10,
    seed: int | None = 0, day_effect: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    profile: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    noise: Literal['auto', 'poisson', 'negbin'] | None = 'auto',
    drift: timedelta | str | float | None = 'auto', exclude: Any = None, threshold: float | None = 0.5,
    credible: float | None = 0.95, model: Any = None, holidays: Any = None,
    until: date | str | float | None = None, metric: Any = None,
    family: Literal['auto', 'count', 'amount', 'share', 'measure'] | None = 'auto',
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, exposure_col: str | None = None,
    covariates: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Gives the normal rate in each slot of the period."""

def mmpp_explain(
    source: Any, *, period: timedelta | str | float | None = 'auto',
    every: timedelta | str | float | None = None, missing: Literal['unknown', 'zero'] | None = None,
    tz: str | None = None, direction: Literal['both', 'surge', 'drop'] | None = 'both',
    events_per_day: float | None = None, duration: timedelta | str | float | None = None,
    event_size: float | None = None, samples: int | None = 50, burn_in: int | None = 10,
    seed: int | None = 0, day_effect: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    profile: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    noise: Literal['auto', 'poisson', 'negbin'] | None = 'auto',
    drift: timedelta | str | float | None = 'auto', exclude: Any = None, threshold: float | None = 0.5,
    credible: float | None = 0.95, model: Any = None, holidays: Any = None,
    until: date | str | float | None = None, metric: Any = None,
    family: Literal['auto', 'count', 'amount', 'share', 'measure'] | None = 'auto',
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, exposure_col: str | None = None,
    covariates: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Splits each bin's expected count into the factors whose product it is."""

def mmpp_monitor(
    source: Any, *, since: date | str | float | None = None, model: Any = None,
    alarms_per_year: float | None = 12, period: timedelta | str | float | None = 'auto',
    every: timedelta | str | float | None = None, missing: Literal['unknown', 'zero'] | None = None,
    tz: str | None = None, direction: Literal['both', 'surge', 'drop'] | None = 'both',
    events_per_day: float | None = None, duration: timedelta | str | float | None = None,
    event_size: float | None = None, samples: int | None = 50, burn_in: int | None = 10,
    seed: int | None = 0, day_effect: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    profile: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    noise: Literal['auto', 'poisson', 'negbin'] | None = 'auto',
    drift: timedelta | str | float | None = 'auto', exclude: Any = None, holidays: Any = None,
    until: date | str | float | None = None, credible: float | None = 0.95, metric: Any = None,
    family: Literal['auto', 'count', 'amount', 'share', 'measure'] | None = 'auto', mute: Any = None,
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, exposure_col: str | None = None,
    covariates: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Judges each new bin by the past alone, and raises alarms within a budget. A row is a bin."""

def mmpp_update(
    source: Any, *, model: Any = None, alarms_per_year: float | None = 12,
    period: timedelta | str | float | None = 'auto', every: timedelta | str | float | None = None,
    missing: Literal['unknown', 'zero'] | None = None, tz: str | None = None,
    direction: Literal['both', 'surge', 'drop'] | None = 'both', events_per_day: float | None = None,
    duration: timedelta | str | float | None = None, event_size: float | None = None,
    samples: int | None = 50, burn_in: int | None = 10, seed: int | None = 0,
    day_effect: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    profile: Literal['auto', 'same', 'weekend', 'each'] | None = 'auto',
    noise: Literal['auto', 'poisson', 'negbin'] | None = 'auto',
    drift: timedelta | str | float | None = 'auto', exclude: Any = None, holidays: Any = None,
    until: date | str | float | None = None, metric: Any = None,
    family: Literal['auto', 'count', 'amount', 'share', 'measure'] | None = 'auto', mute: Any = None,
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, exposure_col: str | None = None,
    covariates: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Moves each series' stored model on through its new rows."""

def mmpp_compare(
    source: Any, *, period: timedelta | str | float | None = 'week',
    every: timedelta | str | float | None = None, missing: Literal['unknown', 'zero'] | None = None,
    tz: str | None = None, events_per_day: float | None = None,
    duration: timedelta | str | float | None = None, event_size: float | None = None,
    samples: int | None = 50, burn_in: int | None = 10, seed: int | None = 0, exclude: Any = None,
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Weighs which days share a level and a profile, by marginal likelihood under the paper's
    model."""

def threshold_detect(
    source: Any, *, epsilon: float | None = 0.0001, period: timedelta | str | float | None = 'week',
    every: timedelta | str | float | None = None, missing: Literal['unknown', 'zero'] | None = None,
    tz: str | None = None, direction: Literal['both', 'surge', 'drop'] | None = 'both',
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """The paper's baseline: runs of counts that are improbable at their slot's mean."""

def simulate_counts(
    *, series: int | None = 1, weeks: float | None = 8, every: timedelta | str | float | None = '1 hour',
    rate: float | None = 20, events_per_day: float | None = 0.2,
    duration: timedelta | str | float | None = '3 hours', effect: float | None = 2,
    direction: Literal['both', 'surge', 'drop'] | None = 'both', dispersion: float | None = 0,
    variation: float | None = 0, memory: timedelta | str | float | None = '6 hours',
    growth: float | None = 0, start_time: date | str | float | None = '2024-01-01', seed: int | None = 0,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Makes counts with a daily and weekly rhythm, and events, with the truth beside them."""

def rank_scan(
    source: Any, *, min_width: int | None = 1, max_width: int | None = None,
    direction: Literal['both', 'high', 'low'] | None = 'both',
    detrend: Literal['none', 'linear', 'robust', 'median'] | None = 'none',
    max_events: int | None = None, alpha: float | None = 0.05, overlap: float | None = 0.75,
    search: Literal['exhaustive', 'powell'] | None = 'exhaustive', restarts: int | None = 30,
    chunk: int | None = None, max_gap: timedelta | str | float | None = None,
    distribution: Literal['analytic', 'monte_carlo'] | None = 'analytic', samples: int | None = 100000,
    seed: int | None = 0, detrend_window: timedelta | str | float | None = None,
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, error_col: str | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', skip_checks: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Searches every window of each series for values that stay high or low. A row is an event."""

def rank_survey(
    source: Any, *, min_width: int | None = 1, max_width: int | None = None,
    direction: Literal['both', 'high', 'low'] | None = 'both',
    detrend: Literal['none', 'linear', 'robust', 'median'] | None = 'none',
    max_events: int | None = None, alpha: float | None = 0.05, overlap: float | None = 0.75,
    search: Literal['exhaustive', 'powell'] | None = 'exhaustive', restarts: int | None = 30,
    chunk: int | None = None, max_gap: timedelta | str | float | None = None,
    distribution: Literal['analytic', 'monte_carlo'] | None = 'analytic', samples: int | None = 100000,
    seed: int | None = 0, detrend_window: timedelta | str | float | None = None,
    by: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, error_col: str | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', skip_checks: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Judges each series' best window against those of the other series. A row is a series."""

def simulate_lightcurves(
    *, series: int | None = 2000, points: int | None = 500,
    kind: Literal['paper', 'microlensing'] | None = 'paper', event_share: float | None = 0.1865,
    noise: float | None = 5, outliers: int | None = 0, seed: int | None = 0,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Makes noisy light curves, some with events, with the truth beside them."""

def rank_sum_distribution(
    width: int, n: int, *, samples: int | None = 1000000, seed: int | None = 0,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Lists the sums that a window's ranks can have, with their analytic and Monte Carlo
    probabilities."""

def match_events(
    detected: Any, schedule: Any, *, before: timedelta | str | float | None = None,
    after: timedelta | str | float | None = None, by: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Says which rows of a schedule were detected. Its own columns come first."""

def unmatched_events(
    detected: Any, schedule: Any, *, before: timedelta | str | float | None = None,
    after: timedelta | str | float | None = None, by: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Gives the detections that no row of a schedule explains, with their own columns."""

def merge_events(
    events: Any, *, within: timedelta | str | float | None = None, by: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Joins events that overlap, or nearly do, across series. A row is an incident."""

def mbss_scan(
    source: Any, *, locations: Any = None, regions: Literal['circles', 'grid'] | None = 'circles',
    max_size: int | None = 15, max_radius: float | None = None, grid: int | None = 16,
    max_cells: int | None = 8, zones: Any = None, max_duration: int | None = 1, history: int | None = 56,
    latest: int | None = None, baseline: Literal['margins', 'moving_average'] | None = 'margins',
    prior: float | None = 0.01, alpha: float | None = None, beta: float | None = None,
    event_types: Any = None, every: timedelta | str | float | None = None,
    missing: Literal['zero', 'unknown'] | None = 'zero', weekdays: bool | None = None,
    calibrate: int | None = None, magnitudes: Literal['wide', 'paper'] | None = 'wide',
    by: str | Sequence[str] | None = None, time_col: str | None = None, location_col: str | None = None,
    lat_col: str | None = None, lon_col: str | None = None, x_col: str | None = None,
    y_col: str | None = None, value_col: str | Sequence[str] | None = None,
    stream_col: str | None = None, baseline_col: str | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', skip_checks: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Gives each step the probability of each type of event, and where that event would be."""

def mbss_regions(
    source: Any, *, locations: Any = None, regions: Literal['circles', 'grid'] | None = 'circles',
    max_size: int | None = 15, max_radius: float | None = None, grid: int | None = 16,
    max_cells: int | None = 8, zones: Any = None, max_duration: int | None = 1, history: int | None = 56,
    latest: int | None = None, baseline: Literal['margins', 'moving_average'] | None = 'margins',
    prior: float | None = 0.01, alpha: float | None = None, beta: float | None = None,
    event_types: Any = None, every: timedelta | str | float | None = None,
    missing: Literal['zero', 'unknown'] | None = 'zero', weekdays: bool | None = None,
    top: int | None = 10, magnitudes: Literal['wide', 'paper'] | None = 'wide',
    by: str | Sequence[str] | None = None, time_col: str | None = None, location_col: str | None = None,
    lat_col: str | None = None, lon_col: str | None = None, x_col: str | None = None,
    y_col: str | None = None, value_col: str | Sequence[str] | None = None,
    stream_col: str | None = None, baseline_col: str | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', skip_checks: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Lists the likeliest regions for each step and type of event."""

def mbss_map(
    source: Any, *, locations: Any = None, regions: Literal['circles', 'grid'] | None = 'circles',
    max_size: int | None = 15, max_radius: float | None = None, grid: int | None = 16,
    max_cells: int | None = 8, zones: Any = None, max_duration: int | None = 1, history: int | None = 56,
    latest: int | None = None, baseline: Literal['margins', 'moving_average'] | None = 'margins',
    prior: float | None = 0.01, alpha: float | None = None, beta: float | None = None,
    event_types: Any = None, every: timedelta | str | float | None = None,
    missing: Literal['zero', 'unknown'] | None = 'zero', weekdays: bool | None = None,
    magnitudes: Literal['wide', 'paper'] | None = 'wide', by: str | Sequence[str] | None = None,
    time_col: str | None = None, location_col: str | None = None, lat_col: str | None = None,
    lon_col: str | None = None, x_col: str | None = None, y_col: str | None = None,
    value_col: str | Sequence[str] | None = None, stream_col: str | None = None,
    baseline_col: str | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Gives each location the probability that it is in an event, for each step and type."""

def mbss_baselines(
    source: Any, *, locations: Any = None, regions: Literal['circles', 'grid'] | None = 'circles',
    max_size: int | None = 15, max_radius: float | None = None, grid: int | None = 16,
    max_cells: int | None = 8, zones: Any = None, max_duration: int | None = 1, history: int | None = 56,
    latest: int | None = None, baseline: Literal['margins', 'moving_average'] | None = 'margins',
    prior: float | None = 0.01, alpha: float | None = None, beta: float | None = None,
    event_types: Any = None, every: timedelta | str | float | None = None,
    missing: Literal['zero', 'unknown'] | None = 'zero', weekdays: bool | None = None,
    calibrate: int | None = None, magnitudes: Literal['wide', 'paper'] | None = 'wide',
    by: str | Sequence[str] | None = None, time_col: str | None = None, location_col: str | None = None,
    lat_col: str | None = None, lon_col: str | None = None, x_col: str | None = None,
    y_col: str | None = None, value_col: str | Sequence[str] | None = None,
    stream_col: str | None = None, baseline_col: str | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', skip_checks: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Shows what the scan expects of each step, location and stream. It takes the scan's
    arguments."""

def mbss_learn(
    source: Any, labels: Any, *, locations: Any = None, history: int | None = 56,
    baseline: Literal['margins', 'moving_average'] | None = 'margins',
    every: timedelta | str | float | None = None, missing: Literal['zero', 'unknown'] | None = 'zero',
    weekdays: bool | None = None, by: str | Sequence[str] | None = None, time_col: str | None = None,
    location_col: str | None = None, lat_col: str | None = None, lon_col: str | None = None,
    x_col: str | None = None, y_col: str | None = None, value_col: str | Sequence[str] | None = None,
    stream_col: str | None = None, baseline_col: str | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', skip_checks: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Learns event types from labelled outbreaks: each one's effects, prevalence, size and
    season."""

def inject_outbreaks(
    source: Any, *, locations: Any = None, outbreaks: int | None = None, duration: int | None = 7,
    min_size: int | None = 5, max_size: int | None = 35, effect: float | None = 2,
    event_types: Any = None, history: int | None = 56, gap: int | None = 7,
    every: timedelta | str | float | None = None, seed: int | None = 0,
    missing: Literal['zero', 'unknown'] | None = 'zero', by: str | Sequence[str] | None = None,
    time_col: str | None = None, location_col: str | None = None, lat_col: str | None = None,
    lon_col: str | None = None, x_col: str | None = None, y_col: str | None = None,
    value_col: str | Sequence[str] | None = None, stream_col: str | None = None,
    baseline_col: str | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    skip_checks: str | Sequence[str] | None = None, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Adds growing circular outbreaks to your counts, with the truth beside them."""

def kulldorff_scan(
    source: Any, *,
    statistic: Literal['population', 'expectation', 'permutation', 'bernoulli'] | None = None,
    locations: Any = None, regions: Literal['circles', 'grid', 'connected'] | None = 'circles',
    max_size: int | None = None, max_radius: float | None = None, grid: int | None = 16,
    max_cells: int | None = 8, zones: Any = None, max_duration: int | None = 1,
    max_share: float | None = 0.5, replications: int | None = 999, latest: int | None = 1,
    history: int | None = None, top: int | None = 10, every: timedelta | str | float | None = None,
    seed: int | None = 0, retrospective: bool | None = False,
    direction: Literal['high', 'low', 'both'] | None = 'high', population: Any = None,
    controls: Any = None, weekdays: bool | None = None,
    missing: Literal['zero', 'unknown'] | None = 'zero', calibrate: int | None = None,
    neighbours: Any = None, by: str | Sequence[str] | None = None, time_col: str | None = None,
    location_col: str | None = None, lat_col: str | None = None, lon_col: str | None = None,
    x_col: str | None = None, y_col: str | None = None, value_col: str | Sequence[str] | None = None,
    stream_col: str | None = None, baseline_col: str | None = None, population_col: str | None = None,
    controls_col: str | None = None, adjust_for: str | Sequence[str] | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', skip_checks: str | Sequence[str] | None = None,
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Finds clusters with Kulldorff's scan statistic, and gives each a Monte Carlo p-value."""

def subset_scan(
    source: Any, *, metric: Any = None, every: timedelta | str | float | None = '1 day',
    max_depth: int | None = 3, direction: Literal['both', 'surge', 'drop'] | None = 'both',
    period: timedelta | str | float | None = 'auto', holidays: Any = None, tz: str | None = None,
    until: date | str | float | None = None, max_duration: timedelta | str | float | None = None,
    top: int | None = None, by: str | Sequence[str] | None = None,
    dimensions: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Finds what happened in a table, and in which segment. A row is an incident."""

def explain_events(
    events: Any, source: Any, *, metric: Any = None, every: timedelta | str | float | None = '1 day',
    max_depth: int | None = 3, direction: Literal['both', 'surge', 'drop'] | None = 'both',
    period: timedelta | str | float | None = 'auto', holidays: Any = None, tz: str | None = None,
    until: date | str | float | None = None, top: int | None = 3, by: str | Sequence[str] | None = None,
    dimensions: str | Sequence[str] | None = None, time_col: str | None = None,
    value_col: str | Sequence[str] | None = None, on_error: Literal['raise', 'skip'] | None = 'raise',
    con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Names the segments of a table that explain known events. A row is one cause of one event."""

def subset_monitor(
    source: Any, *, since: date | str | float | None = None, incidents_per_year: float | None = 26,
    mute: Any = None, metric: Any = None, every: timedelta | str | float | None = '1 day',
    max_depth: int | None = 3, direction: Literal['both', 'surge', 'drop'] | None = 'both',
    period: timedelta | str | float | None = 'auto', holidays: Any = None, tz: str | None = None,
    until: date | str | float | None = None, max_duration: timedelta | str | float | None = None,
    by: str | Sequence[str] | None = None, dimensions: str | Sequence[str] | None = None,
    time_col: str | None = None, value_col: str | Sequence[str] | None = None,
    on_error: Literal['raise', 'skip'] | None = 'raise', con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Raises incidents in a table's segments from the past alone, under one budget. A row is an
    incident."""

def simulate_orders(
    *, days: int | None = 112, orders_per_day: int | None = 500, incidents: int | None = 3,
    lift: float | None = 2, seed: int | None = 0, con: DuckDBPyConnection | None = None,
) -> DuckDBPyRelation:
    """Makes orders with a weekly rhythm, and incidents in some of their segments. A row is an
    order."""
