"""The headline figures of trajectories. They rely on the usual names of outputs, not on a model's."""

from collections.abc import Mapping, Sequence

import numpy as np

from epijax.data.series import CASES
from epijax.outcomes.names import CFR, GROWTH, INFECTED, REPORTED_INFECTIONS, TOTALS
from epijax.outcomes.peaks import Peak, peak_of
from epijax.outcomes.trajectories import Trajectories

PEAK, IFR = "peak_date", "ifr"


def metrics_of(solved: Trajectories, today: int | None) -> dict[str, np.ndarray]:
    """Return each headline figure, with one value a row.

    `today` is the last day of data. The peak is a day number, or NaN while cases still rise.
    """
    series = solved.series
    metrics = {}
    if "rt" in series and not solved.no_r0:
        metrics["r0"] = solved.r0
    if today is not None:
        if "rt" in series:
            metrics["rt"] = series["rt"][:, today]
        metrics |= {name: series[name][:, today] for name in (GROWTH, REPORTED_INFECTIONS, CFR) if name in series}
        if INFECTED in series:
            metrics["infected_to_date"] = series[INFECTED][:, today]
            if CASES in series:
                metrics["reported_share"] = _ratio(series[CASES][:, today], series[INFECTED][:, today])
    for name in TOTALS:
        if name in series and series[name].any():  # deaths that are always 0 are not modelled
            metrics[f"final_{name}"] = series[name][:, -1]
    if solved.ifr is not None:
        metrics[IFR] = solved.ifr
    if (peak := peak_of_cases(solved)) is not None:
        metrics[PEAK] = np.where(peak.is_rising, np.nan, peak.day)
    return metrics


def peak_of_cases(solved: Trajectories) -> Peak | None:
    if (cases := running_cases(solved.series)) is None:
        return None
    with np.errstate(invalid="ignore"):
        return peak_of(np.diff(cases), 1, solved.dynamics.peak_margin)


def finite_quantiles(rows: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Return the quantiles of what is finite, over the first axis. Whoever shows them says what was left out.

    By Weibull's rule a further draw falls below a quantile with just that chance, however few the draws.
    """
    is_finite = np.isfinite(rows)
    ordered, count = np.sort(np.where(is_finite, rows, np.nan), axis=0), is_finite.sum(axis=0)
    last = np.maximum(count - 1, 0)
    place = np.clip(np.multiply.outer(np.asarray(levels), count + 1) - 1, 0, last)
    below, above = (np.take_along_axis(ordered, at.astype(int), axis=0) for at in (np.floor(place), np.ceil(place)))
    return below + (place % 1) * (above - below)


def running_cases(series: Mapping[str, np.ndarray]) -> np.ndarray | None:
    return series.get(CASES, series.get(INFECTED))


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return part / whole


def error_of_the_mean(runs: np.ndarray) -> np.ndarray:
    """Return the Monte Carlo standard error of a mean over the first axis."""
    return runs.std(axis=0) / np.sqrt(max(1, len(runs) - 1))
