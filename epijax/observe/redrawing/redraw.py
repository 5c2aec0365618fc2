"""A region's data as they might have been reported, for a parametric bootstrap.

What is redrawn is the rise of each running total, since those are what errors are made in.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.data.daily.observed import Observed
from epijax.data.daily.smoothing import bridge
from epijax.data.series import ACTIVE, CASES, DEATHS, NEW
from epijax.observe.redrawing.scatter import Reports, counted, is_misfit

LEAST_REPORTS = 4
_REPORTS_A_KNOT = 12  # of the smooth curve for a series that the model is not fitted to
_RECOVERED = "recoveries"

# The model's side of a series, by its name in a data expression: a row for the fit, then one for each slope.
Curves = Mapping[str, Float[np.ndarray, "1+parameter day"]]


class Redrawn(NamedTuple):
    observed: Observed  # the first row has neither noise nor a weekday pattern, and the rest are the draws
    draws: int
    too_short: list[str]  # the series with too few reports to show their noise, which stay as they are

    def rows(self, daily: Float[np.ndarray, "*row day"]) -> Float[np.ndarray, "1+draw day"]:
        """Broadcast an expression to a row for each draw. It has no rows of its own if nothing in it was drawn."""
        return np.broadcast_to(daily, (1 + self.draws, daily.shape[-1]))


def reports_of(
    name: str, series: Float[np.ndarray, " day"], curves: Curves, is_total: bool, unit_days: float
) -> Reports | None:
    """Set a series from day 0 beside the model's curve, or else a smooth one. Return None for too few reports."""
    curve, days = curves.get(name), np.flatnonzero(np.isfinite(series))
    if curve is None and NEW + name in curves:
        curve = np.cumsum(curves[NEW + name], axis=1) / unit_days
    if len(days) - is_total < LEAST_REPORTS:
        return None
    observed, spans = series[days], np.ones(len(days))
    curve = None if curve is None else curve[:, days]
    if is_total:
        days, observed, spans = days[1:], np.diff(observed), np.diff(days) / np.median(np.diff(days))
        curve = None if curve is None else np.diff(curve)
    expected, slopes = _smooth(days, observed, spans) if curve is None else (curve[0], curve[1:].T)
    return Reports(days, observed, expected, slopes, spans)


def redrawn(
    observed: Observed, wanted: Collection[str], curves: Curves, count: int, random: np.random.Generator
) -> Redrawn:
    """Redraw the `wanted` series from day 0 on. The other series, and earlier days, stay as they were reported."""
    given = {name: values[observed.offset :] for name, values in observed.series.items()}
    rows: dict[str, np.ndarray] = {}  # the smooth series, then the draws
    too_short: list[str] = []

    def draw(name: str, series: np.ndarray, curves: Curves, is_total: bool) -> np.ndarray:
        found = np.tile(series, (count + 1, 1))
        if (reports := reports_of(name, series, curves, is_total, observed.unit_days)) is not None:
            drawn = np.vstack([reports.expected, counted(reports).draw(random, count)])
            found[:, reports.days] = series[np.isfinite(series)][0] + drawn.cumsum(axis=1) if is_total else drawn
        else:
            too_short.append(name)
        return found

    is_stock = ACTIVE in wanted and _is_a_stock(given)
    for name in (name for name in given if name in wanted or (is_stock and name == CASES)):
        if not (is_stock and name == ACTIVE):
            rows[name] = draw(name, given[name], curves, name in observed.events)
    if is_stock:  # its errors are those of the cases that enter and leave it, and so add up
        dead = np.nan_to_num(bridge(rows[DEATHS])) if DEATHS in rows else np.zeros((1, 1))
        recovered = given[CASES] - given[ACTIVE] - (np.nan_to_num(bridge(given[DEATHS])) if dead.size > 1 else 0)
        sides = {}
        if CASES in curves and ACTIVE in curves:
            sides[_RECOVERED] = curves[CASES] - curves[ACTIVE]
            sides[_RECOVERED][0] -= dead[0]
        drawn = rows[CASES] - dead - draw(_RECOVERED, recovered, sides, True)
        rows[ACTIVE] = np.where(np.isfinite(drawn), drawn, given[ACTIVE])

    earlier = {name: np.tile(observed.series[name][: observed.offset], (count + 1, 1)) for name in rows}
    series = {name: np.hstack([earlier[name], rows[name]]) for name in rows}
    return Redrawn(replace(observed, series={**observed.series, **series}), count, too_short)


def misfits(observed: Observed, curves: Curves) -> list[str]:
    """Name the series that the model's curves do not follow."""
    given = {name: values[observed.offset :] for name, values in observed.series.items()}
    totals, curves = set(observed.events), {name: rows[:1] for name, rows in curves.items()}
    if ACTIVE in curves and _is_a_stock(given):
        active = curves.pop(ACTIVE)
        if CASES in curves:
            given[ACTIVE], curves[ACTIVE] = given[CASES] - given[ACTIVE], curves[CASES] - active
            totals.add(ACTIVE)
    found = {
        name: reports_of(name, given[name], curves, name in totals, observed.unit_days)
        for name in given
        if {name, NEW + name} & set(curves)
    }
    return [name for name, reports in found.items() if reports and is_misfit(reports)]


def _is_a_stock(series: Mapping[str, np.ndarray]) -> bool:
    """Say whether active cases are the confirmed less a running total of those who have left, and no separate count."""
    if CASES not in series:
        return False
    left = series[CASES] - series[ACTIVE]
    rises = np.diff(left[np.isfinite(left)])
    return len(rises) >= LEAST_REPORTS and -rises.clip(max=0).sum() <= 0.02 * rises.clip(0).sum()


def _smooth(days: np.ndarray, counts: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the curve and the slopes of a Poisson regression on a line and overlapping bumps."""
    knots, x = min(len(days) // _REPORTS_A_KNOT, 60), (days - days[0]) / (days[-1] - days[0])
    bumps = np.exp(-(((x[:, None] - np.linspace(0, 1, knots + 1)) * knots) ** 2)) if knots else x[:, None][:, :0]
    design, counts = np.column_stack([np.ones(len(x)), x, bumps]), counts.clip(0)
    if not counts.any():
        return counts, design[:, :0]
    ridge, expected = np.diag([0, *[0.01 * min(1, counts.mean())] * (design.shape[1] - 1)]), counts + counts.mean() / 10
    for _ in range(12):
        working = np.log(expected / spans) + counts / expected - 1
        fitted = np.linalg.solve(design.T @ (design * expected[:, None]) + ridge, design.T @ (expected * working))
        expected = np.clip(spans * np.exp(np.clip(design @ fitted, -50, 50)), 1e-6 * counts.mean(), 3 * counts.max())
    return expected, design * expected[:, None]
