"""Transients in light curves and other series without a rhythm: the rank scan.

Sections and equations are those of Preston, Protopapas and Brodley, "Event Discovery in Time Series" (2009).
"""
