"""The judgement calls in finding events, each with its reason. No argument sets them."""

ROUNDS = 3
"""The most times that the events are found, and the baseline fitted without them. More change next to nothing."""

SETTLED = 0.015
"""The average change in the bins' weights, under which another round would change nothing."""

LEAST_WEIGHT = 0.02
"""Of a bin in an event, so that a slot or a level that is always flagged is still drawn to its values."""

BAND_WEIGHT = 0.5
"""Of a bin in an event, in the band. Where events are common, they are also part of what to expect."""

EVENT_SIZE = 2.0
"""The least deviations that the chain expects of an hour or more in an event."""

STARTS_A_DAY = 2.0
"""The events that the chain expects. It only proposes, so it is generous,"""

MOST_STARTS = 0.08
"""but expects no more than this of one bin, or it would propose all of a daily series."""

EVENTS_PER_YEAR = 3.0
"""That are expected besides the significant ones. On noise this gives about one false event in three years."""

TEXTBOOK_EVENTS_PER_YEAR = 0.2
"""The same where the noise is seen to be normal and independent, so that no events can be hiding in it."""

EVENTS_A_SERIES = 1.5
"""The fewest that are expected of a short series whose noise is not independent. Such a series is seldom dull."""

SIZE_EXPONENT = 1.0
"""Of the power law of events' strengths: twice as strong is half as common, as with floods and outages."""

SIGNIFICANT_YEARS = 100.0
"""A window is significant if normal noise would take so long to give a bin as far out."""

TIMING_EVENTS = 24.0
"""Significant events, from which their own times of day say as much as the busy hours about when others come."""

SHOULDER = 0.5
"""An event ends where its bins fall to this share of its core, as a peak's width is taken at half its height."""

SURE_DEVIATION = 3.0
"""Bins this far out are never a shoulder, however strong the core."""

SIZE_WEIGHT = 0.25
"""The say that an event's size has in `score`, against its rarity. Of two as rare, the larger comes first."""

QUIET_GAP = 0.3
"""Two events are one if the gap holds under this share of the lesser's expected total, as a night does."""

HABIT_SHARE = 2 / 3
"""What comes at about the same time on this share of all days is part of the rhythm, even if its minute varies."""

LEAST_SHIFT = 0.1
"""A step that changes the level by less than this share is followed, but not reported."""
