"""What is normal: the level, the seasons, the calendar, covariates and noise."""
