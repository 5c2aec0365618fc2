"""How reports scatter around a curve: overdispersion, a weekday pattern and serial correlation, from residuals.

Each kind of scatter on a grid is weighed by its restricted likelihood, which allows for what the fit has absorbed.
Drawing the kind anew for each set of data carries the doubt about the noise itself into the intervals.
docs/methods.md has the equations. The grids and thresholds were chosen with the coverage benchmark in view.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

# The share of the overdispersion that is correlated, and its correlation from one report to the next.
_CORRELATED = np.array([(0, 0), *((s, c) for s in (0.35, 0.7, 0.98) for c in (0.3, 0.5, 0.65, 0.8, 0.9, 0.97))])
# Before the residuals are seen, each of those weighs 1 - correlation, and independence about as much as them all.
_WEIGHT_OF_INDEPENDENCE = 6
_POWERS = (0, 1, 1.5)  # of the count, for variances that grow more slowly than its square
_KNEES = np.geomspace(1e-3, 3, 6)  # the counts, over the largest, from which overdispersion outweighs Poisson noise
_LEAST_FOR_WEEKDAYS = 21  # reports
_LEAST_FREEDOM = 3
_PERSISTENT = 9  # days for a correlation to fall by a factor of e: noise forgets sooner, and a misfit does not
_SURE = 0.8
_MATERIAL = 0.05  # of the counts


class Reports(NamedTuple):
    """Counts over the days that end on `days`, or levels on those days, beside what a curve expects."""

    days: Int[np.ndarray, " report"]
    observed: Float[np.ndarray, " report"]
    expected: Float[np.ndarray, " report"]
    slopes: Float[np.ndarray, "report parameter"]  # of `expected`, in whatever was fitted
    spans: Float[np.ndarray, " report"]  # each period over the usual one; 1 for a level

    @property
    def interval(self) -> float:
        return float(np.median(np.diff(self.days))) if len(self.days) > 1 else 1.0

    @property
    def gaps(self) -> np.ndarray:
        return np.diff(self.days, prepend=self.days[0] - 1e9) / self.interval

    @property
    def weekdays(self) -> Float[np.ndarray, "report weekday"]:
        """The day of the week of each report, if there are enough to show a pattern."""
        of_day = np.eye(7)[self.days % 7]
        of_day = of_day[:, of_day.sum(axis=0) >= 3]
        return of_day if len(self.days) >= _LEAST_FOR_WEEKDAYS and of_day.shape[1] > 1 else of_day[:, :0]


class Kinds(NamedTuple):
    """Variances, up to one scale, and the correlated part's correlation."""

    counting: Float[np.ndarray, "kind report"]
    independent: Float[np.ndarray, "kind report"]
    correlated: Float[np.ndarray, "kind report"]
    correlation: Float[np.ndarray, " kind"]


@dataclass(frozen=True)
class Scatter:
    kinds: Kinds
    chances: Float[np.ndarray, " kind"]
    squares: Float[np.ndarray, " kind"]  # of the whitened residuals
    freedom: int
    gaps: Float[np.ndarray, " report"]

    def draw(self, random: np.random.Generator, count: int) -> tuple[Kinds, Float[np.ndarray, "draw report"]]:
        """Draw kinds of noise at their own scales, and for each a path of the correlated part, with unit variance."""
        chosen = random.choice(len(self.chances), count, p=self.chances)
        scale = (self.squares[chosen] / random.chisquare(self.freedom, count))[:, None]
        *variances, correlation = (part[chosen] for part in self.kinds)
        path, kept = random.standard_normal((count, len(self.gaps))), correlation[:, None] ** self.gaps
        for report in range(1, len(self.gaps)):
            path[:, report] = (
                kept[:, report] * path[:, report - 1] + np.sqrt(1 - kept[:, report] ** 2) * path[:, report]
            )
        return Kinds(*(scale * variance for variance in variances), correlation), path  # type: ignore[call-arg]


def scatter_of(
    reports: Reports, counting: Float[np.ndarray, "shape report"], further: Float[np.ndarray, "shape report"]
) -> Scatter:
    """Weigh each kind of noise by how well it explains the residuals.

    Each shape of variance has a part from `counting`, which is never correlated, and a `further` one.
    """
    share, correlation = np.tile(_CORRELATED, (len(counting), 1)).T
    counting, further = (np.repeat(part, len(_CORRELATED), axis=0) for part in (counting, further))
    kinds = Kinds(counting, (1 - share[:, None]) * further, share[:, None] * further, correlation)
    basis = _basis(reports.slopes / np.sqrt((counting + further).mean(axis=0))[:, None])
    basis = basis * np.sqrt((counting + further).mean(axis=0))[:, None]
    whitened, log_determinant = _whitened(np.column_stack([basis, reports.observed - reports.expected]), kinds, reports)
    diagonal = np.abs(np.diagonal(np.linalg.qr(whitened, "r"), axis1=1, axis2=2)) + 1e-150
    freedom, squares = len(reports.days) - basis.shape[1], diagonal[:, -1] ** 2
    deviance = log_determinant + 2 * np.log(diagonal[:, :-1]).sum(axis=1) + freedom * np.log(squares)
    before = np.where(share == 0, _WEIGHT_OF_INDEPENDENCE, 1 - correlation)
    chances = before * np.exp((deviance.min() - deviance) / 2)
    if chances[share == 0].sum() > chances.sum() / 2:  # or else what is only possible would widen every interval
        chances *= share == 0
    return Scatter(kinds, chances / chances.sum(), squares, freedom, reports.gaps)


