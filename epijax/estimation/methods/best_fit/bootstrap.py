"""Draws for a fit: the noise in the data is drawn again, and the same cost is refitted to each set."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax._errors import TooLittleDataError
from epijax._wording import counted, listed, number
from epijax.data.daily.driver import Followed
from epijax.data.series import KNOWN
from epijax.estimation.describing.residuals import curves_by_data, term_data
from epijax.infer.estimate import Draws, Estimate, stand_in, with_free
from epijax.infer.fitting.descent import descend
from epijax.infer.fitting.padding import Padding
from epijax.infer.fitting.search import Fit
from epijax.infer.prior import prior_of
from epijax.infer.problem import Problem
from epijax.model.model import Model, numbers_of, with_priors_free
from epijax.model.parameters.schedule import Daily, Interpolated, Steps, Value
from epijax.model.parameters.space import space_of
from epijax.observe.observations import Observations
from epijax.observe.redrawing.redraw import Redrawn, redrawn
from epijax.observe.redrawing.replicas import Excess, replicas_of
from epijax.observe.squares import LeastSquares, rescale
from epijax.outcomes.names import OUTPUTS
from epijax.solve.lags import longest_lags
from epijax.study.setup import Setup

USUAL_DRAWS = 199  # a further one lies beyond the fifth from either end with a chance of 5%
_GAIN, _ITERATIONS = 1e-4, 100  # of a refit
_SWAMPED, _RAISED_IN = 0.1, 4  # a share of the noisiest term's noise, and one refit in so many
_MOST_LOST = 0.025  # of the refits, before that is worth a warning


class Bootstrap(NamedTuple):
    estimate: Estimate
    noise: Float[np.ndarray, "draw noise"]  # the noise's own parameters, in their own units
    goes_beyond_likelihood: bool  # whether the draws carry doubts that a profile does not
    warnings: list[str]


def bootstrap(
    setup: Setup, problem: Problem, fit: Fit, padding: Padding, count: int, near_best: Float[np.ndarray, "fit axis"]
) -> Bootstrap:
    """Refit `count` redrawn sets of data, starting from the `near_best` fits.

    From the best alone, refits would stay at its end of a flat valley.
    """
    # Each region has draws of its own, so that the chance errors of a batch's intervals do not all lean one way.
    random = np.random.default_rng([setup.spec.seed, zlib.crc32(str(setup.spec.data.region).encode())])
    curves, held = _curves(problem, fit, padding), _from_priors(setup.model, count, random)
    drivers = {name for series in setup.redrawn.values() for name in setup.observed.read_by(series.driver.expression)}
    # The ups and downs of rain or doses are real, and no error of reporting.
    drawn = {}
    for observed, own in curves_by_data(setup, curves):
        wanted = {name for text in own for name in observed.read_by(text)}
        wanted |= drivers & KNOWN.keys() if observed is setup.observed else set()
        drawn[id(observed)] = redrawn(observed, wanted, own, count, random)
    data, too_short = drawn[id(setup.observed)], [name for each in drawn.values() for name in each.too_short]
    followed = {name: _redrawn_series(series, setup, data) for name, series in setup.redrawn.items()}
    replicas: list[Observations]
    excess: dict[str, Excess] = {}
    if setup.likelihood:
        likelihoods, excess = replicas_of(setup.likelihood, curves, problem.space.noise_at(fit.position), count, random)
        replicas = [*likelihoods]
    else:
        replicas = [*_redrawn_squares(setup, problem.observations, drawn)]
    warnings = [_about_excess(*item) for item in excess.items()]
    if too_short:
        warnings.append(f"There are too few reports of {listed(too_short)} to show their noise, which is in no range.")

    def refit(draw: int) -> Problem:
        values = {name: _value(problem.parameters[name], rows[draw]) for name, rows in held.items()}
        values |= {
            name: (Interpolated if series.driver.interpolate else Daily)(
                series._replace(known=series.known[draw]).over(problem.form.grid.days)
            )
            for name, series in followed.items()
        }
        return replace(problem, parameters={**problem.parameters, **values}, observations=replicas[draw])

    model, effort = with_free(setup.model, held), setup.settings.effort_of_refits(fit.steps, _GAIN, _ITERATIONS)
    starts = near_best[random.integers(len(near_best), size=(count, 1))]
    searches = [descend(refit(draw), starts[draw], effort._replace(progress=1.0)) for draw in range(count)]
    ends = padding.with_lags(longest_lags(model)).drive(searches)
    kept = np.array([np.isfinite(end.ranking[0]) for end in ends])
    if kept.mean() < 0.5:
        raise TooLittleDataError(f"{np.sum(~kept):,} of {counted(count, 'refit')} diverged or broke a limit")
    if np.mean(~kept) > _MOST_LOST:
        warnings.append(
            f"{np.sum(~kept):,} of {counted(count, 'refit')} diverged or broke a limit and were left out, so the "
            "ranges may be too narrow. Narrow the bounds of fast rates, or widen the limits."
        )
    found, space = problem.space.natural_at(np.vstack([fit.position, *(end.position for end in ends)])), problem.space
    columns = {name: found[:, span] for name, span in space.spans.items()}
    columns |= {name: np.vstack([np.ravel(numbers_of(model)[name].value), rows]) for name, rows in held.items()}
    best, *draws = np.hstack([columns[name] for name in space_of(numbers_of(model)).spans])
    series = {name: each._replace(known=each.known[kept]) for name, each in followed.items()}
    model = with_free(setup.model, {name: rows[kept] for name, rows in held.items()})  # as when it is reloaded
    estimate = Estimate(model, best, np.array(draws)[kept], Draws.BOOTSTRAP, fit.steps, series)
    goes_beyond = bool(held or followed) or any(each.is_drawn for each in excess.values())
    return Bootstrap(estimate, found[1:, space.parameters :][kept], goes_beyond, warnings)


def stand_in_for_bootstrap(setup: Setup) -> Estimate:
    held = _from_priors(setup.model, 1, np.random.default_rng(0))
    return stand_in(with_free(setup.model, held), Draws.BOOTSTRAP, setup.redrawn)


def _curves(problem: Problem, fit: Fit, padding: Padding) -> Float[np.ndarray, "1+axis series point"]:
    """Return the model's side of the comparison at the fit, and then its slope along each axis."""
    z = problem.space.z_at(fit.position)
    predicted, jacobian = padding.predicted_and_jacobian(problem, z, fit.steps)
    by_share = 4 * np.cosh(z / 2) ** 2  # a slope in the logit vanishes at a bound, and one in the share does not
    return np.concatenate([predicted[None], jacobian * by_share[:, None, None]])


