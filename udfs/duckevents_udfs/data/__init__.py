"""What every method is given: batches of series, as checked arrays on a time axis."""
