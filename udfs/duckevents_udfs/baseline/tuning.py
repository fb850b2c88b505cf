"""The baseline's priors and judgement calls, each with its reason. No argument sets them."""

LASTING_BLOCKS = 28
"""Days, or weeks of weekly data, that a change must last to be the level's. A holiday season is shorter."""

LASTING_WEEKS = 8
"""That a change of one weekday must last. It is seen only once a week."""

STIFFNESS = 0.25
"""The level averages over at least this share of a lasting change on either side, so that it leaves events alone."""

SLOPE_MEMORY = 0.97
"""Of the level's slope from one block to the next: a season's rise lasts about a month."""

PASSING_MEMORY = 0.7
"""Of the passing variation that neighbouring blocks share: a spell of weather lasts about three days."""

SHAPE_HOURS = 2.0
"""Over which neighbouring times of day are alike: about the length of a rush hour."""

DRIFT_MEMORY = 0.8
"""Of the cycle's drift from one knot to the next. Knots are a lasting change apart, so a drift lasts a season."""

YEARLY_HARMONICS = 6
"""The finest has two months, so a holiday fortnight stays an event."""

MONTHLY_HARMONICS = 4
"""Enough for two pay days a month. What happens on a single day is a place of its own."""

NEAR_DAYS = 3
"""On either side of a holiday, that may have an effect of their own: a long weekend."""

DATE_SCATTER = 0.2
"""Of a date's effect: how much it varies from one time to the next, as Christmas does with its weekday."""

WIDE_PRIOR = 25.0
"""The variance of an effect that is left to the data, in squares of the link's usual range."""

THRIFT = 0.3
"""The degrees of freedom that each term's variance is charged, so that a term that explains nothing vanishes."""

CLIP = 3.0
"""Deviations beyond which a value's weight falls away. It leaves normal noise all but whole."""

WIDEST_NOISE = 2.0
"""Times its usual scale, that noise may have in a rough moment. What would need more is an event, whatever its law."""

FREEDOM = 4.0
"""Of the Student-t loss in the first, rough fit: the usual choice for robust regression."""

STEP_EVIDENCE = 8.0
"""The log Bayes factor that a step needs over a straight line. Four deviations are rare in a year."""

PLACE_EVIDENCE = 10.0
"""That a place in the month needs. About 150 are tried."""

NEIGHBOUR_EVIDENCE = 5.0
"""That a day near a holiday needs. Such effects are common."""

SIGNIFICANT = 3.5
"""Standard errors from which a lone slot, or the noise of one stretch of time, differs from the rest."""
