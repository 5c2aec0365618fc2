"""The tables of influence, with only the figures whose derivatives can be trusted, and the reasons for the rest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._progress import step
from epijax._wording import counted, listed
from epijax.decisions.baseline import Baseline
from epijax.decisions.sensitivity.influence.effects import TO_ONE_PERCENT, Effects, effects_of
from epijax.decisions.sensitivity.influence.numbers import StudyNumber, assumptions_of
from epijax.decisions.sensitivity.influence.optima import NoDerivativeError, best_of, problem_for
from epijax.decisions.sensitivity.influence.periods import raised_periods
from epijax.decisions.sensitivity.influence.routes import counted_series
from epijax.decisions.sensitivity.record import FitRecord
from epijax.infer.estimate import Draws, Estimate
from epijax.infer.laplace.walk import scale_axes
from epijax.outcomes.metrics import PEAK
from epijax.outcomes.names import CHANCE
from epijax.study.setup import Method

INFLUENCE, ASSUMPTIONS = "influence", "assumptions"
_ALONG_A_FLAT = 1e-3  # of a figure's slope: with more, the data do not determine it
_MOST_SHIFT = 0.02  # of a figure, from the run's to the optimum's
# Shares of a figure below which an effect is 0. An assumption's is often a difference of large parts that cancel.
_LEAST_OF_A_COUNT, _LEAST_OF_AN_ASSUMPTION = 1e-10, 2e-6
_MOST_FROM_SCALES = 0.1  # of a figure's variance
_AT_THE_MODE = (
    "The influence of counts and assumptions is that on the figures at the posterior's mode. The run reports the "
    "medians of its draws, which move about as much unless the posterior is skewed."
)
_NO_DERIVATIVE = "A date or a chance, such as the day of the peak, has no derivative, and so no influence."


class Influence(NamedTuple):
    tables: dict[str, pd.DataFrame]
    notes: list[str]
    withheld: str | None = None  # why there are no tables


def influence_on(baseline: Baseline, record: FitRecord) -> Influence:
    """Return the influence of counts and assumptions on the figures that the run reports."""
    setup = baseline.setup
    if setup.method == Method.SIMULATION or record.data is None:
        return Influence({}, ["A simulation fits no data, so no count has any influence on it."])
    try:
        _check_estimate(baseline, record)
        with step("Differentiating the optimum"):
            effects = effects_of(setup, baseline.estimate, record.data)
            return _tabulated(effects, baseline.estimate, record)
    except NoDerivativeError as reason:
        return Influence({}, [], f"The influence of counts and assumptions is withheld, because {reason}.")


def _check_estimate(baseline: Baseline, record: FitRecord) -> None:
    if baseline.setup.stochastic:
        raise NoDerivativeError("a particle filter's likelihood has no derivative. A fit without --stochastic has one")
    if record.is_pooled:
        raise NoDerivativeError("a pooled region's estimate rests on the other regions' data too. Fit it alone")
    if not record.has_converged:
        raise NoDerivativeError("the run did not converge. Mend what its warnings name")


def _tabulated(effects: Effects, estimate: Estimate, record: FitRecord) -> Influence:
    setup, names = effects.setup, list(effects.values)
    told = [name for name in names if name in record.reported]
    doubts = {reason: [name for name in own if name in told] for reason, own in _doubts(effects, estimate).items()}
    doubts = {reason: own for reason, own in doubts.items() if own}
    kept = [name for name in told if not any(name in own for own in doubts.values())]
    if not kept:
        raise NoDerivativeError(next(iter(doubts), "the run has no headline figure with a derivative"))
    notes = [f"The influence on {listed(own)} is withheld, because {reason}." for reason, own in doubts.items()]
    notes += [_AT_THE_MODE] if setup.method == Method.POSTERIOR or estimate.kind == Draws.POSTERIOR else []
    shares = dict(zip(names, _shares_of_the_scales(effects), strict=True)) if setup.walks else {}
    if rough := [name for name in kept if shares.get(name, 0) > _MOST_FROM_SCALES]:
        notes.append(
            f"The effects on {listed(rough)} are rough, and a refit may differ by a tenth of the largest or more. They "
            "turn on the walk's roughness and the noise, which the fit finds only approximately."
        )
    notes += [_NO_DERIVATIVE] if record.reported & {PEAK, CHANCE} else []
    tables = {
        INFLUENCE: influence_of_counts(effects, record.has_own_active, notes),
        ASSUMPTIONS: _of_assumptions(effects, notes),
    }
    for name, table in tables.items():
        table = table[table["metric"].isin(kept)]
        if unknown := table["metric"][table["effect"].isna()].tolist():
            notes.append(f"In {name}.csv, effects on {listed(unknown)} that are no finite number are left empty.")
        tables[name] = table.sort_values(
            "metric", key=lambda own: own.map(names.index), kind="stable", ignore_index=True
        )
    return Influence({name: table for name, table in tables.items() if len(table)}, notes)


def _doubts(effects: Effects, estimate: Estimate) -> dict[str, list[str]]:
    """Return each reason not to trust a derivative, with the figures that it applies to."""
    response, slopes, problem = effects.response, effects.slopes, problem_for(effects.setup)
    names, allowed = np.array(list(effects.values)), _MOST_SHIFT * np.abs(list(effects.values.values()))
    is_flat = np.linalg.norm(response.flat @ slopes, axis=0) > _ALONG_A_FLAT * np.linalg.norm(slopes, axis=0)
    loose = [problem.space.all_labels[axis] for axis in np.flatnonzero(np.linalg.norm(response.flat, axis=0) > 0.1)]
    doubts = {"it does not change smoothly at the optimum": names[~np.isfinite(slopes).all(axis=0)]}
    if loose:
        doubts[f"the data do not determine {listed(loose)}, so the optimum is flat. Fix some parameters"] = names[
            is_flat
        ]
    if not effects.setup.walks:  # whose search has its own test, and is the run's
        is_unsettled = np.abs(response.move(np.asarray(response.expansion.slope)) @ slopes) > allowed
        if effects.setup.method != Method.POSTERIOR:
            is_unsettled |= np.abs(effects.changes_at(best_of(estimate, problem)[None])[0]) > allowed
        doubts["the fit stopped short of its optimum. Fit it with more --starts, or fix some parameters"] = names[
            is_unsettled & ~is_flat
        ]
    return {reason: own.tolist() for reason, own in doubts.items()}


def _shares_of_the_scales(effects: Effects) -> np.ndarray:
    """Return the share of each figure's variance that comes from a walk's roughness and the noise's spreads."""
    response, slopes = effects.response, effects.slopes.T
    is_a_scale = np.isin(np.arange(len(response.is_free)), scale_axes(effects.setup.posterior))
    held = replace(response, is_free=response.is_free & ~is_a_scale)
    alone, in_all = (np.sum(each.move(slopes) * slopes, axis=1) for each in (held, response))
    return 1 - np.divide(alone, in_all, np.ones_like(alone), where=in_all != 0)


