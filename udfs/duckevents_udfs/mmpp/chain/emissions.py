"""The default chain's emissions: what a bin's normal score says of each state."""

from duckevents_udfs.runtime.jit import Floats, inline, kernel
from duckevents_udfs.runtime.vectormath import exp

_MAX_LOG_RATIO = 30.0  # one bin settles its own state; more would only risk overflow
_NEARLY_ALL = 0.9  # the least event never takes more than this share of the room that there is,
_MANY_TIMES = 4.0  # nor more than this many times the room on the other side


@inline
def least_event(size: float, ahead: float, behind: float) -> float:
    """An event's least size in a bin that has so much room in its direction, and in the other; all in deviations.

    A quiet bin has no room to fall, so it says nothing against a drop.
    """
    return min(size, _NEARLY_ALL * ahead, _MANY_TIMES * behind)


@inline
def likelihood_ratio(score: float, least: float) -> float:
    """Of a normal score under the likeliest shift of at least `least`, against none."""
    shift = max(score, least)
    return exp(min(max(shift * (score - 0.5 * shift), -_MAX_LOG_RATIO), _MAX_LOG_RATIO))


@kernel
def emission_likelihoods(
    scores: Floats, fall: Floats, rise: Floats, size: float, given: Floats, likelihood: Floats
) -> None:
    """Fill the (3, T) `likelihood`, relative to no event. An unobserved bin has no room to `fall` or `rise`.

    An event's least size is `size` deviations, unless one is `given` for each bin. That holds even in a quiet bin.
    """
    none, surge, drop = likelihood[0], likelihood[1], likelihood[2]
    for t in range(len(scores)):
        none[t] = 1.0
        surge[t] = given[t] if len(given) else least_event(size, rise[t], fall[t])
        drop[t] = given[t] if len(given) else least_event(size, fall[t], rise[t])
    for t in range(len(scores)):
        surge[t] = likelihood_ratio(scores[t], surge[t])
    for t in range(len(scores)):
        drop[t] = likelihood_ratio(-scores[t], drop[t])
