"""The expressions that a study's numbers came from. A resolved study has only the numbers."""

from collections.abc import Mapping

from pydantic import Field

from epijax._record import Record
from epijax.study.files.schema import ParameterSpec, TermSpec


class WorkedOut(Record):
    """Each is by the name of a parameter or a term, in the study's order."""

    values: dict[str, str] = Field(default_factory=dict)
    lower_bounds: dict[str, str] = Field(default_factory=dict)
    upper_bounds: dict[str, str] = Field(default_factory=dict)
    weights: dict[str, str] = Field(default_factory=dict)


def worked_out_in(parameters: Mapping[str, ParameterSpec], objective: Mapping[str, TermSpec]) -> WorkedOut:
    def expressions(given: Mapping[str, object]) -> dict[str, str]:
        return {name: each for name, each in given.items() if isinstance(each, str)}

    bounds = {name: entry.bounds for name, entry in parameters.items() if entry.bounds}
    return WorkedOut(
        values=expressions({name: entry.value for name, entry in parameters.items()}),
        lower_bounds=expressions({name: lower for name, (lower, _) in bounds.items()}),
        upper_bounds=expressions({name: upper for name, (_, upper) in bounds.items()}),
        weights=expressions({name: term.weight for name, term in objective.items()}),
    )
