"""A study's scenarios, with their combinations and grids written out as changes by day."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from epijax._errors import InputError, suggest
from epijax._record import Document
from epijax._time import stamp
from epijax.data.daily.driver import grown
from epijax.decisions.baseline import Baseline
from epijax.decisions.changes import TRANSMISSION, Change, phased
from epijax.decisions.scenarios.changed_pulses import check_pulses_move_whole
from epijax.decisions.scenarios.swapping import swapped
from epijax.model.delays.delayed import names_in_delays
from epijax.model.delays.waits import as_lagged_flow, repeated_formulas
from epijax.model.expressions.syntax import picked_from
from epijax.model.model import equations_of, names_in_spreads, numbers_of
from epijax.model.parameters.parameter import value_of
from epijax.model.parameters.schedule import on_day
from epijax.study.files.decision_schema import ChangeSpec, ScenarioSpec
from epijax.study.files.scenario_files import readable

BASELINE = "baseline"
MOST_MEMBERS = 10_000
_USUAL = {
    f"transmission {word} 20%": ScenarioSpec.model_validate({"changes": [{"parameter": TRANSMISSION, "scale": scale}]})
    for word, scale in (("down", 0.8), ("up", 1.2))
}


class ScenarioMember(NamedTuple):
    name: str
    about: str
    changes: tuple[Change, ...]
    counterfactual: bool
    is_temporary: bool = False  # whether any of its changes has an end
    warnings: tuple[str, ...] = ()  # on its files of covariates


def chosen_members(baseline: Baseline, only: Sequence[str] = ()) -> list[ScenarioMember]:
    scenarios = baseline.setup.spec.scenarios or _USUAL
    members = [ScenarioMember(BASELINE, "Nothing changes", (), False)]
    for name in only or scenarios:
        if name not in scenarios:
            raise InputError(f"There is no scenario {name!r}. {suggest(name, scenarios)}")
        with baseline.setup.study.at("scenarios", name):
            if name == BASELINE:
                raise InputError(f"{BASELINE!r} is the run with no change. Give this scenario another name.")
            members += members_of(baseline, scenarios, name)
    return list({member.name: member for member in members}.values())


def changeable(baseline: Baseline, parameters: list[str]) -> tuple[str, ...]:
    equations = equations_of(baseline.setup.model)
    names = tuple(name for parameter in parameters for name in baseline.targets(parameter))
    fixed = names_in_delays(equations) | names_in_spreads(baseline.setup.model)
    wholes = {picked_from(n)[0] for n in names}
    if constant := wholes & fixed:
        raise InputError(
            f"{min(constant)} sets a delay or the sd of a wait, which cannot change in time. "
            "Try it with `epijax simulate --set`."
        )
    if lagging := wholes & equations.read_by_lags:
        raise InputError(f"{min(lagging)} is a lag, which cannot change in time. Try it with `epijax simulate --set`.")
    for outflow, inflow in repeated_formulas(equations):
        if changed := wholes & equations.reads([outflow.flow]) & {outflow.flow, *equations.reads([inflow.flow])}:
            raise InputError(f"{min(changed)} cannot change in time. {as_lagged_flow(outflow, inflow)}")
    return names


def members_of(baseline: Baseline, scenarios: Mapping[str, ScenarioSpec], name: str) -> list[ScenarioMember]:
    scenario, gathered = scenarios[name], list(_gathered(scenarios, name, ()))
    specs = [(change, each.counterfactual) for each in gathered for change in each.changes]
    doubts: list[str] = []
    swaps = [
        change
        for each in gathered
        if each.covariates is not None
        for change in _swap(baseline, readable(each.covariates), each.counterfactual or scenario.counterfactual, doubts)
    ]
    axes = [(index, key, values) for index, (spec, _) in enumerate(specs) for key, values in spec.grid.items()]
    if math.prod(len(values) for *_, values in axes) > MOST_MEMBERS:
        raise InputError(f"The grid of {name} has over {MOST_MEMBERS:,} members. Shorten its lists.")
    members, made = [], {}
    is_temporary = any(spec.until is not None or spec.days for spec, _ in specs)
    for corner in product(*(values for *_, values in axes)):
        changes, labels = swaps.copy(), []
        for index, (spec, allowed) in enumerate(specs):
            chosen = {key: value for (owner, key, _), value in zip(axes, corner, strict=True) if owner == index}
            if (identity := (index, *chosen.values())) not in made:
                made[identity] = _change(baseline, spec, chosen, allowed or scenario.counterfactual)
                check_pulses_move_whole(baseline, made[identity])
            changes.append(made[identity])
            labels += [f"{spec.parameter[0]} {key} {_said(chosen[key])}" for key in chosen if len(spec.grid[key]) > 1]
        past = any(change.weight[: baseline.setup.today].any() for change in changes)
        label = f"{name} ({', '.join(labels)})" if labels else name
        members.append(ScenarioMember(label, scenario.about or "", tuple(changes), past, is_temporary, tuple(doubts)))
    return members


def _said(value: float | date) -> str:
    return f"{value:g}" if isinstance(value, float) else stamp(value) if isinstance(value, date) else str(value)


def _gathered(scenarios: Mapping[str, ScenarioSpec], name: str, path: tuple[str, ...]) -> Iterator[ScenarioSpec]:
    """Yield the scenarios that one includes, and then itself."""
    if name not in scenarios:
        raise InputError(f"There is no scenario {name!r}. {suggest(name, scenarios)}")
    if name in path or len(path) > 5:
        raise InputError(f"The scenario {name} includes itself, or nests more than 5 deep. Change `include`.")
    for other in dict.fromkeys(scenarios[name].include):
        yield from _gathered(scenarios, other, (*path, name))
    yield scenarios[name]


def _swap(baseline: Baseline, file: Path, counterfactual: bool, warnings: list[str]) -> list[Change]:
    changes = swapped(baseline, file, warnings)
    for change in changes:
        _check_start(baseline, f"{change.names[0]} in {file.name}", int(change.weight.argmax()), counterfactual)
    return changes


def _check_start(baseline: Baseline, what: str, first: int, counterfactual: bool) -> None:
    start = baseline.setup.observed.start
    if first < baseline.estimate.dynamics.fixed_until:
        raise InputError(
            f"The change to {what} starts before {stamp(start + timedelta(baseline.setup.known_days))}, "
            "and a stochastic fit keeps the past that the data show. Start it later, or try it on `epijax simulate "
            "--stochastic` at the fitted values."
        )
    if first < baseline.setup.today and not counterfactual:
        raise InputError(
            f"The change to {what} starts before the data end on {stamp(start + timedelta(baseline.setup.today))}. "
            "Start it later, or declare the scenario with counterfactual = true or --counterfactual."
        )


def _change(baseline: Baseline, spec: ChangeSpec, chosen: Document, counterfactual: bool) -> Change:
    start, days, names = baseline.setup.observed.start, baseline.setup.days, changeable(baseline, spec.parameter)

    def day(given: date | int) -> int:
        return (given - start).days if isinstance(given, date) else given

    first = day(chosen.get("start", baseline.setup.today + 1))
    last = day(spec.until) if spec.until is not None else first + spec.days - 1 if spec.days else None
    _check_start(baseline, spec.parameter[0], first, counterfactual)
    if first >= days or (last is not None and last < first):
        raise InputError(
            f"The change to {spec.parameter[0]} starts after it ends, or after the run does on "
            f"{stamp(start + timedelta(days))}. Move its dates, or give more --days."
        )
    weight = phased(days, first, last, spec.ramp)
    if spec.operation != "growth":
        return Change(names, spec.operation, chosen[spec.operation], weight)
    given = numbers_of(baseline.setup.model).get(names[0])
    if len(names) > 1 or given is None or given.free or given.along:
        raise InputError(
            "`growth` needs one parameter that is one number, given and not fitted. Use `scale` with `ramp`."
        )
    level = on_day({"": value_of(given)}, max(0, first - 1))[""]
    return Change(
        names, "set", grown(np.asarray(level), chosen["growth"], np.arange(days + 1) - first + 1, spec.limit), weight
    )
