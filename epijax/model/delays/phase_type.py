"""`wait(mean, sd)` in a flow, written out as stages that give just that mean and sd.

Everyone passes the first stages, and then some of the rest. docs/methods.md has the equations.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epijax.model.equations import Equations
from epijax.model.expressions.formula import from_tree
from epijax.model.expressions.syntax import Call, ExpressionError, Node, parse, rewrite, unparse, walk
from epijax.model.parameters.parameter import Parameter
from epijax.model.parameters.ranges import at_corners, parameters_in
from epijax.model.structure import MOST_STAGES, Sketch, added, formulas_of, in_stages, is_factor, summing

WAIT = "wait"
_ROUNDING = 1e-9
_WIDEST = 30_000  # sds to a mean: the stages that a wider wait takes are lost in that rounding


def spread_name(compartment: str) -> str:
    """Name the formula for the wait's variance over the square of its mean."""
    return f"{WAIT}_{compartment}_spread"


def waited_in(compartment: str, equations: Equations) -> str:
    """Return the compartment of whose wait this one is a stage, or else this one."""
    whole = dict(equations.groups.stages).get(compartment, "") if equations.groups else compartment.rpartition("_")[0]
    return whole if spread_name(whole) in equations.definitions else compartment


def waits_in(tree: Node) -> Iterator[Call]:
    return (node for node in walk(tree) if isinstance(node, Call) and node.name == WAIT and len(node.arguments) > 1)


class _Stages(NamedTuple):
    """The stages of one wait, with their rates and chances as text in the names of `formulas`."""

    shared: int  # the stages that everyone passes
    rates: list[str]  # at which each stage is left
    further: list[str]  # the chance of passing 0, 1, 2 ... of the others, which are the last
    formulas: dict[str, str]


def with_waits(sketch: Sketch, numbers: Mapping[str, Parameter]) -> Sketch:
    for flow, (source, _, rate) in sketch.flows.items():
        if source is None and any(waits_in(rate)):
            raise ExpressionError(f"The flow {flow} has a wait() and no source. Name the compartment waited in.", flow)
    for name in list(sketch.compartments):
        calls = {call for source, _, rate in sketch.flows.values() if source == name for call in waits_in(rate)}
        if len(calls) > 1 or any(len(call.arguments) > 3 for call in calls):
            raise ExpressionError(
                f"Every way out of {name} must have the same wait(mean, sd). For waits that differ by outcome, give "
                "each outcome a compartment.",
                WAIT,
            )
        sketch = _written_out(sketch, name, calls.pop(), numbers) if calls else sketch
    return sketch


def _chain(name: str, call: Call, sketch: Sketch, numbers: Mapping[str, Parameter]) -> _Stages:
    least, most = _spreads(name, call, sketch, numbers)
    own, (mean, sd) = f"{WAIT}_{name}", (f"({unparse(tree)})" for tree in call.arguments[:2])
    spread, rate, chance, count = spread_name(name), f"{own}_rate", f"{own}_chance", math.ceil(1 / least - _ROUNDING)
    shared = math.floor(1 / most + _ROUNDING) if most - least < _ROUNDING else math.ceil(1 / most - _ROUNDING) - 1
    if shared == count:
        return _Stages(count, [rate] * count, ["1"], {spread: f"({sd} / {mean})^2", rate: f"{count} / {mean}"})
    if not shared:  # as wide as an exponential, or wider: a few pass a slow last stage
        count = max(2, count)
        formulas = {
            spread: f"max(1 / {count}, ({sd} / {mean})^2)",
            chance: f"2 / ({count**2} * {spread} - {count - 2})",
            rate: f"{count} / {mean}",
            f"{own}_slow": f"{rate} * {chance}",
        }
        return _Stages(count - 1, [*[rate] * (count - 1), f"{own}_slow"], [f"(1 - {chance})", chance], formulas)
    others, gap = count - shared, f"(1 - {shared} * {spread})"
    formulas = {
        spread: f"min({1 / shared - 1e-12}, max(1 / {count}, ({sd} / {mean})^2))",
        chance: f"({gap} + sqrt({gap} * (1 + {shared / others}))) / (1 + {others} * {spread})",
        rate: f"({shared} + {others} * {chance}) / {mean}",
    }
    for more in range(others + 1):
        factors = [f"{math.comb(others, more)}"]
        if more > 0:
            factors.append(f"{chance}^{more}")
        if more < others:
            factors.append(f"max(1e-12, 1 - {chance})^{others - more}")
        formulas[f"{own}_{more}_more"] = " * ".join(factors)
    return _Stages(shared, [rate] * count, [f"{own}_{more}_more" for more in range(others + 1)], formulas)


def _spreads(name: str, call: Call, sketch: Sketch, numbers: Mapping[str, Parameter]) -> tuple[float, float]:
    """Return the least and the most that the variance can be, over the square of the mean."""
    what = f"The wait in {name}"
    moments = [*map(from_tree, call.arguments[:2])]
    definitions = formulas_of(sketch.formulas)
    mean, sd = at_corners(what, moments, definitions, numbers)
    for read in (read for read in parameters_in(moments, definitions) if read in numbers):
        if numbers[read].prior and not numbers[read].bounds:
            raise ExpressionError(f"{what} depends on {read}, which has a prior and no bounds. Give it bounds.", read)
    if not mean.min() > 0:
        raise ExpressionError(f"{what} can have a mean of {mean.min():g}. Keep it above 0.", WAIT)
    if not (narrowest := np.min(sd / mean)) >= MOST_STAGES**-0.5:
        raise ExpressionError(
            f"{what} can have an sd of {narrowest:.2g} of its mean, which takes over {MOST_STAGES} stages. Keep the sd "
            f"above {MOST_STAGES**-0.5:.3f} of the mean, or write a fixed wait as the inflow lagged: infection(t - 5).",
            WAIT,
        )
    if not (widest := np.max(sd / mean)) < _WIDEST:
        raise ExpressionError(
            f"{what} can have an sd of {widest:.2g} times its mean. Keep the sd under {_WIDEST:,} times the mean.", WAIT
        )
    return narrowest**2, widest**2


