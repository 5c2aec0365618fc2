"""Suppressed counts, from a panel of their widths to the levels that bound them in the clean table.

A series holds the least that each count can be, and a second panel how much more it may be. Both go through the same
sums, so that a sum of suppressed counts has its bounds too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from epijax.data.panels.matrices import rises_of
from epijax.data.schema import Note, Panel, warning
from epijax.data.series import Kind, bounds_of


def widths_for(panel: Panel, panels: Sequence[Panel]) -> Panel | None:
    """Return the panel of widths that was laid out with this one."""
    own = (each for each in panels if each.is_width and each.traces == panel.traces)
    return next((each for each in own if (each.as_of, each.group) == (panel.as_of, panel.group)), None)


def with_widths(panels: Sequence[Panel], widths: Sequence[Panel]) -> list[Panel]:
    """Return the panels and their widths, which count as their series does.

    A bound on a running total says little of its rises, so such a value is made missing.
    """
    found = []
    for panel in panels:
        if (width := widths_for(panel, widths)) is None:
            found.append(panel)
        elif panel.counting == "total":
            is_hidden = width.values > 0
            text = f"{panel.origin} is a running total, so its suppressed values were taken as missing."
            blank = is_hidden if panel.blank is None else panel.blank | is_hidden
            hidden = replace(panel, values=np.where(is_hidden, np.nan, panel.values), blank=blank)
            found.append(hidden.noting([warning(text)]))
        else:
            found += [panel, replace(width, counting=panel.counting, is_sure=panel.is_sure)]
    return found


def bounded(panel: Panel, width: Panel | None = None) -> Iterator[Panel]:
    """Yield the series without its suppressed counts, and the least and the most that each of those can be."""
    least, widths = panel.values, None if width is None else width.values
    if widths is not None and panel.kind == Kind.EVENTS:
        least, widths = rises_of(least), rises_of(widths)
    if widths is None or not (is_hidden := (widths > 0) & ~np.isnan(least)).any():
        yield panel
        return
    rest = panel.values - (np.where(is_hidden, least, 0).cumsum(axis=1) if panel.kind == Kind.EVENTS else 0)
    names = bounds_of(panel.name)
    text = f"{panel.origin} has suppressed counts, from {names[0]} to {names[1]}. A fit takes each as that range."
    notes = [Note(text, place or None) for place, row in zip(panel.places, is_hidden, strict=True) if row.any()]
    yield replace(panel, values=np.where(is_hidden, np.nan, rest)).noting(notes)
    for name, values in zip(names, (least, least + widths), strict=True):
        bounds = np.where(is_hidden, values, np.nan)
        yield replace(panel, name=name, values=bounds, counting="level", is_extra=False, traces=(), notes=())


def with_middles(values: np.ndarray, kind: Kind, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Return a matrix of levels or running totals in which each suppressed count is the middle of its range."""
    middles = least + (most - least) // 2
    is_hidden = np.isnan(values) & ~np.isnan(middles)
    if kind == Kind.LEVEL:
        return np.where(is_hidden, middles, values)
    rises = np.where(is_hidden, middles, rises_of(values))
    return np.where(np.isnan(rises), np.nan, np.nancumsum(rises, axis=1))
