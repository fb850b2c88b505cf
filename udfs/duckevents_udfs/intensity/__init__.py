"""Changes in the rate of events: a piecewise-constant Poisson intensity (Salmenkivi and Mannila, 2005).

A series' rows become a `timeline`, less its `gaps`. `model` finds its `rhythm` and `dispersion`. Then either
`search` finds the best pieces, or `posterior` samples them. Sections are those of the paper.
"""
