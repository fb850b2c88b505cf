"""Checks for input that is valid, but probably does not mean what the method will take it to mean.

`suite.py` lists them and runs them, `survey.py` holds what they read, and `findings.py` what they found.
"""
