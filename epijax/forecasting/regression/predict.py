"""From weekly counts to quantiles of the weeks ahead."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np
from jaxtyping import Float

from epijax.forecasting.regression.learning import DEGREES, T_SCALE, median_regression, past_of, scale_regression
from epijax.forecasting.regression.prior import prior_at
from epijax.forecasting.regression.smoothing import ByWeek, exponential_mean, ratio, weighted_mean
from epijax.forecasting.regression.terms import OWN, SHARED, Cause, Predictor, Terms, terms_by_lead
from epijax.forecasting.regression.trends import Trends, trends_of
from epijax.forecasting.weeks import LEVELS

_HALF_LIFE = 78  # weeks, of the past's weight
# About how many weeks each prior is worth. Regions' departures tell far more in a week than their one shared trend.
_SHARED_WEEKS, _OWN_WEEKS, _SPREAD_WEEKS, _CORRELATION_WEEKS = 300, 10, 15, 10
_SPREAD_PRIOR = np.array([0, 0, 0.15, 0.1, 0.05, -0.1])
_POWER = 0.15  # errors are symmetric in this power of the count: on the log scale, the upper tail is too long
_CORRELATION = 0.4  # the correlation of regions' errors, before any is seen


class LeadForecast(NamedTuple):
    """The forecast at one lead."""

    quantiles: Float[np.ndarray, "region level"]
    noise_share: Float[np.ndarray, " region"]  # the share of the error's variance that the next week does not have
    correlation: float  # the share of the rest that regions have in common
    effects: dict[Cause, float]  # on the log count, in the mean over regions


@dataclass(frozen=True)
class Prediction:
    weeks: list[LeadForecast]

    @property
    def quantiles(self) -> Float[np.ndarray, "region lead level"]:
        return np.stack([week.quantiles for week in self.weeks], axis=1)


def predicted(counts: ByWeek, nowcast_variance: ByWeek, leads: int) -> Prediction:
    trends = trends_of(counts, nowcast_variance)
    of_spread = list(_of_spread(trends))
    by_lead = zip(range(1, leads + 1), terms_by_lead(trends), strict=False)
    return Prediction([_ahead(trends, terms, of_spread, lead) for lead, terms in by_lead])


def known_variance(trends: Trends, logs: ByWeek) -> tuple[ByWeek, ByWeek]:
    """Return the variances that any lead has, if `logs` are expected: of the level now, and of the week's own noise."""
    return trends.shared.variance + trends.own.variance, trends.noise[:, None] + 0.7 * np.exp(-logs.clip(0))


def _ahead(trends: Trends, terms: Terms, of_spread: list[ByWeek], lead: int) -> LeadForecast:
    from scipy.special import stdtrit

    prior, past = prior_at(lead), past_of(trends, lead, _HALF_LIFE)
    by_week = past.row_weights.sum(axis=0)

    def penalty(named: dict[str, Predictor], weeks: float) -> np.ndarray:
        # Long leads overlap, so their past holds fewer lessons than weeks.
        return np.array([term.size for term in named.values()]) ** 2 * weeks * max(1, lead / 4) / prior.sd

    shared = median_regression(terms.shared, past.shared, by_week, prior.shared, penalty(SHARED, _SHARED_WEEKS))
    own = median_regression(terms.own, past.change - past.shared, past.row_weights, prior.own, penalty(OWN, _OWN_WEEKS))
    expected = terms.shared @ shared + terms.own @ own
    logs = (trends.level + expected).clip(0)
    of_level, of_week = known_variance(trends, logs)
    variance = of_level + of_week + prior.sd**2
    errors = (past.change - expected) / np.sqrt(variance)
    sizes = np.stack(np.broadcast_arrays(1.0, of_week / variance, *of_spread), axis=-1)
    spread = scale_regression(sizes, errors, past.row_weights, _SPREAD_PRIOR, _SPREAD_WEEKS * max(1, lead / 4))
    sd = np.sqrt(variance[:, -1]) * np.exp(sizes[:, -1] @ spread)
    factors = np.clip(1 + _POWER * sd[:, None] * T_SCALE * stdtrit(DEGREES, LEVELS), 0, None) ** (1 / _POWER)
    quantiles = (np.exp(logs[:, -1, None]) * factors - 1).clip(0)
    persistent = 1 - of_week / variance
    parts = list(zip(SHARED.values(), terms.shared[-1] * shared, strict=True))
    effects = {cause: float(sum(part for term, part in parts if term.cause == cause)) for cause in get_args(Cause)}
    return LeadForecast(quantiles, 1 - persistent[:, -1], _correlation(errors, persistent, past.row_weights), effects)


def _of_spread(trends: Trends) -> Iterator[ByWeek]:
    """Yield what the errors' size depends on: recent innovations in the region and in all, growth, and the count."""
    yield np.nan_to_num(np.log(exponential_mean(trends.own.innovation**2, 8) + 0.3) / 2)
    yield np.nan_to_num(np.log(exponential_mean(trends.shared.innovation**2, 4) + 0.3) / 2)
    yield 3 * trends.shared.growth.clip(-0.5, 0.5)
    yield (trends.level.clip(0, 7) - 4) / 3


def _correlation(errors: ByWeek, persistent: ByWeek, row_weights: ByWeek) -> float:
    """Return the mean product of two regions' errors, over what it would be if their persistent part were shared."""
    errors, by_week = errors.clip(-4, 4), row_weights.sum(axis=0)
    shares = ratio(row_weights, by_week, 0)
    pairs = np.sum(shares * errors, axis=0) ** 2 - np.sum((shares * errors) ** 2, axis=0)
    most = np.sum(shares * np.sqrt(persistent), axis=0) ** 2 - np.sum(shares**2 * persistent, axis=0)
    most *= weighted_mean(errors**2, row_weights)
    found = (by_week @ pairs + _CORRELATION_WEEKS * _CORRELATION) / (by_week @ most + _CORRELATION_WEEKS)
    return float(np.clip(found, 0.05, 0.95))
