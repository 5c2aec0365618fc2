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


def to_cumulative(panels: list[Panel]) -> list[Panel]:
    """One table's panels. Its unmarked columns count alike, so one that is plainly daily speaks for all."""
    unmarked = [panel for panel in panels if panel.quantity in CUMULATIVE and panel.counting == "unknown"]
    falls = {id(panel): _falls(panel) for panel in unmarked}
    daily = [panel for panel in unmarked if _plainly_daily(*falls[id(panel)])]
    return [
        _added_up(_infer(panel, *falls[id(panel)], bool(daily)) if id(panel) in falls else panel) for panel in panels
    ]


def _added_up(panel: Panel) -> Panel:
    if panel.quantity not in CUMULATIVE:
        return panel
    if panel.counting == "total":
        return panel
    missing = np.isnan(panel.values)
    totals = np.where(missing, np.nan, np.nancumsum(panel.values, axis=1))
    text = (
        f"{panel.origin} was read as new counts and added up; "
        "the totals leave out anything before the first report or missing between reports."
    )
    return replace(panel, values=totals, counting="total").noting([Note(text)])


def _falls(panel: Panel) -> tuple[int, int, int]:
    """How many steps go down, how many of those follow another, and how many there are."""
    before = previous_value(panel.values)
    counted = (before > 0) & ~np.isnan(panel.values)
    down = counted & (panel.values < before)
    return int(down.sum()), int((down[:, 1:] & down[:, :-1]).sum()), int(counted.sum())


def _plainly_daily(falls: int, in_a_row: int, steps: int) -> bool:
    return falls >= max(_FEWEST_DAILY_FALLS, _DAILY_FROM * steps)


def _infer(panel: Panel, falls: int, in_a_row: int, steps: int, beside_daily: bool) -> Panel:
    if _plainly_daily(falls, in_a_row, steps) or (beside_daily and (falls > 0.02 * steps or steps < 10)):
        return replace(panel, counting="daily")
    if falls <= max(1, _TOTAL_UP_TO * steps) and in_a_row <= 0.02 * steps and not (beside_daily and steps < 30):
        text = f"{panel.origin} was read as running totals, because it {'rarely' if falls else 'never'} falls."
        return replace(panel, counting="total").noting([Note(text)])
    raise InputError(
        f"{panel.origin} falls in {falls:,} of {steps:,} steps, so it could be new counts or running totals. "
        f"Say which with --column new_{panel.quantity}=HEADER or --column total_{panel.quantity}=HEADER, "
        "where HEADER is the file's name if it has a column for each date."
    )