def _swapped(tree: Node, old: Node, new: Node) -> Node:
    return rewrite(tree, lambda node: new if node == old else None)


def _check_shares(name: str, call: Call, sketch: Sketch, numbers: Mapping[str, Parameter]) -> None:
    """Refuse outflows that do not take everyone who ends the wait somewhere."""
    exits = {flow: rate for flow, (source, _, rate) in sketch.flows.items() if source == name}
    for flow, rate in exits.items():
        counted = [node for node in walk(rate) if node in (call, name)]
        if len(counted) != 1 or not is_factor(counted[0], rate):
            raise ExpressionError(
                f"People wait in {name}, so its outflow {flow} must be a share times {unparse(call)}, or a rate times "
                f"{name}, and not {unparse(rate)}.",
                flow,
            )
    shares = [_swapped(rate, call, 1.0) for rate in exits.values() if any(waits_in(rate))]
    total, definitions = from_tree(added(shares)), formulas_of(sketch.formulas)
    # Two sets of any numbers, also for what changes in time, tell whether the sum is always 1.
    for shift in (0.0, 0.3):
        known = {
            read: given
            if (given := numbers.get(read)) and not (given.changes or given.daily or given.bounds or given.prior)
            else Parameter(0.2 + shift + 0.01 * index)
            for index, read in enumerate(parameters_in([total], definitions))
        }
        if not np.abs(at_corners(WAIT, [total], definitions, known) - 1).max() < 1e-6:
            raise ExpressionError(
                f"The shares of those who end their wait in {name} do not always add up to 1: {total.text}. "
                f"Write them as in p * {unparse(call)} and (1 - p) * {unparse(call)}.",
                WAIT,
            )


def _written_out(sketch: Sketch, name: str, call: Call, numbers: Mapping[str, Parameter]) -> Sketch:
    chain = _chain(name, call, sketch, numbers)
    _check_shares(name, call, sketch, numbers)
    stages = sketch.stages_of(name, len(chain.rates))
    fork = stages[chain.shared - 1]
    outflow = {stage: f"{r} * {stage}" for stage, r in zip(stages, chain.rates, strict=True)}
    ending = {stages[-1]: outflow[stages[-1]]}
    if fork != stages[-1]:
        ending[fork] = f"{chain.further[0]} * {outflow[fork]}"
    flows: dict[str, tuple[str | None, str | None, Node]] = {}
    parts: dict[str, list[str]] = {}
    for flow, (source, target, rate) in sketch.flows.items():
        target = stages[0] if target == name else target
        if source != name:
            flows[flow] = (source, target, rate)
            continue
        counted, by_stage = (call, ending) if any(waits_in(rate)) else (name, {stage: stage for stage in stages})
        parts[flow] = [f"{flow}_from_{stage}" for stage in by_stage]
        for part, (stage, people) in zip(parts[flow], by_stage.items(), strict=True):
            flows[part] = (stage, target, _swapped(rate, counted, parse(people)))
    for stage, following in zip(stages, stages[1:], strict=False):  # noqa: RUF007
        if stage != fork:
            flows[f"{stage}_onward"] = (stage, following, parse(outflow[stage]))
    for more, chance in enumerate(chain.further[1:], 1):
        flows[f"{fork}_to_{stages[-more]}"] = (fork, stages[-more], parse(f"{chance} * {outflow[fork]}"))
    held = _occupancy(name, chain, unparse(call.arguments[2]) if call.arguments[2:] else "0")
    formulas = {key: parse(text) for key, text in (chain.formulas | held).items()}
    formulas |= {flow: added(each) for flow, each in parts.items()} | {f"{WAIT}_{name}_held": added(list(held))}
    if taken := formulas.keys() & sketch.formulas.keys():
        raise ExpressionError(f"{min(taken)!r} names both a formula and a part of a wait. Rename one.", min(taken))
    shares = [Call("/", (key, f"{WAIT}_{name}_held")) for key in held]
    picks = sketch.picks | {part: sketch.picks[flow] for flow in parts if flow in sketch.picks for part in parts[flow]}
    whole = in_stages(
        replace(sketch, flows=flows, formulas=sketch.formulas | formulas, picks=picks), name, stages, shares
    )
    return whole.everywhere(summing(parts))


def _occupancy(name: str, chain: _Stages, growth: str) -> dict[str, str]:
    """Return formulas for how many each stage holds, in proportion, if arrivals have long grown at that rate."""
    keys = [f"{WAIT}_{name}_held_{stage}" for stage in range(1, len(chain.rates) + 1)]
    # A decline faster than a stage empties has no such state.
    emptying = [f"max({rate} + ({growth}), {rate} / 2)" for rate in chain.rates]
    first, fork, found = chain.rates[0], keys[chain.shared - 1], {}
    for index, key in enumerate(keys):
        if index < chain.shared:
            found[key] = f"({first} / {emptying[0]})^{index}"
        else:
            onward = f" + {keys[index - 1]}" if index > chain.shared else ""
            found[key] = f"{first} * ({chain.further[len(keys) - index]} * {fork}{onward}) / {emptying[index]}"
    return found
