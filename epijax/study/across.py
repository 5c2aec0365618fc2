"""Parameters that regions share or pool: which they are, and each region's problem with them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epijax._errors import InputError
from epijax._time import stamp
from epijax.infer.pooling.hyperprior import Common, common_of
from epijax.infer.pooling.regional import LinkedRegion
from epijax.infer.problem import Posterior
from epijax.model.expressions.syntax import Call, names_in, walk
from epijax.model.model import equations_of, numbers_of
from epijax.model.parameters.drift import drifting, walk_of
from epijax.model.parameters.parameter import POOLED, SHARED, Parameter, fitted_groups, fitted_places, levels_of
from epijax.model.stiffness import stable_steps
from epijax.study.files.file import Study
from epijax.study.setup import Setup

_WIDE = 4.0  # the sd of a logit: in a fit, it only keeps what a region says nothing about off its bounds
_SPREAD, _LOOSE_SPREAD = 1.0, 3.0  # the sd of the half-normal prior on a spread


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


def linked(setups: Mapping[str, Setup], with_usual_priors: bool, learns_the_assumed: bool = False) -> Linked:
    """Link the regions. Beside a smooth walk, what is only assumed has one value in all, unless it is to be learnt."""
    (first_name, first), regions = next(iter(setups.items())), {}
    across, learnt = _across(first), _without_priors(setups)
    assumed = [] if learns_the_assumed else _assumed_in_all(setups)
    _check_shared_walks(first)
    for name, setup in setups.items():
        _check_alike(first, setup, f"{first_name} and {name}")
        problem = setup.posterior if with_usual_priors else _widened(setup)
        regions[name] = LinkedRegion(
            replace(problem, prior=replace(problem.prior, assumed=())),
            np.concatenate([_linked_axes(setup, key) for key in (*across, *learnt, *assumed)]),
            bool(setup.walks) or (bool(drifting(setup.model)) and _is_of_logs(problem)),
            bool(setup.walks),
            stable_steps(setup.model, setup.assumed),
        )
    region = regions[first_name]
    labels = [region.problem.space.labels[axis] for axis in region.linked]
    scales = {name: _SPREAD for name, given in across.items() if given.across == POOLED} | dict.fromkeys(
        learnt, _LOOSE_SPREAD
    )
    names = [label.partition("[")[0] for label in labels]
    spreads = np.array([[name == other for other in scales] for name in names], float)
    common = common_of(region.problem, region.linked, spreads, np.array(list(scales.values())), np.isin(names, assumed))
    return Linked([label for label, name in zip(labels, names, strict=True) if name in across], learnt, common, regions)


def about_linked_times(setups: Sequence[Setup]) -> list[str]:
    """Warn where regions have a time in common, though each counts it from a start of its own."""
    if len({setup.observed.start for setup in setups}) < 2:
        return []
    equations = equations_of(setups[0].model)
    trees = (each.body for each in equations.definitions.values() if not callable(each.body))
    compared = (
        names_in(node) for tree in trees for node in walk(tree) if isinstance(node, Call) and node.name[0] in "<>"
    )
    timed = equations.reads(name for names in compared if "t" in names for name in names)
    timed |= equations.reads(timing.first for pulse in equations.pulses for timing in pulse.timings)
    return [
        f"The regions start on different days, and each counts {name} from its own start, so its common value is no "
        "one date. If it should be, give them one start with --start."
        for name in _across(setups[0])
        if name in timed
    ]


def _is_of_logs(problem: Posterior) -> bool:
    """Say whether the likelihood is one of positive means alone, in whose logs a walk is linearised."""
    return not any(counts.is_signed or counts.over is not None for counts in problem.observations.counts)


def shared_walks(setup: Setup) -> dict[str, Parameter]:
    return {name: given for name, given in drifting(setup.model).items() if given.across == SHARED}


def _linked_axes(setup: Setup, name: str) -> np.ndarray:
    """Return a parameter's axes, or those of day 0 if it goes on from there by a walk in each region."""
    given, span = numbers_of(setup.model)[name], setup.posterior.space.spans[name]
    return np.arange(span.start, span.start + fitted_groups(given) if _walks_apart(given) else span.stop)


def _walks_apart(given: Parameter) -> bool:
    return bool(given.drift) and given.across == POOLED


def _assumed_in_all(setups: Mapping[str, Setup]) -> list[str]:
    """Name the parameters that every region assumes alike, such as a disease's generation time."""
    each = [
        {
            name: (given.prior, given.bounds, levels_of(given).tolist())
            for name, given in numbers_of(setup.model).items()
            if name in setup.assumed and not given.across
        }
        for setup in setups.values()
    ]
    return [name for name, stated in each[0].items() if all(other.get(name) == stated for other in each)]


def _without_priors(setups: Mapping[str, Setup]) -> list[str]:
    """Name the regional parameters whose prior is learnt. The error in a fixed one would count once for each region."""
    each = [
        {
            name: len(fitted_places(given))
            for name, given in numbers_of(setup.model).items()
            if given.free and not (given.across or given.prior or given.drift or given.smoothness)
            if not any(walk.drift == name for walk in drifting(setup.model).values())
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


def _check_shared_walks(setup: Setup) -> None:
    for name, given in shared_walks(setup).items():
        if setup.stochastic:
            raise InputError(
                f"In a stochastic run, the walk of {name} is part of each region's own chance, and cannot be shared. "
                'Make it across = "pooled", or leave out --stochastic.'
            )
        roughness = numbers_of(setup.model).get(str(given.drift))
        if roughness and roughness.free and roughness.across != SHARED:
            raise InputError(
                f'{name} is one walk for all regions, and so has one sd. Give {given.drift} across = "shared" too, '
                "or fix it."
            )


def _check_alike(first: Setup, second: Setup, where: str) -> None:
    one, other = _across(first), _across(second)
    if not one or one.keys() != other.keys():
        raise InputError(f"{where} do not have the same parameters with `across`. Declare those under [parameters].")
    for name, given in one.items():
        if given.bounds != other[name].bounds:
            raise InputError(f"{name} is {given.across}, and has other bounds in {where}. Give it plain numbers.")
        if name in shared_walks(first):
            _check_one_walk(name, first, second, where)
        elif len(given.changes) != len(other[name].changes) and not _walks_apart(given):
            raise InputError(
                f"{name} is {given.across}, and has a different number of steps in {where}. Give it `changes` that lie "
                "within every region's dates."
            )


def _check_one_walk(name: str, first: Setup, second: Setup, where: str) -> None:
    spans = [f"{stamp(each.dates[0])} to {stamp(each.dates[each.today])}" for each in (first, second)]
    if spans[0] != spans[1]:
        raise InputError(
            f"{name} is one walk for all regions, and {where} have other dates: {spans[0]}, and {spans[1]}. Give "
            f'--start and --until dates that all of them cover, or make it across = "pooled".'
        )
    one, other = (numbers_of(each.model)[name] for each in (first, second))
    if one.changes != other.changes:
        raise InputError(f"{name} is one walk for all regions, and has other `changes` in {where}. Give it dates.")
    if one.reversion and not np.array_equal(one.value, other.value):
        raise InputError(
            f"{name} is one walk for all regions, and reverts to other values in {where}. Give it a number."
        )
