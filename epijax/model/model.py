"""The description of a model from which everything else is derived."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from epijax._arrays import is_traced
from epijax._errors import InputError, suggest
from epijax.model.checks import check, check_name
from epijax.model.delays.delayed import with_reaches
from epijax.model.delays.phase_type import waits_in, with_waits
from epijax.model.equations import Equations, Transfer
from epijax.model.events.calendar import DeclaredPulse, FlowLike, PulseLike, declared_pulse
from epijax.model.events.pulses import (
    check_pulse_names,
    check_times,
    moves_of,
    staged_around_pulses,
    time_formulas,
    with_pulses_apart,
)
from epijax.model.expressions.evaluation import CONSTANTS
from epijax.model.expressions.formula import OF_A_FUNCTION, Formula, FormulaLike, Lag, formula, from_tree
from epijax.model.expressions.syntax import LABELS, Call, ExpressionError, Node, as_meant, parse
from epijax.model.groups.by_label import matched
from epijax.model.groups.dimensions import POPULATION, Groups, declared_groups
from epijax.model.groups.equations import axes_of_compartments, equations_in_groups, staged_in_groups
from epijax.model.groups.initial import REST
from epijax.model.groups.readout import shown_names
from epijax.model.groups.strata import as_a_dimension, by_stratum
from epijax.model.parameters.parameter import Parameter, structures_of, value_of, with_tree_flat
from epijax.model.parameters.priors import reach
from epijax.model.parameters.schedule import Value
from epijax.model.parameters.trees import is_tree
from epijax.model.structure import MOVED, Sketch, expanded, tree_of
from epijax.model.units import by_the_day, days_in

_END = rf"\s*(\w*(?: *{LABELS})?)\s*"
_ARROW = re.compile(rf"{_END}(?:->|→){_END}:(.*)", re.DOTALL)

_NEVER = 1e9  # the day of a pulse that has a date, until a study gives day 0 one

ParameterLike = Parameter | FormulaLike


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Compartments, in people, and the named flows between them, in people a day.

    Wherever a formula is expected, give text, a number, or a pure JAX function whose arguments
    name what it reads: compartments, parameters, flows, `t`, or `total_<flow>`.

    Args:
        compartments: Their names. The first holds whoever of the population `N` is in no other.
        flows: Each as `"S -> I: beta * S * I / N"` or as `("S", "I", formula)`. In text,
            `I(t - 5)` is a lagged state and `infection(t - 5)` a lagged flow. Leave an end empty for
            births and departures. `"E -> I: wait(5, 2)"` is a wait with that mean and sd.
        parameters: Each as a `Parameter`, a fixed number, a formula, or a pytree for Python functions to read.
        initial: Compartments on day 0, and before it. Those left out are empty.
        outputs: Formulas to report or to compare with data. `total(flow)` is a running total, and
            `delayed(series, mean, sd)` is a series as it is seen after a delay.
        lags: Lagged states and flows for Python functions to read, as `name: (compartment or flow, days)`.
        stages: How many stages a compartment has. Its waiting time is then Erlang, with the same mean.
        dimensions: The labels of the groups of each, as `{"age": ["young", "old"]}`. Compartments are then arrays,
            and a function gets each with an axis for every dimension in turn, of length 1 where it has none.
        along: The dimensions of any compartment that does not have them all.
        strata: A short way to one dimension: its groups, with their shares of the population. In a flow, each name
            means the group's own, and a parameter `x` means `x_<group>` where that is declared.
        contacts: Row i, column j is how often one person of group i meets people of group j.
            `contact(I / N)` sums over j with these weights, and `sum(...)` without.
        infected: The compartments that carry infection, if the flows do not make it plain.
        undetected: The compartments that surveillance does not see.
        descriptions: Plain words for any name, for reports.
        name: What reports call the model.
        rates_per: "week", "month" or "year", if flows, `t` and lags are in that unit and not in days.
        stiff: Whether to use an implicit solver. By default, if a rate can be very fast and there are no lags.
        pulses: People who move at one moment, each as `{"move": "S -> V: 0.6 * S", "on": 30, "every": "year"}`.
            `move` is one or a list, written as flows are, in people. `on` is a day, a date, a formula of
            parameters, or a list of those. `every` is optional: a number of days, "week", "month" or "year".

    Example:
        >>> sir = Model(
        ...     compartments=["S", "I", "R"],
        ...     flows={"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"},
        ...     parameters={"N": 1000, "beta": Parameter(0.5, bounds=(0, 3)), "gamma": 0.2},
        ...     initial={"I": 1},
        ... )
    """

    _: KW_ONLY
    compartments: Sequence[str] = ()
    flows: Mapping[str, FlowLike] = field(default_factory=dict)
    parameters: Mapping[str, ParameterLike] = field(default_factory=dict)
    initial: Mapping[str, FormulaLike] = field(default_factory=dict)
    outputs: Mapping[str, FormulaLike] = field(default_factory=dict)
    lags: Mapping[str, tuple[str, FormulaLike]] = field(default_factory=dict)
    stages: Mapping[str, int] = field(default_factory=dict)
    strata: Mapping[str, float] = field(default_factory=dict)
    contacts: Sequence[Sequence[float]] = ()
    infected: Sequence[str] = ()
    undetected: Sequence[str] = ()
    descriptions: Mapping[str, str] = field(default_factory=dict)
    name: str = "model"
    rates_per: str | None = None
    stiff: bool | None = None
    dimensions: Mapping[str, Sequence[str]] = field(default_factory=dict)
    along: Mapping[str, Sequence[str]] = field(default_factory=dict)
    pulses: Mapping[str, PulseLike] = field(default_factory=dict)
    _equations: Equations = field(init=False)
    _numbers: dict[str, Parameter] = field(init=False)

    def __post_init__(self) -> None:
        try:
            self._derive()
        except ExpressionError as error:
            if not self.pulses:
                raise
            raise _in_terms_of_pulses(error, self.pulses) from None

    def _derive(self) -> None:
        groups = declared_groups(self.dimensions, self.strata)
        written = {name: given for name, given in self.parameters.items() if _is_a_formula(given)}
        numbers = {
            name: matched(
                name, with_tree_flat(name, given if isinstance(given, Parameter) else Parameter(given)), groups
            )
            for name, given in self.parameters.items()
            if name not in written
        }
        if self.along and not self.dimensions:
            raise ExpressionError("`along` is for a model that has `dimensions`. Declare them.", "along")
        if self.lags and days_in(self.rates_per) != 1:
            raise InputError("`lags` are in days, for Python functions. With `rates_per`, write a lag as I(t - 2).")
        pulses = self._checked_pulses()
        for pulse in pulses:
            written |= time_formulas(pulse, days_in(self.rates_per))
        written |= {pulse.day_name: _NEVER for pulse in undated(self)}
        equations = with_pulses_apart(self._written(written, numbers, groups, pulses), pulses, days_in(self.rates_per))
        lags = {name: Lag(of, formula(delay)) for name, (of, delay) in self.lags.items()}
        for each in (
            *(flow.rate for flow in equations.flows),
            *equations.definitions.values(),
            *dict(equations.initial).values(),
        ):
            lags.update(each.lags)
        if groups := equations.groups:
            groups = groups.knowing({name: groups.axes_of(lag.of) for name, lag in lags.items()})
        equations = replace(equations, lags=tuple(lags.items()), is_stiff=bool(self.stiff), groups=groups)
        undefined = names_read(equations) - {*numbers, *equations.definitions, *equations.moving}
        constants = tuple((name, formula(value)) for name, value in CONSTANTS.items() if name in undefined)
        equations = replace(equations, formulas=equations.formulas + constants)
        if not self.compartments and not equations.outputs:
            raise InputError("The model is empty. Give it compartments and flows, or a curve as an output.")
        check(equations, numbers)
        check_times(equations)
        if structures := structures_of(numbers):
            equations = equations.with_trees(structures)
        for name in self.undetected:
            if name not in self.compartments:
                raise InputError(f"The undetected {name!r} is no compartment. {suggest(name, self.compartments)}")
        if self.stiff and equations.lags:
            raise ExpressionError("The solver for stiff models takes no lags. Remove them, or `stiff`.", "stiff")
        object.__setattr__(self, "_equations", with_reaches(equations, numbers))
        object.__setattr__(self, "_numbers", numbers)

    def _checked_pulses(self) -> list[DeclaredPulse]:
        for name in self.pulses:
            check_name(name, "a pulse")
        pulses = declared_pulses(self.pulses)
        kinds = {"a compartment": self.compartments, "a flow": self.flows}
        kinds |= {"a parameter": self.parameters, "an output": self.outputs}
        check_pulse_names(pulses, {name: kind for kind, names in kinds.items() for name in names})
        return pulses

    def _written(
        self,
        written: Mapping[str, Any],
        numbers: Mapping[str, Parameter],
        groups: Groups | None,
        pulses: Sequence[DeclaredPulse],
    ) -> Equations:
        """Return the equations, with no lags yet."""
        for name in self.compartments:
            check_name(name, "a compartment")
        ends = written_flows(self)
        ends |= {name: ends_and_rate(name, move) for pulse in pulses for name, move in moves_of(pulse).items()}
        parts, days = (written, self._initial(numbers), self.outputs), days_in(self.rates_per)
        has_waits = any(isinstance(rate, str) and any(waits_in(parse(rate))) for *_, rate in ends.values())
        if not ((is_rewritten := self.stages or self.strata or has_waits or days != 1) or groups):
            flows = tuple(
                Transfer(name, source, target, formula(rate)) for name, (source, target, rate) in ends.items()
            )
            formulas, initial, outputs = (tuple((n, formula(given)) for n, given in part.items()) for part in parts)
            return Equations(tuple(self.compartments), flows, formulas, (), initial, outputs, tuple(self.infected))
        functions: dict[str, Formula] = {}

        def tree(name: str, given: FormulaLike) -> Node:
            # Stages and waits leave a parameter's formula as it is, so a function may stand for that.
            is_kept = not is_rewritten or (name in written and days == 1 and not self.strata)
            if not ((callable(given) and is_kept) or is_traced(given)):
                return tree_of(given)
            functions[key := re.sub(r"\W+", "_", OF_A_FUNCTION + name)] = formula(given)
            return key

        def staged(sketch: Sketch) -> Sketch:
            return staged_around_pulses(sketch, lambda flowing: with_waits(expanded(flowing, self.stages), numbers))

        trees = [{name: tree(name, given) for name, given in part.items()} for part in parts]
        rates = {name: (source, target, tree(name, rate)) for name, (source, target, rate) in ends.items()}
        sketch = Sketch(list(self.compartments), rates, trees[0], trees[1], trees[2], list(self.infected))
        sketch = replace(sketch, pulses=tuple(self.pulses))
        if groups is None:
            equations = (staged(sketch) if days == 1 else by_the_day(staged(sketch), days)).equations()
            return replace(equations, formulas=(*equations.formulas, *functions.items()))
        if self.strata:
            arrays = [name for name, given in numbers.items() if given.along]
            sketch = as_a_dimension(sketch, self.strata, self.contacts, numbers, arrays)
            groups = replace(groups, population=by_stratum(POPULATION))
        elif len(self.contacts):
            raise ExpressionError("With `dimensions`, a matrix is a parameter. Declare `contacts` there.", "contacts")
        elif self._fills_the_first(numbers):
            sketch.initial[self.compartments[0]] = Call(REST, (), tuple(self.compartments[1:]))
        along = axes_of_compartments(self.compartments, self.along, groups)
        sketch = staged_in_groups(sketch, groups, along, numbers, staged)
        lagged = {name: of for name, (of, _) in self.lags.items()}
        return equations_in_groups(
            sketch if days == 1 else by_the_day(sketch, days), groups, along, numbers, functions, lagged
        )

    def _fills_the_first(self, numbers: Mapping[str, Parameter]) -> bool:
        sizes = (POPULATION, *(f"{POPULATION}_{group}" for group in self.strata))
        has_size = any(name in numbers for name in sizes) or bool(self.dimensions and POPULATION in self.parameters)
        return has_size and bool(self.compartments) and self.compartments[0] not in self.initial

    def _initial(self, numbers: Mapping[str, Parameter]) -> dict[str, FormulaLike]:
        initial: dict[str, FormulaLike] = {**dict.fromkeys(self.compartments, 0.0), **self.initial}
        if self._fills_the_first(numbers):
            initial[self.compartments[0]] = " - ".join([POPULATION, *self.compartments[1:]])
        return initial

    def with_parameters(self, **parameters: ParameterLike) -> "Model":
        """Return a copy in which these parameters are declared anew. A formula may bring in new ones."""
        changed = replace(self, parameters={**self.parameters, **parameters})
        for name in parameters:
            if name not in self.parameters and name not in names_read(changed._equations):
                remedy = suggest(name, self.parameters)
                raise ExpressionError(f"{self.name} has no parameter {name!r}. {remedy}", name)
        return changed

    def __repr__(self) -> str:
        flows = [f"  {f.name}: {f.source or ''} -> {f.target or ''}: {f.rate.text}" for f in self._equations.flows]
        flows += [
            f"  {pulse.name}, a pulse: {move.source or ''} -> {move.target or ''}: {move.rate.text}"
            for pulse in self._equations.pulses
            for move in pulse.moves
        ]
        outputs = [f"  {name} = {output.text}" for name, output in self._equations.outputs]
        return "\n".join([f"Model {self.name}", *flows, *outputs])


