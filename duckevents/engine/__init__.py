"""From a call in SQL to a batch of series, and from its results back to rows."""
