"""A study's own numbers: those that it assumes, and those that it works out from the data or from each other."""

from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax.data.daily.observed import Observed
from epijax.decisions.sensitivity.influence.periods import RISE
from epijax.model.expressions.syntax import names_in, parse
from epijax.model.groups.dimensions import POPULATION
from epijax.model.model import numbers_of
from epijax.model.parameters.parameter import levels_of
from epijax.study.files.schema import ParameterSpec
from epijax.study.resolve import set_up
from epijax.study.setup import Setup

_PEOPLE = ("population", "most_people")  # the constants that are the population


class Role(IntEnum):
    LOWER_BOUND = 0
    UPPER_BOUND = 1
    VALUE = 2


class StudyNumber(NamedTuple):
    parameter: str
    role: Role = Role.VALUE

    def in_study(self, setup: Setup) -> np.ndarray:
        entry = setup.spec.parameters[self.parameter]
        return np.array(entry.value if self.role == Role.VALUE or not entry.bounds else entry.bounds[self.role], float)


Moves = Mapping[StudyNumber, float | np.ndarray]


def worked_out(
    setup: Setup, observed: Observed, instead: Mapping[str, float] | None = None
) -> dict[StudyNumber, Float[np.ndarray, "*row 1"]]:
    """Evaluate the study's expressions on these data, with some constants given `instead`."""
    given, constants, found = instead or {}, {**setup.constants, **(instead or {})}, {}
    for number, text in _expressions(setup).items():
        if number.role == Role.VALUE and number.parameter in given:
            continue
        found[number] = observed.daily(text, constants, bridged=True)[..., :1]
        if number.role == Role.VALUE:
            constants[number.parameter] = found[number]  # type: ignore[assignment]
    return found


def _expressions(setup: Setup) -> dict[StudyNumber, str]:
    """Return the expressions that still give the study's numbers. One that a bound cut short has no say."""
    stated = setup.worked_out
    by_role = {Role.VALUE: stated.values, Role.LOWER_BOUND: stated.lower_bounds, Role.UPPER_BOUND: stated.upper_bounds}
    texts = {StudyNumber(name, role): text for role, own in by_role.items() for name, text in own.items()}
    return {
        number: text
        for number, text in texts.items()
        if number.parameter in setup.spec.parameters
        if np.allclose(setup.observed.daily(text, setup.constants, bridged=True)[0], number.in_study(setup), atol=0)
    }


def assumptions_of(setup: Setup) -> list[str]:
    """Name the fixed parameters that are not 0, and do not come from the data."""
    from_data = set[str]()
    for name, text in setup.worked_out.values.items():
        if setup.observed.read_by(text) or from_data.intersection(names_in(parse(text))):
            from_data.add(name)
    return [
        name
        for name, given in numbers_of(setup.model).items()
        if (not given.free or name in setup.assumed) and name not in from_data
        if name in setup.spec.parameters and setup.spec.parameters[name].value is not None and levels_of(given).any()
    ]


def with_room_to_rise(setup: Setup) -> Setup:
    """Return the set-up with bounds in its study for each fixed number. Raising one then adds no stage and no lag."""

    def widened(entry: ParameterSpec) -> ParameterSpec:
        is_plain = isinstance(entry.value, float) and entry.bounds is None and entry.prior is None
        if not is_plain or not isinstance(entry.value, float) or not entry.value:
            return entry
        bounds = tuple(sorted((entry.value, entry.value * (1 + 2 * RISE))))
        return entry.model_copy(update={"bounds": bounds, "fixed": True})

    entries = {name: widened(entry) for name, entry in setup.spec.parameters.items()}
    return replace(setup, study=replace(setup.study, spec=setup.spec.model_copy(update={"parameters": entries})))


def with_moves(setup: Setup, table: pd.DataFrame, moves: Moves, population_factor: float = 1.0) -> Setup:
    """Set the study up again, with these amounts added to its numbers."""
    spec, entries = setup.spec, dict(setup.spec.parameters)
    for name in {number.parameter for number in moves}:
        lower, upper, value = (
            number.in_study(setup) + moves.get(number, 0) for number in (StudyNumber(name, role) for role in Role)
        )
        changes: dict[str, object] = {"bounds": (float(lower), float(upper))} if entries[name].bounds else {}
        is_bounded = entries[name].bounds and not entries[name].fixed
        changes["value"] = (np.clip(value, lower, upper) if is_bounded else value).tolist()
        entries[name] = entries[name].model_copy(update=changes)
    objective = {
        name: term.model_copy(update={"weight": setup.worked_out.weights.get(name, term.weight)})
        for name, term in spec.objective.items()
    }
    data = spec.data.model_copy(
        update={"population": spec.data.population and spec.data.population * population_factor}
    )
    spec = spec.model_copy(update={"parameters": entries, "objective": objective, "data": data, "days": setup.days})
    return set_up(replace(setup.study, spec=spec), table, setup.method)


def with_assumption_raised(setup: Setup, table: pd.DataFrame, name: str) -> Setup:
    """Raise all of a parameter's steps and groups together, and with it whatever the study works out from it."""
    value = (number := StudyNumber(name)).in_study(setup)
    is_everyone = name == POPULATION and np.isclose(value.sum(), setup.spec.data.population or np.nan)
    names = [each for each in (name, *(_PEOPLE if is_everyone else ())) if each in setup.constants]
    before = worked_out(setup, setup.observed)
    after = worked_out(setup, setup.observed, {each: setup.constants[each] * (1 + RISE) for each in names})
    moves: dict[StudyNumber, float | np.ndarray] = {each: (after[each] - before[each]).item() for each in after}
    return with_moves(setup, table, moves | {number: RISE * value}, 1 + RISE if is_everyone else 1.0)