def _from_priors(model: Model, count: int, random: np.random.Generator) -> dict[str, Float[np.ndarray, "draw level"]]:
    """Draw values for each parameter that the fit holds fixed, and that has a prior."""
    held = [name for name, given in numbers_of(model).items() if given.prior and not given.free]
    if not held:
        return {}
    space = space_of(numbers_of(freed := with_priors_free(model)))
    numbers = space.at_z(prior_of(freed).draws(space, count, random))
    return {name: numbers[:, space.spans[name]] for name in held}


def _value(declared: Value, levels: np.ndarray) -> Value:
    if isinstance(declared, Steps):
        return declared._replace(levels=levels.reshape(declared.levels.shape))
    return levels.reshape(np.asarray(declared).shape)


def _errors(rows: Float[np.ndarray, "1+draw day"]) -> np.ndarray:
    """Return each draw less the smooth series. Their mean, as from weekdays, is a bias, and is turned around."""
    errors = np.nan_to_num(rows[1:] - rows[0], posinf=0, neginf=0)
    return errors - 2 * errors.mean(axis=0)


def _redrawn_squares(setup: Setup, squares: LeastSquares, by_data: Mapping[int, Redrawn]) -> list[LeastSquares]:
    """Return a sum of squares for each draw, with its errors added to the data.

    On the fitted curve, the errors would hide how weakly a parameter at its bound is held.
    """
    errors = []
    for text, term in zip(term_data(setup), setup.terms.values(), strict=True):
        data = by_data[id(term.observed or setup.observed)]
        errors.append(_errors(rescale(data.rows(data.observed.daily(text, setup.constants)), term.scale)))
    if any(data.too_short for data in by_data.values()) and not np.any(errors):
        raise TooLittleDataError("there are too few reports to show their noise")
    drawn = np.where(squares.known, np.stack(errors, axis=1), 0)
    raised = _with_swamped_raised(squares.weights, drawn)
    return [
        replace(squares, targets=squares.targets + rows, weights=squares.weights if draw % _RAISED_IN else raised)
        for draw, rows in enumerate(drawn)
    ]


def _with_swamped_raised(
    weights: Float[np.ndarray, "series day"], errors: Float[np.ndarray, "draw series day"]
) -> Float[np.ndarray, "series day"]:
    """Return the weights with those of swamped terms raised, so that such a term has an equal say in some refits.

    A term whose noise is slight beside another's has no say in the cost, though it may be what sets a parameter. The
    fit is then biased, and refits of the same cost share its bias.
    """
    noise = np.linalg.norm(weights * errors.std(axis=0), axis=1, keepdims=True)
    is_swamped = (noise > 0) & (noise < _SWAMPED * noise.max())
    return weights * np.divide(noise.max(), noise, out=np.ones_like(noise), where=is_swamped)


def _redrawn_series(series: Followed, setup: Setup, data: Redrawn) -> Followed:
    driver, reported = series.driver, series.driver.reported(setup.observed)
    rows = reported + _errors(data.rows(driver.reported(data.observed)))
    if np.nanmin(reported) >= 0 and np.nansum(cut := rows.clip(0)) > 0:  # it stays so, at the same mean
        rows = cut * np.nansum(rows).clip(0) / np.nansum(cut)
    return series._replace(known=np.array([driver.filled(row) for row in rows]))


def _about_excess(name: str, excess: Excess) -> str:
    found = (
        [f"have {number(excess.variance, 2)} times the variance of the stated noise"] if excess.is_overdispersed else []
    )
    if excess.is_correlated:
        found.append("are correlated from one report to the next")
    lead = f"The residuals of {OUTPUTS.get(name, name)} {' and '.join(found)}."
    if not excess.is_drawn:
        return f"{lead} They are too few to allow for that, so the intervals may be too narrow."
    warning = f"{lead} The intervals were widened for that, but the log likelihood and AIC take no account of it."
    remedy = "Try negative_binomial noise under [observe], or beta_binomial with `trials`."
    return f"{warning} {remedy}" if excess.is_overdispersed else warning
