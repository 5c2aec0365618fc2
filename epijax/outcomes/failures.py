"""A failed solve in words: the flow or the output, the operation, the day, and the remedy that fits."""

import math
from datetime import timedelta

import pandas as pd

from epijax._errors import optional
from epijax._wording import day as dated
from epijax.model.expressions.blame import Blame, Cause
from epijax.model.expressions.syntax import Call, Node, parse, rewrite, unparse, walk
from epijax.model.groups.operations import DIVISOR, OWN, SPREAD
from epijax.model.model import Model, equations_of, written_flows
from epijax.model.parameters.schedule import Values
from epijax.solve.failure import failure_of

_FLOOR = "Keep that number from falling below 0, as with max(0, ...)."
_ABOVE_ZERO = "Keep that number above 0, as with max(1e-9, ...)."
_WORDS = {
    Cause.NEGATIVE_ROOT: ("takes the square root of a negative number", _FLOOR),
    Cause.NEGATIVE_POWER: ("takes a fractional power, or root, of a negative number", _FLOOR),
    Cause.NEGATIVE_LOG: ("takes the log of a negative number", _ABOVE_ZERO),
    Cause.LOG_OF_ZERO: ("takes the log of zero", _ABOVE_ZERO),
    Cause.POWER_OF_ZERO: ("raises zero to a negative power", _ABOVE_ZERO),
    Cause.DIVISION: ("divides by zero", "Keep the divisor away from 0, as with max(1e-9, ...)."),
    Cause.OVERFLOW: ("overflows", "The result is too large for a number to hold: cap it, as with min(..., 100)."),
    Cause.FUNCTION: ("has a Python function whose result is not finite", "Keep its arguments where it is defined."),
    Cause.RUNAWAY: ("grows without limit, and overflows", "Lower its rate, or give it something that runs out."),
    Cause.TOO_FAST: ("is too fast for the solver's step", "Lower its rate, or narrow the bounds of its parameters."),
}


def why_not_finite(model: Model, values: Values, dates: pd.DatetimeIndex, steps: int) -> str | None:
    """Say why a solve failed. Return None if it is finite on all these dates, or no one operation is at fault."""
    failure = None
    with optional("The search for the cause", []):  # a user's function may take no NumPy arrays
        failure = failure_of(model, values, len(dates) - 1, steps)
    if failure is None:
        return None
    day, blame = math.floor(failure.time), failure.blame
    does, remedy = _WORDS[blame.cause]
    equations = equations_of(model)
    if blame.cause == Cause.TOO_FAST and not equations.lags:
        remedy += " Or set stiff = true under [model]."
    when = f"{'on' if day == failure.time else 'after'} day {day:,} ({dated(dates[0] + timedelta(day))})"
    group = equations.where(blame.path[0], blame.cell) if blame.cell else ""
    return f"The solve failed {when}: {_subject(model, blame.path[0])}{group} {does}{_place(model, blame)}. {remedy}"


def _subject(model: Model, name: str) -> str:
    equations = equations_of(model)
    if name in equations.compartments:
        return f"the initial value of {name}"
    for pulse in (pulse for pulse in equations.pulses if name in equations.moves_of(pulse.name)):
        return f"the pulse {pulse.name}"
    if name not in equations.transfers:
        return f"the output {name}"
    # Stages and groups split a flow into parts that are named after it, and add flows of their own.
    if written := [flow for flow in model.flows if name == flow or name.startswith(f"{flow}_")]:
        return f"the flow {max(written, key=len)}"
    return f"the passage through {equations.transfers[name].source}"


def _place(model: Model, blame: Blame) -> str:
    """Name the operation, if it stands so in the user's own text, and the formula that holds it."""
    is_quoted = blame.operation is not None and (blame.cause == Cause.FUNCTION or _text(blame) in _parts(model))
    named = [name for name in blame.path[1:] if name in (*model.parameters, *model.flows, *model.outputs)]
    operation = f", in {_text(blame)}" if is_quoted else ""
    return operation + (f", in the formula for {named[-1]}" if named else "")


def _text(blame: Blame) -> str:
    def plain(node: Node) -> Node | None:
        is_added = isinstance(node, Call) and node.name in (DIVISOR, OWN, SPREAD)
        return rewrite(node.arguments[0], plain) if isinstance(node, Call) and is_added else None

    return "" if blame.operation is None else unparse(rewrite(blame.operation, plain))


def _parts(model: Model) -> set[str]:
    rates = (rate for *_, rate in written_flows(model).values())
    written = (*rates, *model.parameters.values(), *model.outputs.values(), *model.initial.values())
    return {unparse(node) for text in written if isinstance(text, str) for node in walk(parse(text))}
