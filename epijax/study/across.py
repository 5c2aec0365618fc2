"""Parameters that regions share or pool: which they are, and each region's problem with them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epijax._errors import InputError
from epijax.infer.pooling.gaussian import Common
from epijax.infer.pooling.regional import LinkedRegion
from epijax.infer.problem import Posterior
from epijax.model.model import numbers_of
from epijax.model.parameters.drift import walk_of
from epijax.model.parameters.parameter import POOLED, Parameter, fitted_places
from epijax.study.files.file import Study
from epijax.study.setup import Setup

_WIDE = 4.0  # the sd of a logit: in a fit, it only keeps what a region says nothing about off its bounds
_SPREAD, _LOOSE_SPREAD = 1.0, 3.0  # the sd of the half-normal prior on a spread
_PRIOR_DRAWS = 2000


class Linked(NamedTuple):
    labels: list[str]  # of those that are shared or pooled, which are the first of the linked axes
    learnt: list[str]  # the other parameters that are linked
    common: Common
    regions: dict[str, LinkedRegion]


def is_joint(study: Study) -> bool:
    spec = study.spec
    tables = [spec.parameters, *(each.parameters for each in (*spec.without.values(), *(spec.with_ or {}).values()))]
    declared = numbers_of(study.model) if study.model else {}
    in_the_model = any(given.across for name, given in declared.items() if name not in spec.parameters)
    return in_the_model or any(entry.across for table in tables for entry in table.values())


def linked(setups: Mapping[str, Setup], with_usual_priors: bool) -> Linked:
    (first_name, first), regions = next(iter(setups.items())), {}
    across, learnt = _across(first), _without_priors(setups)
    for name, setup in setups.items():
        if setup.walks:
            raise InputError(
                f"{setup.walks[0]} is a smooth walk, and regions that have one are fitted alone. Remove `across`."
            )
        _check_alike(across, _across(setup), first_name, name)
        problem = setup.posterior if with_usual_priors else _widened(setup)
        axes = np.arange(problem.space.axes)
        regions[name] = LinkedRegion(
            problem, np.concatenate([axes[problem.space.spans[key]] for key in (*across, *learnt)])
        )
    problem, axes = regions[first_name].problem, regions[first_name].linked
    labels, drawn = [problem.space.labels[axis] for axis in axes], problem.prior_draws(_PRIOR_DRAWS, 0)[:, axes]
    scales = {name: _SPREAD for name, given in across.items() if given.across == POOLED} | dict.fromkeys(
        learnt, _LOOSE_SPREAD
    )
    names = [label.partition("[")[0] for label in labels]
    spreads = np.array([[name == other for other in scales] for name in names], float)
    common = Common(drawn.mean(axis=0), drawn.std(axis=0), spreads, np.array(list(scales.values())))
    return Linked([label for label, name in zip(labels, names, strict=True) if name in across], learnt, common, regions)


def _without_priors(setups: Mapping[str, Setup]) -> list[str]:
    """Name the regional parameters whose prior is learnt. The error in a fixed one would count once for each region."""
    each = [
        {
            name: len(fitted_places(given))
            for name, given in numbers_of(setup.model).items()
            if given.free and not (given.across or given.prior or given.drift or given.smoothness)
        }
        for setup in setups.values()
    ]
    return [name for name, levels in each[0].items() if all(other.get(name) == levels for other in each)]


def _widened(setup: Setup) -> Posterior:
    problem = setup.posterior
    prior = problem.prior
    is_unstated = np.pad(walk_of(setup.model).sd == 0, (0, problem.space.axes - problem.space.parameters))
    return replace(
        problem, prior=replace(prior, walk=prior.walk._replace(sd=np.where(is_unstated, _WIDE, prior.walk.sd)))
    )


def _across(setup: Setup) -> dict[str, Parameter]:
    return {name: given for name, given in numbers_of(setup.model).items() if given.across}


def _check_alike(one: Mapping[str, Parameter], other: Mapping[str, Parameter], *regions: str) -> None:
    where = " and ".join(regions)
    if not one or one.keys() != other.keys():
        raise InputError(f"{where} do not have the same parameters with `across`. Declare those under [parameters].")
    for name, given in one.items():
        if given.bounds != other[name].bounds:
            raise InputError(f"{name} is {given.across}, and has other bounds in {where}. Give it plain numbers.")
        if len(given.changes) != len(other[name].changes):
            raise InputError(
                f"{name} is {given.across}, and has a different number of steps in {where}. Give it `changes` that lie "
                "within every region's dates."
            )
