"""Judging each new bin by the past alone, within a budget of alarms."""
