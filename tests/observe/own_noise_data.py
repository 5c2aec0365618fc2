"""Synthetic counts around a curve, for the tests of noise of a study's own. A curve needs no solver."""

import numpy as np
import pandas as pd

DAYS = 48
DAY, DATES = np.arange(1, DAYS + 1), pd.date_range("2024-01-01", periods=DAYS + 1)
CURVE = {"size": {"value": 100, "bounds": [1, 1e4]}, "rate": {"value": 0.1, "bounds": [0.001, 0.3]}}


def curve(size, rate):
    return size * np.exp(rate * DAY)


def levels(**series):
    return pd.DataFrame({"date": DATES[1:], **{f"level_{name}": values for name, values in series.items()}})


def study_of(observe, **parameters):
    return {
        "model": {"outputs": {"wave": "size * exp(rate * t)"}},
        "ahead": 10,
        "data": {"synthetic": True, "start": "2024-01-01"},
        "parameters": CURVE | parameters,
        "observe": {name: {"model": "wave"} | entry for name, entry in observe.items()},
        "fit": {"starts": 4, "draws": 39},
    }
