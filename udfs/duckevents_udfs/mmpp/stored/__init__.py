"""A fitted model as a row of a table, and back. Every format stays readable."""
