"""A model whose rates are by the week or the year, written out by the day, which is what the solver counts."""

from dataclasses import replace

from epijax._errors import suggest
from epijax._time import UNIT_DAYS
from epijax.model.delays.convolution import DELAYED
from epijax.model.expressions.evaluation import shift_of
from epijax.model.expressions.syntax import Call, ExpressionError, Node, rewrite
from epijax.model.structure import Sketch


def days_in(unit: str | None) -> float:
    if unit not in (None, *UNIT_DAYS):
        raise ExpressionError(f"Rates cannot be per {unit!r}. {suggest(str(unit), UNIT_DAYS)}", "rates_per")
    return UNIT_DAYS[unit or "day"]


def by_the_day(sketch: Sketch, days: float) -> Sketch:
    """Return the sketch with daily rates. Formulas still read `t`, lags and flows in the unit of so many `days`."""

    def change(node: Node) -> Node | None:
        if node == "t":
            return Call("/", (node, days))
        if isinstance(node, Call) and node.name == "total":
            return node
        if isinstance(node, Call) and node.name == DELAYED and len(node.arguments) > 2:
            parts = (rewrite(argument, change) for argument in node.arguments)
            return Call(
                DELAYED, tuple(Call("*", pair) for pair in zip((1.0, days, days, 1 / days), parts, strict=False))
            )
        if shift := shift_of(node):
            node = Call(shift[0], (Call("-", ("t", Call("*", (days, rewrite(shift[1], change))))),))
            return Call("*", (days, node)) if shift[0] in sketch.flows else node
        return Call("*", (days, node)) if isinstance(node, str) and node in sketch.flows else None

    changed = sketch.everywhere(change)
    flows = {
        name: (*ends, rate if sketch.is_pulsed(name) else Call("/", (rate, days)))
        for name, (*ends, rate) in changed.flows.items()
    }
    return replace(changed, flows=flows, initial={name: rewrite(tree, change) for name, tree in sketch.initial.items()})  # type: ignore[arg-type]
