"""A run's reproduction numbers in its summary: what they mean and what drives them, or why there are none."""

import numpy as np
import pandas as pd

from epijax._errors import optional
from epijax._wording import number
from epijax.model.model import Model, equations_of
from epijax.model.transmission.contagion import Contagion, contagion_of
from epijax.model.transmission.disease_free import all_susceptible
from epijax.outcomes.reproduction import conventions
from epijax.outcomes.reproduction.arnoldi import MOST_DENSE, is_large
from epijax.outcomes.reproduction.drivers import Drivers, State, drivers, number_at
from epijax.outcomes.reproduction.equilibrium import disease_free_equilibrium
from epijax.outcomes.reproduction.remarks import about_reproduction, has_r0
from epijax.outcomes.trajectories import Trajectories
from epijax.runs.summary import ModelSummary, Reproduction
from epijax.study.setup import Setup

_WORTH_SAYING = 0.005  # a difference between two definitions of R0, relative to it


def add_reproduction(
    summary: ModelSummary, tables: dict[str, pd.DataFrame], setup: Setup, solved: Trajectories
) -> None:
    """Add the reproduction numbers of the first row of `solved`."""
    model, equations = setup.model, equations_of(setup.model)
    remarks, contagion = about_reproduction(model, solved, setup.dates), contagion_of(equations)
    summary.warnings[:0] = remarks.warnings
    summary.notes += remarks.notes
    if contagion is None or solved.withheld or not has_r0(model):
        return
    if is_large(equations, contagion):
        summary.notes.append(
            f"With over {MOST_DENSE} infected groups, the shares and elasticities of R0 are not worked out."
        )
        if (power := conventions.steps_in_a_cycle(contagion)) > 1 and not solved.no_r0:
            summary.notes.append(f"From host to host, R0 is {number(solved.r0[0] ** power)}.")
        return
    with optional("The analysis of what drives transmission", summary.warnings):
        day_zero = {name: value for name, value in solved.state_on(0).items() if name not in equations.moving}
        states: dict[str, State] = {}
        if not solved.no_r0:
            with np.errstate(all="ignore"):
                states["r0"] = all_susceptible(equations, contagion, day_zero, np)
        if summary.window.until:
            states["rt"] = solved.state_on(setup.today)
        found = {moment: each for moment, state in states.items() if (each := drivers(model, contagion, state))}
        entries = {moment: _entry(each) for moment, each in found.items()}
        if "r0" in found:
            _add_definitions(entries["r0"], model, contagion, states["r0"], summary.notes)
        if found:
            tables["reproduction"] = pd.concat([_table(*item) for item in found.items()], ignore_index=True)
            summary.reproduction = entries


def precompile(setup: Setup, solved: Trajectories) -> None:
    """Compile the program that `add_reproduction` runs."""
    contagion = contagion_of(equations := equations_of(setup.model))
    if contagion and not solved.withheld and has_r0(setup.model) and not is_large(equations, contagion):
        number_at(setup.model, contagion, solved.state_on(0))


def _entry(found: Drivers) -> Reproduction:
    rate = found.growth_rate
    return Reproduction(
        value=found.number,
        shares=found.shares,
        growth_rate=rate,
        doubling_time=np.log(2) / rate if rate > 0 else None,
        halving_time=-np.log(2) / rate if rate < 0 else None,
    )


def _table(moment: str, found: Drivers) -> pd.DataFrame:
    columns = {"value": found.values, "elasticity": found.elasticities, "threshold": found.thresholds}
    return pd.DataFrame(columns).rename_axis("parameter").reset_index().assign(of=moment)


def _add_definitions(r0: Reproduction, model: Model, contagion: Contagion, state: State, notes: list[str]) -> None:
    """Add which R0 this is, and its value by the other definitions that differ."""
    equations, steps = equations_of(model), conventions.steps_in_a_cycle(contagion)
    r0.changes_in_time = conventions.changes_in_time(model, contagion)
    sizes = {
        name: np.reshape(state[name], (len(equations.parts(name)), -1)).sum(axis=1) for name in equations.compartments
    }
    r0.population = {
        part: size
        for name, own in sizes.items()
        for part, size in zip(equations.parts(name), own.tolist(), strict=True)
        if size
    }
    if steps > 1:
        r0.host_to_host = r0.value**steps
    if settled := disease_free_equilibrium(equations, contagion, state):
        there = number_at(model, contagion, {**state, **settled})
        if abs(there - r0.value) > _WORTH_SAYING * r0.value and there > 1e-6:  # at 0, nobody would be left susceptible
            r0.at_disease_free_equilibrium = there
            notes.append(
                "R0 is for day 0's population, all susceptible. With no infection, flows such as births or "
                f"vaccination would take it to a disease-free equilibrium, where the number is {number(there)}."
            )