def _basis(slopes: np.ndarray) -> np.ndarray:
    """Return the directions in which the fit could follow the noise.

    Only the strongest are kept, if too few residuals would be left.
    """
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    lengths = np.linalg.norm(slopes, axis=0)
    slopes = slopes[:, lengths > 1e-7 * lengths.max(initial=0)]
    directions, sizes, _ = np.linalg.svd(slopes / np.linalg.norm(slopes, axis=0), full_matrices=False)
    return directions[:, sizes > 1e-3][:, : max(0, len(slopes) - _LEAST_FREEDOM)]


def _whitened(
    columns: Float[np.ndarray, "report column"], kinds: Kinds, reports: Reports
) -> tuple[Float[np.ndarray, "kind report column"], Float[np.ndarray, " kind"]]:
    """Whiten the columns by a Kalman filter for the correlated part, and give each covariance's log determinant."""
    loading, own, kept = np.sqrt(kinds.correlated), kinds.counting + kinds.independent, kinds.correlation[:, None]
    state, doubt = np.zeros((len(own), columns.shape[1])), np.ones((len(own), 1))
    whitened, variances = np.empty((len(own), *columns.shape)), np.empty(own.shape)
    for report, (row, gap) in enumerate(zip(columns, reports.gaps, strict=True)):
        here, decay = loading[:, report, None], kept**gap
        state, doubt = decay * state, decay**2 * (doubt - 1) + 1
        innovation, variance = row - here * state, here**2 * doubt + own[:, report, None]
        whitened[:, report], variances[:, report] = innovation / np.sqrt(variance), variance[:, 0]
        state, doubt = state + here * doubt / variance * innovation, doubt * own[:, report, None] / variance
    return whitened, np.log(variances).sum(axis=1)


@dataclass(frozen=True)
class Counted:
    """The scatter of counts whose family of noise nobody has stated."""

    reports: Reports  # whose `expected` has the weekday pattern
    is_open: np.ndarray  # False on a day of the week that never has a count
    level: Float[np.ndarray, " open"]
    scatter: Scatter

    def draw(self, random: np.random.Generator, count: int) -> Float[np.ndarray, "draw report"]:
        """Draw reports that might have been made."""
        kinds, path = self.scatter.draw(random, count)
        normal = np.sqrt(kinds.correlated) * path + np.sqrt(kinds.independent) * random.standard_normal(path.shape)
        variance = (kinds.correlated + kinds.independent) / self.level**2
        sd = np.sqrt(np.log1p(variance))
        rate = self.level * np.exp(normal / (self.level * np.sqrt(variance + 1e-300)) * sd - sd**2 / 2)
        unit = np.maximum(kinds.counting / self.level, 1e-12 * rate + 1e-300)
        errors = np.where(kinds.counting > 0, unit * random.poisson(rate / unit) - self.level, normal)
        drawn = np.tile(self.reports.expected, (count, 1))
        drawn[:, self.is_open] += errors
        return drawn


def counted(reports: Reports, floor: float = 1e-4) -> Counted:
    """Estimate the noise of reports that are counts. `floor`, a share of the largest, is added to each one's level."""
    weekdays = reports.weekdays
    nearby = np.convolve(np.pad(reports.observed.clip(0), 3, "edge"), np.ones(7) / 7, "valid")
    # Where the curve is far below the reports, their scatter is that of their own level.
    level = np.maximum(reports.expected, nearby / 2) + floor * max(nearby.max(), 1e-6)
    pattern = np.ones(len(level))
    if weekdays.size:
        weight = weekdays / (level + level.max() / 10)[:, None]
        ratio = weekdays @ (reports.observed.clip(0) @ weight / (level @ weight))
        pattern = np.where(weekdays.any(axis=1), ratio, ratio[weekdays.any(axis=1)].mean()) + 1e-9
        pattern /= np.average(pattern, weights=reports.spans)
    is_open = pattern > 0.02
    slopes = np.column_stack([reports.slopes, (weekdays - weekdays.mean(axis=0))[:, 1:] * level[:, None]])
    reports, level = reports._replace(expected=reports.expected * pattern), (level * pattern)[is_open]
    kept = Reports(*(part[is_open] for part in reports._replace(slopes=slopes * pattern[:, None])))
    top, powers = level.max(), np.array(_POWERS)[:, None]
    counting = np.vstack([np.tile(level, (len(_KNEES), 1)), 0.01 * level * (powers > 0)])
    further = np.vstack(
        [level**2 / (top * _KNEES[:, None]), top * (level / top) ** powers * kept.spans ** (2 - powers)]
    )
    further = further / kept.spans
    return Counted(reports, is_open, level, scatter_of(kept, counting, further))


def is_misfit(reports: Reports) -> bool:
    """Say whether the residuals stay on one side for too long to be noise, and by enough to matter."""
    found = counted(reports, _MATERIAL)
    days, observed, expected, *_ = found.reports
    is_persistent = found.scatter.kinds.correlation >= np.exp(-reports.interval / _PERSISTENT)
    by_week = np.bincount(np.unique((days - days[0]) // 7, return_inverse=True)[1], observed - expected)
    return (
        found.scatter.chances[is_persistent].sum() > _SURE and np.abs(by_week).sum() > _MATERIAL * abs(observed).sum()
    )
