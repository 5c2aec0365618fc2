"""Parameters that regions share or pool: which they are, and each region's problem with them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epijax._errors import InputError
from epijax.infer.pooling.gaussian import Common
from epijax.infer.pooling.regional import Region
from epijax.infer.posterior import prior_draws
from epijax.model.drift import walk_of
from epijax.model.model import numbers_of
from epijax.model.parameter import POOLED, Parameter
from epijax.study.file import Study
from epijax.study.setup import Setup

_WIDE = 4.0  # the sd of a logit: in a fit, it only keeps what a region says nothing about off its bounds
_PRIOR_DRAWS = 2000


class Linked(NamedTuple):
    labels: list[str]  # of the common values
    common: Common
    regions: dict[str, Region]


def is_joint(study: Study) -> bool:
    spec = study.spec
    tables = [spec.parameters, *(each.parameters for each in (*spec.without.values(), *(spec.with_ or {}).values()))]
    declared = numbers_of(study.model) if study.model else {}
    own = [given for name, given in declared.items() if name not in spec.parameters]
    return any(each.across for each in (*own, *(entry for table in tables for entry in table.values())))


def linked(setups: Mapping[str, Setup], with_usual_priors: bool) -> Linked:
    (first_name, first), regions = next(iter(setups.items())), {}
    across = _across(first)
    for name, setup in setups.items():
        if setup.walks:
            raise InputError(
                f"{setup.walks[0]} is a smooth walk, and regions that have one are fitted alone. Remove `across`."
            )
        _check_alike(across, _across(setup), first_name, name)
        problem = setup.posterior()
        assert (prior := problem.prior) is not None
        if not with_usual_priors:
            is_unstated = np.pad(walk_of(setup.model).sd == 0, (0, problem.space.axes - problem.space.parameters))
            problem = replace(
                problem, prior=replace(prior, walk=prior.walk._replace(sd=np.where(is_unstated, _WIDE, prior.walk.sd)))
            )
        spans = problem.space.spans
        regions[name] = Region(
            problem, np.concatenate([np.arange(spans[key].start, spans[key].stop) for key in across])
        )
    one = regions[first_name]
    labels, drawn = (
        [one.problem.space.labels[axis] for axis in one.linked],
        prior_draws(one.problem, _PRIOR_DRAWS, 0)[:, one.linked],
    )
    pooled = [name for name, given in across.items() if given.across == POOLED]
    spreads = np.array([[label.partition("[")[0] == name for name in pooled] for label in labels], float)
    return Linked(labels, Common(drawn.mean(axis=0), drawn.std(axis=0), spreads), regions)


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
