"""Counts in space and time: Neill and Cooper's multivariate Bayesian scan statistic, and Kulldorff's scan."""
