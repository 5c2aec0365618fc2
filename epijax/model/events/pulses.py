"""Pulses: people who move at one moment. They are written out as flows are, and then set apart from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from epijax.model.equations import Equations, Pulse, Timing
from epijax.model.events.calendar import DeclaredPulse, FlowLike
from epijax.model.expressions.formula import TOTAL, formula, from_tree
from epijax.model.expressions.syntax import Call, ExpressionError, Node
from epijax.model.structure import MOVED, Sketch, added, is_factor, is_move_of, with_factor

_NOBODY = 1e-12  # people


def moves_of(pulse: DeclaredPulse) -> dict[str, FlowLike]:
    """Return a pulse's moves, under the names that they have as flows."""
    return {f"{pulse.name}{MOVED}_{number}": move for number, move in enumerate(pulse.moves, 1)}


def time_formulas(pulse: DeclaredPulse, unit_days: float) -> dict[str, str]:
    return {f"{pulse.name}_time_{number}": text for number, text in enumerate(pulse.times(unit_days), 1)}


def staged_around_pulses(sketch: Sketch, stage: Callable[[Sketch], Sketch]) -> Sketch:
    """Write out stages by a function `stage` that knows only flows. A pulse takes from every stage alike."""
    moves = {name: flow for name, flow in sketch.flows.items() if sketch.is_pulsed(name)}
    others = {name: flow for name, flow in sketch.flows.items() if name not in moves}
    amounts = {name: amount for name, (*_, amount) in moves.items()}
    staged = stage(replace(sketch, flows=others, formulas=sketch.formulas | amounts))
    flows, picks, formulas = dict(staged.flows), dict(staged.picks), dict(staged.formulas)

    def stages_in(whole: str | None) -> list[str]:
        return [part for part, of in staged.stages.items() if of == whole]

    for name, (source, target, _) in moves.items():
        amount, entry = formulas.pop(name), next(iter(stages_in(target)), target)
        if not stages_in(source):
            flows[name] = (source, entry, amount)
        for part in stages_in(source):
            flows[f"{name}_{part}"] = (part, part if source == target else entry, _share(amount, str(source), part))
            if name in picks:
                picks[f"{name}_{part}"] = picks[name]
    return replace(staged, flows=flows, picks=picks, formulas=formulas)


def _share(amount: Node, whole: str, stage: str) -> Node:
    if is_factor(whole, amount):
        return with_factor(amount, whole, stage)
    return Call("*", (amount, Call("/", (stage, Call("max", (whole, _NOBODY))))))


def with_pulses_apart(equations: Equations, declared: Sequence[DeclaredPulse], unit_days: float) -> Equations:
    """Take the pulses' moves out of the flows. The people that each asks for become a formula of its name."""
    pulses, formulas = [], dict(equations.formulas)
    for pulse in declared:
        own = [flow for flow in equations.flows if is_move_of(pulse.name, flow.name)]
        formulas |= {move.name: move.rate for move in own}
        formulas.setdefault(TOTAL + pulse.name, from_tree(added([TOTAL + move.name for move in own])))
        timings = map(Timing, time_formulas(pulse, unit_days), pulse.times(unit_days).values())
        moves = tuple(replace(move, rate=replace(formula(move.name), text=move.rate.text)) for move in own)
        pulses.append(Pulse(pulse.name, moves, tuple(timings), pulse.cycle))
    moved = {move.name for pulse in pulses for move in pulse.moves}
    flows = tuple(flow for flow in equations.flows if flow.name not in moved)
    return replace(equations, flows=flows, formulas=tuple(formulas.items()), pulses=tuple(pulses))


def check_pulse_names(declared: Sequence[DeclaredPulse], others: Mapping[str, str]) -> None:
    """Refuse a name that a pulse needs. `others` has each of the model's other names, with what it is."""
    for pulse in declared:
        needed = {pulse.name, TOTAL + pulse.name, *time_formulas(pulse, 1)}
        for name in (name for name in others if name in needed or is_move_of(pulse.name, name)):
            raise ExpressionError(
                f"{name!r} names {others[name]}, and the pulse {pulse.name} needs it. Rename one.", name
            )


def check_times(equations: Equations) -> None:
    for pulse in equations.pulses:
        for timing in pulse.timings:
            if moving := equations.reads([timing.first]) & equations.moving:
                raise ExpressionError(
                    f"The time of the pulse {pulse.name} depends on {min(moving)}. Use a date, a day or a parameter.",
                    pulse.name,
                )
            if any(set(equations.axes_of(timing.first)) - set(equations.axes_of(move.name)) for move in pulse.moves):
                raise ExpressionError(
                    f"The time of the pulse {pulse.name} differs by group, and one of its moves does not. "
                    "Take one group's time, as in day[old], or write a pulse for each.",
                    pulse.name,
                )
