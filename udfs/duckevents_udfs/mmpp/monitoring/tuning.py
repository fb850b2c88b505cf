"""The judgement calls in monitoring, each with its reason. No argument sets them."""

ADOPTED_SHARE = 0.36
"""Of a lasting change, after which monitoring takes it for the new normal: ten days, which outlasts a holiday week."""

OFF = 2.5
"""Deviations from which a block counts towards such a change."""

FORMER_LIVES = 4.0
"""Times that span, for which the level before it is remembered, so that a return to it is no second alarm."""

LAG_MEMORY = 0.9
"""From one block to the next, of the errors that show whether the level lags: about ten days."""

MOST_HASTE = 25.0
"""Times its usual variance that a lagging level's steps may have, which makes it five times as quick."""

REPEATS = 3.0
"""Periods running in which a slot must be off before that is taken for its new shape, as when Sundays close."""

SHAPE_GAIN = 0.08
"""The share of an ordinary error that goes into its slot's shape: about a season's weeks count."""

NOISE_BLOCKS = 60.0
"""Over which the scale of the noise is learned."""

LEAST_SCALE = 0.7
"""Of the fitted noise. Values that are steadier than the model are no reason for an alarm."""

LEAST_WEIGHT = 0.2
"""Of a bin in an event, so that a level that has gone wrong is still pulled back."""

BAND_GAIN = 0.03
"""The share by which the band widens for a block of misses."""

JUMP_BINS = 5
"""Against which a bin is judged where errors last, so that a sudden jump is not lost in slow error."""

YOUNG_BINS = 7
"""That a new series needs before it is judged, or a day if that is more."""

MATURE_BINS = 28
"""Up to which a young series is fitted again as it grows, or two periods if that is more."""
