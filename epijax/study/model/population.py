"""The population that a study is given, and what it does to the model's `N`."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax.data.series import POPULATION as COLUMN
from epijax.data.series import groups_in
from epijax.model.groups.dimensions import POPULATION, STRATUM
from epijax.model.model import ParameterLike
from epijax.model.parameters.parameter import ArrayParameter, Parameter, levels_of
from epijax.model.parameters.priors import family_of
from epijax.study.data.grouping import Grouping
from epijax.study.files.schema import ParameterSpec, StudySpec


def stated_size(spec: StudySpec) -> float | None:
    """Return the plain number that the study gives as `N`, unless it puts the population to a use of its own."""
    entry = spec.parameters.get(POPULATION)
    if (
        entry is None
        or not isinstance(entry.value, float)
        or entry.along
        or entry.prior
        or (entry.bounds and not entry.fixed)
    ):
        return None
    expressions = spec.model_dump_json(include={"parameters", "objective", "observe", "relations"}, exclude_none=True)
    return None if re.search(r"\bpopulation\b", re.sub(r'"about":"[^"]*"', "", expressions)) else entry.value


def unused_population(spec: StudySpec) -> list[str]:
    size, population = stated_size(spec), spec.data.population
    if size is None or population in (None, size):
        return []
    return [f"The model has N = {size:,.0f}, so the population of {population:,.0f} is not its size. Remove one."]


def population_in(
    table: pd.DataFrame | None, grouping: Grouping, spec: StudySpec, warnings: list[str]
) -> tuple[float | None, ParameterSpec | None]:
    """Return the data's population, and also an entry for N in each group if they tell that."""
    if table is None or COLUMN not in table or not (table[COLUMN] > 0).any():
        return None, None
    headers, known = groups_in(table), table[table[COLUMN] > 0]
    whole = known[(known[headers].fillna("") == "").all(axis=1)][COLUMN]
    if not headers or (found := grouping.populations(table)) is None:
        return (float(whole.iloc[-1]) if len(whole) else None), None
    (axes, people), one = found, float(known[COLUMN].iloc[-1])
    if known[COLUMN].nunique() == 1 and people.sum() != one and stated_size(spec) != people.sum():
        if stated_size(spec) != one and not spec.data.population:
            warnings.append(
                f"Each group in the data has a population of {one:,.0f}, which was taken to be that of them all. "
                f"If it is each one's own, add --population {people.sum():.0f}."
            )
        return one, None
    names = [dimension.name for dimension in grouping.dimensions]
    entry = ParameterSpec(value=people.tolist(), along=[names[axis] for axis in axes]) if axes else None
    return float(people.sum()), None if names == [STRATUM] else entry


def scaled_to(size: ArrayParameter, population: float, notes: list[str]) -> Parameter:
    """Scale N by group to a population that is stated beside it. That gives their sum, and N their shares."""
    if np.isclose(total := sum_of(size), population, rtol=1e-9) or not total:
        return size
    notes.append(f"N adds up to {total:,.0f}, and was scaled to the population of {population:,.0f}.")
    return replace(size, value=size.value * population / total)


def sum_of(size: ArrayParameter) -> float:
    """Return the people of all groups on day 0."""
    return float(np.reshape(size.value, (-1, *size.shape))[0].sum())


def within_population(
    parameters: Mapping[str, ParameterLike], population: float, notes: list[str]
) -> dict[str, ParameterLike]:
    """Bound a fitted `N` by the population: it is those whom the outbreak can reach, who are no more than everyone."""
    size = parameters.get(POPULATION)
    if (
        not isinstance(size, Parameter)
        or not size.free
        or size.along
        or not size.bounds
        or size.bounds[1] <= population
    ):
        return {}
    if size.bounds[0] >= population:
        raise InputError(
            f"N is fitted from {size.bounds[0]:,.0f} up, and the population is only {population:,.0f}. "
            "Correct the population, or the bounds of N."
        )
    bounds = (size.bounds[0], population)
    prior = ("uniform", *bounds) if family_of(size.prior) == "uniform" else size.prior
    notes.append(f"N is fitted, up to the population of {population:,.0f}.")
    return {
        POPULATION: replace(size, value=np.minimum(levels_of(size), population).tolist(), bounds=bounds, prior=prior)
    }
