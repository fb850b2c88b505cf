"""Statistics that several methods share: medians, robust scales, tails, empirical p-values and R-hat."""
