"""The default model's judgement calls, each with its reason.

tests/mmpp/test_tuning.py moves each one both ways, and checks that the events found hardly change.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    """The values in use. No argument sets them."""

    lasting_blocks: float = 28.0
    """Days, or weeks of weekly data, that a change must last to be the level's. A holiday season is shorter."""

    adopted_share: float = 0.36
    """Of that, after which monitoring takes a change for the new normal: ten days, which outlasts a holiday week."""

    level_freedom: float = 4.0
    """Of the Student-t weights in the level's fit: the usual choice for robust regression."""

    shift_evidence: float = 16.0
    """Twice the log Bayes factor that a step needs over a smooth curve. Four deviations are rare in a year."""

    clip: float = 3.0
    """Deviations beyond which a count says no more about rates and noise. It leaves normal counts all but whole."""

    rounds: int = 2
    """Of finding events and updating the slots once the level is fitted. More change next to nothing."""

    event_size: float = 2.0
    """The least deviations that the chain expects of an hour or more in an event."""

    events_per_year: float = 3.0
    """That are expected besides the plain ones, unless the tails are seen to be normal.

    On noise this gives about one false event in three years.
    """

    calm_events_per_year: float = 0.2
    """The same for normal tails, in which no events can be hiding."""

    size_exponent: float = 2.0
    """Of the power law of events' strengths: twice as strong is a quarter as common, as with floods and outages."""

    plain_years: float = 100.0
    """A window is plainly an event if normal noise would take so long to give a bin as far out."""

    stray_share: float = 1e-4
    """Of the bins: so many plain windows are put down to noise, whose tails may be heavier than measured."""

    most_time: float = 0.065
    """The share of the time that doubtful events may fill. What is there more often is everyday variation."""

    starts_a_day: float = 2.0
    """The events that the chain expects. It only proposes, so it is generous,"""

    most_starts: float = 0.08
    """but expects no more than this of one bin, or it would propose all of a daily series."""

    shoulder: float = 0.5
    """An event ends where its bins fall to this share of its core, as a peak's width is taken at half its height."""

    plain_deviation: float = 5.0
    """Bins this far out are never a shoulder, however strong the core."""

    size_weight: float = 0.25
    """The say that an event's size has in `score`, against its rarity. Of two as rare, the larger comes first."""

    quiet_gap: float = 0.3
    """Two events are one if the gap holds under this share of the lesser's expected count, as a night does."""


DEFAULT = Tuning()
