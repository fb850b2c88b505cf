"""What a stretch of bins would have held: the effects of scheduled events, and forecasts."""
