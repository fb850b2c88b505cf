"""The hidden chain of no event, surge and drop: emissions, filtering and smoothing."""
