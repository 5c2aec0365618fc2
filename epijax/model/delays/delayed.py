"""`delayed(series, mean, sd)` in a model's outputs: its checks, and how far back it must look."""

from collections.abc import Mapping
from dataclasses import replace

from epijax.model.delays.convolution import DELAYED, LONGEST_REACH, reach_for
from epijax.model.equations import Equations
from epijax.model.expressions.formula import Formula, from_tree
from epijax.model.expressions.syntax import Call, ExpressionError, Node, rewrite
from epijax.model.parameters.parameter import Parameter
from epijax.model.parameters.ranges import at_corners


def names_in_delays(equations: Equations) -> set[str]:
    """Return the names that set the mean or the sd of a delay."""
    moments = (call.arguments[2:4] for each in equations.definitions.values() for call in each.calls(DELAYED))
    return equations.reads(name for pair in moments for tree in pair for name in from_tree(tree).names)


def with_reaches(equations: Equations, numbers: Mapping[str, Parameter]) -> Equations:
    """Give each call of `delayed` the days that it reaches back, as its first argument."""
    delaying = {name for name, written in equations.definitions.items() if written.calls(DELAYED)}
    starts = [written for _, written in equations.initial]
    solved = equations.reads([*equations.transfers, *equations.moves, *(n for each in starts for n in each.names)])
    if delaying & solved or any(written.calls(DELAYED) for written in starts):
        raise ExpressionError(
            "delayed() is for outputs and observations, and no flow or initial value can read it. "
            "Within a model, let people wait(mean, sd) in a compartment.",
            DELAYED,
        )

    def with_reach(node: Node) -> Node | None:
        if not (isinstance(node, Call) and node.name == DELAYED):
            return None
        moments = [from_tree(tree) for tree in node.arguments[1:3]]
        mean, sd = at_corners("A delay", moments, equations.definitions, numbers)
        if not (mean.min() >= 0 and sd.min() >= 0 and (reach := reach_for(mean, sd)) <= LONGEST_REACH):
            raise ExpressionError(
                f"A delay can have a mean of {mean.min():g} to {mean.max():g} days and an sd of {sd.min():g} to "
                f"{sd.max():g}. Neither may be negative, and it must be over within {LONGEST_REACH:,} days. "
                "Change their values or bounds.",
                DELAYED,
            )
        return Call(DELAYED, (float(reach), *(rewrite(argument, with_reach) for argument in node.arguments)))

    def reaching(part: tuple[tuple[str, Formula], ...]) -> tuple[tuple[str, Formula], ...]:
        return tuple(
            (name, replace(each, body=rewrite(each.body, with_reach)) if name in delaying else each)  # type: ignore[arg-type]
            for name, each in part
        )

    return replace(equations, formulas=reaching(equations.formulas), outputs=reaching(equations.outputs))
