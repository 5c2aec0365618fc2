"""The description of a model from which everything else is derived."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from epijax._errors import InputError, suggest
from epijax.model.checks import check
from epijax.model.equations import Equations, Transfer
from epijax.model.expression import ExpressionError
from epijax.model.formula import Formula, FormulaLike, Lag, formula
from epijax.model.parameter import Parameter, value_of

POPULATION = "N"
_ARROW = re.compile(r"\s*(\w*)\s*(?:->|→)\s*(\w*)\s*:(.*)", re.DOTALL)

FlowLike = str | tuple[str | None, str | None, FormulaLike]
ParameterLike = Parameter | FormulaLike


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Compartments, in people, and the named flows between them, in people a day.

    Wherever a formula is expected, give text, a number, or a pure JAX function whose arguments
    name what it reads: compartments, parameters, flows, `t`, or `total_<flow>`.

    Args:
        compartments: Their names. The first holds whoever of the population `N` is in no other.
        flows: Each as `"S -> I: beta * S * I / N"` or as `("S", "I", formula)`. In text,
            `I(t - 5)` is a lagged state. Leave an end empty for births and departures.
        parameters: Each as a `Parameter`, a fixed number or a formula.
        initial: Compartments on day 0, and before it. Those left out are empty.
        outputs: Formulas to report or to compare with data. `total(flow)` is a running total.
        lags: Lagged states for Python functions to read, as `name: (compartment, days)`.
        infected: The compartments that carry infection, if the flows do not make it plain.
        undetected: The compartments that surveillance does not see.
        descriptions: Plain words for any name, for reports.
        name: What reports call the model.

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
    infected: Sequence[str] = ()
    undetected: Sequence[str] = ()
    descriptions: Mapping[str, str] = field(default_factory=dict)
    name: str = "model"
    _equations: Equations = field(init=False)
    _numbers: dict[str, Parameter] = field(init=False)

    def __post_init__(self) -> None:
        numbers: dict[str, Parameter] = {}
        formulas: dict[str, Formula] = {}
        for name, given in self.parameters.items():
            if isinstance(given, str) or callable(given):
                formulas[name] = formula(given)
            else:
                numbers[name] = given if isinstance(given, Parameter) else Parameter(given)
        flows = tuple(transfer(name, flow) for name, flow in self.flows.items())
        initial = self._initial(numbers)
        outputs = {name: formula(output) for name, output in self.outputs.items()}
        lags = {name: Lag(compartment, formula(days)) for name, (compartment, days) in self.lags.items()}
        for written in (
            *(flow.rate for flow in flows),
            *formulas.values(),
            *outputs.values(),
            *initial.values(),
        ):
            lags.update(written.lags)
        equations = Equations(
            tuple(self.compartments),
            flows,
            tuple(formulas.items()),
            tuple(lags.items()),
            tuple(initial.items()),
            tuple(outputs.items()),
            tuple(self.infected),
        )
        if not self.compartments and not outputs:
            raise InputError("The model is empty. Give it compartments and flows, or a curve as an output.")
        check(equations, numbers)
        for name in self.undetected:
            if name not in self.compartments:
                raise InputError(f"The undetected {name!r} is no compartment. {suggest(name, self.compartments)}")
        object.__setattr__(self, "_equations", equations)
        object.__setattr__(self, "_numbers", numbers)

    def _initial(self, numbers: Mapping[str, Parameter]) -> dict[str, Formula]:
        initial: dict[str, FormulaLike] = {**dict.fromkeys(self.compartments, 0.0), **self.initial}
        if self.compartments and self.compartments[0] not in self.initial and POPULATION in numbers:
            first, *others = self.compartments
            initial[first] = " - ".join([POPULATION, *(name for name in others if name in self.initial)])
        return {name: formula(value) for name, value in initial.items()}

    def with_parameters(self, **parameters: ParameterLike) -> "Model":
        """A copy in which these parameters are declared anew. A formula may bring in new ones."""
        changed = replace(self, parameters={**self.parameters, **parameters})
        for name in parameters:
            if name not in self.parameters and name not in names_read(changed._equations):
                remedy = suggest(name, self.parameters)
                raise ExpressionError(f"{self.name} has no parameter {name!r}. {remedy}", name)
        return changed

    def __repr__(self) -> str:
        flows = [f"  {f.name}: {f.source or ''} -> {f.target or ''}: {f.rate.text}" for f in self._equations.flows]
        outputs = [f"  {name} = {output.text}" for name, output in self._equations.outputs]
        return "\n".join([f"Model {self.name}", *flows, *outputs])


def transfer(name: str, flow: FlowLike) -> Transfer:
    if not isinstance(flow, str):
        source, target, rate = flow
        return Transfer(name, source, target, formula(rate))
    if not (match := _ARROW.fullmatch(flow)):
        raise ExpressionError(f'The flow {name} must read like "S -> I: beta * S * I / N", not {flow!r}.', flow)
    return Transfer(name, match[1] or None, match[2] or None, formula(match[3].strip()))


def names_read(equations: Equations) -> set[str]:
    formulas = [
        *equations.definitions.values(),
        *dict(equations.initial).values(),
        *(lag.delay for _, lag in equations.lags),
    ]
    return {name for written in formulas for name in written.names}


def equations_of(model: Model) -> Equations:
    return model._equations


def numbers_of(model: Model) -> dict[str, Parameter]:
    """The parameters that are numbers or schedules, and not formulas."""
    return model._numbers


def values_of(model: Model) -> dict[str, Any]:
    return {name: value_of(parameter) for name, parameter in model._numbers.items()}
