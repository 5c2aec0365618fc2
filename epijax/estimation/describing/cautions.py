"""The warnings and notes that go with a fit."""

from collections.abc import Mapping

import numpy as np

from epijax._wording import counted, listed, number
from epijax.data.series import CASES
from epijax.estimation.describing.results import spoken
from epijax.infer.fitting.search import Fit
from epijax.infer.problem import R0, Problem
from epijax.model.model import equations_of, numbers_of
from epijax.model.parameters.drift import drifting
from epijax.model.parameters.space import Space
from epijax.outcomes.names import FINAL_SIZE
from epijax.runs.summary import Interval, Starts
from epijax.study.setup import Setup

AGREEING = 0.02  # of the lowest sum of squares
_AGREEING_LIKELIHOOD = 1.0  # in minus twice its log
_FEW_EVENTS, _FEW_AT_ONCE = 1000, 50  # in all the data, and at the peak of a level
AT_THE_TOP = 3  # a median logit beyond this is within 5% of the upper bound
UNDETERMINED = "undetermined"


def count_starts(setup: Setup, fit: Fit) -> Starts:
    costs, statuses = fit.ends.ranking, fit.statuses
    highest = costs.min() + (_AGREEING_LIKELIHOOD if setup.likelihood else AGREEING * costs.min())
    return Starts(
        starts=len(statuses),
        converged=statuses.count("converged"),
        diverged=statuses.count("diverged"),
        agreeing=int(np.sum(np.isfinite(costs) & (costs <= highest))),
        optimizer=setup.settings.optimizer.name,
        method=setup.method.value,
    )


def why_unsettled(setup: Setup, problem: Problem, fit: Fit) -> list[str]:
    if fit.status == "not_converged":
        return [
            f"The fit did not converge: it was stopped after {counted(fit.ends.iterations[fit.best], 'iteration')}. "
            "Raise `iterations` under [fit], or fix a parameter that the data do not determine."
        ]
    if fit.status == "failed" and "infeasible" in fit.statuses:
        limits = setup.spec.limits.items()
        wanted = ", ".join(
            f"{limited_name(name)} from {number(lower)} to {number(upper)}" for name, (lower, upper) in limits
        )
        return [f"No fit within the bounds has {wanted}. Widen the limits or the bounds."]
    return about_starts(setup, problem, fit) if fit.status == "failed" else []


def about_starts(setup: Setup, problem: Problem, fit: Fit) -> list[str]:
    counts, warnings = count_starts(setup, fit), []
    if fit.status == "converged" and counts.agreeing == 1 < counts.starts:
        warnings.append("Only one start reached the lowest cost, so a better fit may exist. Try more --starts.")
    if counts.diverged:
        values = zip(
            problem.space.labels,
            problem.space.at_position(fit.ends.position[fit.statuses.index("diverged")]),
            strict=True,
        )
        where = "; ".join(f"{spoken(setup)[label]} = {number(value)}" for label, value in values)
        warnings.append(
            f"{counts.diverged:,} of {counted(counts.starts, 'start')} diverged and were left out: the solution is not "
            f"finite at {where}. Narrow the bounds. `epijax simulate` with --set names what fails at any values."
        )
    return warnings


def are_loose(space: Space, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Say whether each parameter's range spans a factor of two, or over half of what its bounds allow."""
    width = space.upper - space.lower
    return (most - least > width / 2) | ((space.lower >= 0) & (most > 2 * least) & (most - least > width * 1e-6))


def about_the_loose(loose: list[str]) -> list[str]:
    warning = (
        f"The data do not determine {'; '.join(loose)}. Fits nearly as good as the best differ widely there, "
        "so do not quote the best value alone."
    )
    return [warning] if loose else []


def held_at_bounds(
    words: Mapping[str, str], raised: Mapping[str, list[str]], values: Mapping[str, object]
) -> list[str]:
    return [
        f"{words[label]}, at its {'lowest' if 'lower' in flag else 'highest'}, {number(value)}"
        for label, own in raised.items()
        for flag in own
        if flag != UNDETERMINED and isinstance(value := values[label], float)
    ]


def about_the_held(held: list[str], is_ordered: bool = False) -> list[str]:
    where = "At a bound or level with an earlier step" if is_ordered else "At a bound"
    return [f"{where}, so not set by the data: {'; '.join(held)}."] if held else []


def about_small_counts(setup: Setup) -> list[str]:
    """Judge by the largest series that is fitted, if the model counts people."""
    observed = setup.observed
    entries = setup.spec.observe if setup.likelihood and setup.spec.observe else setup.spec.objective
    read = {name for key, entry in entries.items() for name in observed.read_by(entry.data or key)[:1]}
    if read & observed.fractional:
        return []
    series = [
        (name in observed.events, values[np.isfinite(values)]) for name in read for values in [observed.daily(name, {})]
    ]
    is_small = [
        np.ptp(values) < _FEW_EVENTS if are_events else values.max() < _FEW_AT_ONCE and not np.any(values % 1)
        for are_events, values in series
        if len(values)
    ]
    warning = (
        "The counts are small, so chance shapes this outbreak. A deterministic curve leaves that out, is too sure of "
        "itself, and cannot die out. Add --stochastic to allow for it."
    )
    could_be_stochastic = setup.model.flows and not equations_of(setup.model).lags
    return [warning] if is_small and all(is_small) and could_be_stochastic else []


def about_infections(setup: Setup, figures: Mapping[str, Interval]) -> list[str]:
    value, lower, _ = figures.get("infected_to_date") or figures.get(FINAL_SIZE, Interval(None))
    anchor, least = setup.anchors().get(CASES), value if lower is None else lower
    if anchor is None or not isinstance(least, float) or least >= 0.99 * anchor.total:
        return []
    reported = max(anchor.total, np.nanmax(setup.observed.reported(CASES)) if CASES in setup.incomplete else 0)
    return [
        f"The number infected may be shown below the {reported:,.0f} cases that were reported, because "
        "reports are taken to be noisy. If each of them is a true infection, that count is the least."
    ]


def about_drift(setup: Setup) -> list[str]:
    aic = " Its steps are not whole parameters, so there is no AIC." if setup.likelihood else ""
    warning = f"A fit holds a drifting parameter at its last value. Use `epijax sample` for its future.{aic}"
    return [warning] if drifting(setup.model) else []


def unused(setup: Setup) -> list[str]:
    """Return notes on what the study states and this kind of fit does not use."""
    spec, notes = setup.spec, []
    parts = {"[observe]": spec.observe, "[relations]": spec.relations, "serosurveys": spec.serosurveys}
    if setup.likelihood is None and (stated := [name for name, part in parts.items() if part]):
        notes.append(
            f"This fit is by least squares, and takes its noise from the residuals. Only --method likelihood and "
            f"`epijax sample` use the study's {listed(stated)}."
        )
    priors = [name for name, given in numbers_of(setup.model).items() if given.prior and given.free]
    fitted = [counts.name for counts in setup.likelihood.counts if counts.prior] if setup.likelihood else []
    priors += [f"the noise of {name}" for name, entry in spec.observe.items() if entry.priors and name in fitted]
    if priors:
        notes.append(f"A fit does not use the prior on {listed(priors)}. `epijax sample` does.")
    return notes


def limited_name(name: str) -> str:
    return "R0" if name == R0 else name
