"""The one place where times become bins."""