def _for_one_percent(effects: Effects, found: np.ndarray, least: float) -> np.ndarray:
    found = TO_ONE_PERCENT * found
    return np.where(np.abs(found) < least * np.abs(list(effects.values.values())), 0.0, found)


def influence_of_counts(effects: Effects, has_own_active: bool, notes: list[str]) -> pd.DataFrame:
    """Return the effect of every period on every figure, whether or not it can be trusted."""
    setup, frames, reaching_a_bound = effects.setup, [], 0
    for raised in raised_periods(setup, effects.table, counted_series(setup), has_own_active):
        found, moves = effects.of_periods(raised)
        reached = effects.response.point.position + TO_ONE_PERCENT * moves
        reaching_a_bound += int(np.any((reached < 0) | (reached > 1), axis=1).sum())
        dates = setup.dates[0] + pd.to_timedelta(raised.days, "D")
        frames += [
            pd.DataFrame({"metric": name, "series": raised.series, "date": dates, "effect": own, "group": raised.group})
            for name, own in zip(effects.values, _for_one_percent(effects, found, _LEAST_OF_A_COUNT).T, strict=True)
        ]
    if reaching_a_bound:
        notes.append(
            f"For {counted(reaching_a_bound, 'count')}, a whole 1% would take a parameter to a bound, and the effect "
            "holds only for a smaller change."
        )
    table = pd.concat(frames, ignore_index=True)
    return table if setup.observed.parts else table.drop(columns="group")


def _of_assumptions(effects: Effects, notes: list[str]) -> pd.DataFrame:
    rows = []
    for name in assumptions_of(effects.stated):
        try:
            found = _for_one_percent(effects, effects.of_assumption(name), _LEAST_OF_AN_ASSUMPTION)
        except InputError as error:
            notes.append(f"The assumption {name} is left out, because it cannot be raised. {error}")
            continue
        stated = StudyNumber(name).in_study(effects.stated)
        rows += [
            (metric, name, stated.item() if stated.size == 1 else np.nan, effect, 100 * effect / (value or np.nan))
            for (metric, value), effect in zip(effects.values.items(), found.tolist(), strict=True)
            if found.any()
        ]
    return pd.DataFrame(rows, columns=["metric", "parameter", "value", "effect", "elasticity"])
