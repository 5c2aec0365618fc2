"""The population that a study is given, and what it does to the model's `N`."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epijax._errors import InputError
from epijax.model.groups import POPULATION
from epijax.model.model import ParameterLike
from epijax.model.parameter import Parameter, levels_of
from epijax.study.schema import StudySpec


def stated_size(spec: StudySpec) -> float | None:
    """The plain number that the study gives as `N`, unless it puts the population to a use of its own."""
    entry = spec.parameters.get(POPULATION)
    if entry is None or not isinstance(entry.value, float) or entry.prior or (entry.bounds and not entry.fixed):
        return None
    expressions = spec.model_dump_json(include={"parameters", "objective", "observe", "relations"}, exclude_none=True)
    return None if re.search(r"\bpopulation\b", re.sub(r'"about":"[^"]*"', "", expressions)) else entry.value


def unused_population(spec: StudySpec) -> list[str]:
    size, population = stated_size(spec), spec.data.population
    if size is None or population in (None, size):
        return []
    return [f"The model has N = {size:,.0f}, so the population of {population:,.0f} is not its size. Remove one."]


def within_population(
    parameters: Mapping[str, ParameterLike], population: float, notes: list[str]
) -> dict[str, ParameterLike]:
    """A fitted `N` is those whom the outbreak can reach, and they are no more than everyone."""
    size = parameters.get(POPULATION)
    if not isinstance(size, Parameter) or not size.free or not size.bounds or size.bounds[1] <= population:
        return {}
    if size.bounds[0] >= population:
        raise InputError(
            f"N is fitted from {size.bounds[0]:,.0f} up, and the population is only {population:,.0f}. "
            "Correct the population, or the bounds of N."
        )
    bounds = (size.bounds[0], population)
    prior = ("uniform", *bounds) if size.prior and size.prior[0] == "uniform" else size.prior
    notes.append(f"N is fitted, up to the population of {population:,.0f}.")
    return {
        POPULATION: replace(size, value=np.minimum(levels_of(size), population).tolist(), bounds=bounds, prior=prior)
    }
