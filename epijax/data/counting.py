"""Daily against cumulative counts: tell which a panel holds, and make it cumulative."""

from dataclasses import replace

import numpy as np

from epijax._errors import InputError
from epijax.data._matrix import previous_value
from epijax.data.schema import CUMULATIVE, Note, Panel

# The share of steps from a positive value that go down. Corrections to a total are rare, while noisy
# daily counts fall nearly every other day.
_TOTAL_UP_TO = 0.1
_DAILY_FROM = 0.25
_FEWEST_DAILY_FALLS = 4


def to_cumulative(panel: Panel) -> Panel:
    if panel.quantity not in CUMULATIVE:
        return panel
    if panel.counting == "unknown":
        panel = _infer(panel)
    if panel.counting == "total":
        return panel
    missing = np.isnan(panel.values)
    totals = np.where(missing, np.nan, np.nancumsum(panel.values, axis=1))
    text = (
        f"{panel.origin} was read as new counts and added up; "
        "the totals leave out anything before the first report or missing between reports."
    )
    return replace(panel, values=totals, counting="total").noting([Note(text)])


def _infer(panel: Panel) -> Panel:
    before = previous_value(panel.values)
    counted = (before > 0) & ~np.isnan(panel.values)
    steps = np.count_nonzero(counted)
    falls = np.count_nonzero(counted & (panel.values < before))
    if falls <= max(1, _TOTAL_UP_TO * steps):
        text = f"{panel.origin} was read as running totals, because it {'rarely' if falls else 'never'} falls."
        return replace(panel, counting="total").noting([Note(text)])
    if falls >= max(_FEWEST_DAILY_FALLS, _DAILY_FROM * steps):
        return replace(panel, counting="daily")
    raise InputError(
        f"{panel.origin} falls in {falls:,} of {steps:,} steps, so it could be new counts or running totals. "
        f"Say which with --column new_{panel.quantity}=HEADER or --column total_{panel.quantity}=HEADER, "
        "or for a file with a column for each date, with 'daily' or 'cumulative' in its name."
    )
