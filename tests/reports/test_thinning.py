from itertools import pairwise

import numpy as np

from duckevents.reports import schedules, thinning


def test_thinning_keeps_the_extremes_under_every_few_pixels_and_all_of_a_detail():
    rng = np.random.default_rng(0)
    times, values = np.arange(200_000.0), rng.normal(size=200_000)
    values[50_000:60_000] = np.nan
    picked = thinning.pick(times, (0, times[-1]), [values], [(1_000, 1_200)])
    assert len(picked) < thinning.MAX_POINTS
    assert set(range(1_000, 1_201)) <= set(picked)
    for start, end in pairwise(range(61_000, 199_000, 1_000)):
        near = values[picked[(picked >= start - 200) & (picked < end + 200)]]
        assert near.min() <= values[start:end].min() and near.max() >= values[start:end].max()


def test_merged_intervals_are_few_and_cover_the_originals():
    starts = np.random.default_rng(0).uniform(0, 1_000, 5_000)
    ends = starts + 0.01
    firsts, lasts = thinning.merged(starts, ends, (0, 1_001))
    assert 10 < len(firsts) < 1_500
    assert ((firsts <= starts[:, None]) & (ends[:, None] <= lasts)).any(axis=1).all()


def test_scheduled_events_are_found_as_by_comparing_every_pair():
    rng = np.random.default_rng(0)
    starts, event_starts = rng.integers(0, 500, (2, 60)).astype(float)
    ends, event_ends = np.array([starts, event_starts]) + rng.integers(1, 9, (2, 60))
    overlap = (event_starts < ends[:, None]) & (event_ends > starts[:, None])
    schedule = {"low": starts, "high": ends, "start_time": starts, "end_time": ends, "name": np.arange(60).astype(str)}
    events = {"start_time": event_starts, "end_time": event_ends}
    assert (schedules.found(schedule, events) == overlap.any(axis=1)).all()
    for name, overlaps in zip(schedules.explanations(schedule, events), overlap.T, strict=True):
        assert not overlaps.any() if name == "unexplained" else overlaps[int(name)]