def _in_terms_of_pulses(error: ExpressionError, pulses: Collection[str]) -> ExpressionError:
    """Return the error with each pulse's own name in place of those of its parts."""
    part = rf"\b({'|'.join(map(re.escape, map(str, pulses)))})(?:{MOVED}|_time)_\d\w*"
    message = re.sub(rf"(?:flow|formula for) {part}", r"pulse \1", str(error))
    return ExpressionError(re.sub(part, r"\1", message), re.sub(part, r"\1", error.text))


def declared_pulses(pulses: Mapping[str, PulseLike]) -> list[DeclaredPulse]:
    return [declared_pulse(name, given) for name, given in pulses.items()]


def undated(model: Model) -> list[DeclaredPulse]:
    """Return the pulses that have dates, and no day 0 to count them from."""
    return [pulse for pulse in declared_pulses(model.pulses) if pulse.dates and pulse.day_name not in model.parameters]


def _is_a_formula(given: ParameterLike) -> bool:
    """Say whether a parameter is a formula. A traced number is one too, as nothing can be checked or sized by it."""
    is_traced_number = is_traced(given) and not is_tree(given)
    return isinstance(given, str) or is_traced_number or (callable(given) and not is_tree(given))


def ends_and_rate(name: str, flow: FlowLike) -> tuple[str | None, str | None, FormulaLike]:
    if not isinstance(flow, str):
        return flow
    if not (match := _ARROW.fullmatch(as_meant(flow))):
        raise ExpressionError(f'The flow {name} must read like "S -> I: beta * S * I / N", not {flow!r}.', flow)
    return match[1] or None, match[2] or None, match[3].strip()


