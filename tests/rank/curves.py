"""Shapes to plant in noise."""

import numpy as np


def bump(n, peak, width, height):
    return height * np.exp(-0.5 * ((np.arange(n) - peak) / width) ** 2)


def holds(event, time):
    return event["start_time"] <= time <= event["end_time"]
