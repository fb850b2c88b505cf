"""Kulldorff's scan statistics: likelihood ratios of regions and times, tested by Monte Carlo."""
