"""The multivariate Bayesian scan statistic. "The paper" is Neill and Cooper, Machine Learning 79 (2010)."""
