"""A posterior's mode, and the Gaussian around it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._errors import InputError
from epijax.execute.layout.batching import precompiling
from epijax.infer.checks.diagnostics import CHI_SQUARED_95
from epijax.infer.derivatives import LEAST_CURVATURE, of_posterior
from epijax.infer.fitting.descent import Ends, evaluated
from epijax.infer.fitting.padding import padding_of
from epijax.infer.fitting.profiles import curves_table, profiles
from epijax.infer.fitting.search import FINE_GAIN, Settings, search
from epijax.infer.laplace.smoothing import Smoothing, smoothing_of
from epijax.infer.laplace.walk import scale_axes
from epijax.infer.problem import Posterior

# The noise in any count is far above this error of the solver's, and each halving of the step doubles the time.
_TOLERANCE = 1e-3
_FAINT = 0.02  # a trace of the priors, which keeps a flat direction of a profile from running off
_NEAR_THE_CENTRE = 0.02  # of the way to a draw of the prior: a walk's own draws grow beyond all counts
_ROUGHER, _LESS_NOISY = 2.5, 1.0  # in logs, for a start that leaves less of the counts to noise
_NO_SOLUTION = "The model's solution is not finite at any start, so there is no posterior."


class NoSolutionError(InputError):
    """The model has no solution to start from. Whoever knows the study adds the cause and the remedy."""


@dataclass(frozen=True)
class Mode:
    given: Posterior
    problem: Posterior  # as a sampler is to compile it
    settings: Settings
    z: Float[np.ndarray, " axis"]
    factor: Float[np.ndarray, "axis axis"]  # the covariance is factor @ factor.T
    rivals: int  # other modes of like height
    settled: bool  # whether it is a maximum, to a tenth of an sd

    @property
    def steps(self) -> int:
        return self.problem.steps

    def evaluated(self, z: Float[np.ndarray, "row axis"], steps: int | None = None) -> Ends:
        positions, effort = self.given.space.position_of(z), self.settings.effort(steps or self.steps)
        return padding_of(self.given).drive([evaluated(self.given, positions, effort)])[0]

    def log_density(self, z: Float[np.ndarray, "row axis"]) -> np.ndarray:
        return self.given.log_prior(z) - self.evaluated(z).cost / 2


@dataclass(frozen=True)
class WalkMode(Mode):
    """The mode of a posterior with a walk. Its `z` is the mode at the walk's likeliest scales."""

    smoothing: Smoothing


def for_a_mode(settings: Settings) -> Settings:
    return replace(settings, tolerance=_TOLERANCE, rough_gain=FINE_GAIN)


def mode_of(
    given: Posterior, settings: Settings, *, padded: bool = False, precompile: Callable[[Mode], None] = lambda _: None
) -> Mode:
    """Find the mode. If it is `padded`, regions share a sampler's programs, which are then a little slower.

    The Hessian is slow to compile, so meanwhile another core may `precompile` for a mode that lacks it.
    """
    centre, size, padding = given.prior.walk.centre, given.space.axes, padding_of(given)
    starts = np.vstack([centre, (centre + given.prior_draws(settings.starts, settings.seed)[1:]) / 2])
    settings = for_a_mode(settings)
    [fit] = padding.drive([search(given, settings, given.space.position_of(starts))])
    if fit.status == "failed":
        raise NoSolutionError(_NO_SOLUTION)
    problem, ends = (padding.padded(given) if padded else given).at_most(fit.steps), given.space.z_at(fit.ends.position)
    z = ends[fit.best]
    with precompiling(lambda: precompile(Mode(given, problem, settings, z, np.eye(size), 0, settled=False))):
        slope, hessian = of_posterior(problem, z)
    curvature, directions = np.linalg.eigh(hessian)
    root = np.sqrt(np.maximum(curvature, LEAST_CURVATURE))
    is_far = np.linalg.norm((ends - z) @ directions * root, axis=1) > 3 + np.sqrt(size)
    rivals = int(np.sum(is_far & (fit.ends.ranking < fit.ends.ranking.min() + 6)))
    settled = bool(np.linalg.norm(slope @ directions / root) < 0.1)
    return Mode(given, problem, settings, z, directions / root, rivals, settled)


def mode_of_a_walk(given: Posterior, settings: Settings, least_steps: int, *, padded: bool = False) -> WalkMode:
    """Search until a fit settles and follows the data, or else keep the likeliest.

    Its draws are solved in at least so many steps a day.
    """
    settings, tried = for_a_mode(settings), []
    for starts, by_logs in _starts_of_a_walk(given, settings):
        if smoothing := smoothing_of(given, settings, starts, least_steps, by_logs=by_logs):
            tried.append(smoothing)
            if smoothing.is_acceptable:
                break
    if not tried:
        raise NoSolutionError(_NO_SOLUTION)
    found = tried[-1] if tried[-1].is_acceptable else max(tried, key=lambda each: each.log_marginal)
    problem = (padding_of(given).padded(given) if padded else given).at_most(max(found.fit.steps, least_steps))
    return WalkMode(given, problem, settings, found.near.z, found.factor, 0, found.settled, found)


def _starts_of_a_walk(given: Posterior, settings: Settings) -> Iterator[tuple[Float[np.ndarray, "start axis"], bool]]:
    """Yield the starts of each search, and whether the first is to be fitted to the log counts."""
    centre, scales = given.prior.walk.centre, scale_axes(given)
    starts = centre[None]
    if settings.starts > 1:
        others = given.prior_draws(settings.starts - 1, settings.seed)
        starts = np.vstack([centre, centre + _NEAR_THE_CENTRE * (others - centre)])
    yield starts, True
    rougher = centre.copy()
    rougher[scales] += np.where(np.isin(scales, [each.axis for each in given.prior.roughness]), _ROUGHER, -_LESS_NOISY)
    yield rougher[None], True
    yield starts, False


def profiles_at(mode: Mode) -> pd.DataFrame:
    """Return the profiles of the likelihood, with next to no prior on the model's parameters."""
    space, prior, padding = mode.given.space, mode.given.prior, padding_of(mode.given)
    problem = replace(
        mode.given, prior=replace(prior, weight=np.where(np.arange(space.axes) < space.parameters, _FAINT, 1))
    )
    [fit] = padding.drive([search(problem, mode.settings, problem.space.position_of(mode.z[None]))])
    effort = mode.settings.effort(fit.steps, 100 * FINE_GAIN)
    [found] = padding.drive([profiles(problem, fit, effort, CHI_SQUARED_95, curves=True)])
    return curves_table(found._replace(losses=found.costs - found.costs.min()), space.labels)