def written_flows(model: Model) -> dict[str, tuple[str | None, str | None, FormulaLike]]:
    """Return each flow's source, target and rate, as they were declared."""
    return {name: ends_and_rate(name, flow) for name, flow in model.flows.items()}


def with_priors_free(model: Model) -> Model:
    """Return the model with each fixed parameter that has a prior set free, so that it is sampled."""
    freed = {
        name: replace(given, fixed=False, bounds=given.bounds or reach(given.prior))
        for name, given in model._numbers.items()
        if given.prior and not given.free
    }
    return model.with_parameters(**freed) if freed else model


def parameter_names(model: Model) -> list[str]:
    """Return the names of the declared parameters that the equations have."""
    defined = {*model._numbers, *dict(model._equations.formulas)}
    return [name for name in model.parameters if name in defined]


def series_names(model: Model) -> tuple[str, ...]:
    """Name the compartments and outputs, with the sums that stand for stages. With groups, name the whole and each."""
    equations = model._equations
    return shown_names(equations, (*equations.compartments, *dict(equations.outputs)))


def names_read(equations: Equations) -> set[str]:
    formulas = [
        *equations.definitions.values(),
        *dict(equations.initial).values(),
        *(lag.delay for _, lag in equations.lags),
    ]
    return {name for written in formulas for name in written.names}


def names_in_spreads(model: Model) -> set[str]:
    """Return the names that set the sd of a wait, and not its mean."""
    rates = (rate for *_, rate in written_flows(model).values())
    calls = [call for rate in rates if isinstance(rate, str) for call in waits_in(parse(rate))]
    means, sds = ({name for call in calls for name in from_tree(call.arguments[at]).names} for at in (0, 1))
    return model._equations.reads(sds) - model._equations.reads(means)


def equations_of(model: Model) -> Equations:
    return model._equations


def numbers_of(model: Model) -> dict[str, Parameter]:
    """Return the parameters that are numbers or schedules, and not formulas."""
    return model._numbers


def values_of(model: Model) -> dict[str, Value]:
    return {name: value_of(parameter) for name, parameter in model._numbers.items()}
