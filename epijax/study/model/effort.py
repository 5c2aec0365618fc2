"""How a large model is fitted, where its study leaves that open."""

from epijax.model.model import Model, equations_of, numbers_of
from epijax.model.parameters.space import space_of
from epijax.study.files.schema import FitSpec

_MOST_SENSITIVITIES = 20_000  # states times free parameters: what a Jacobian carries from step to step
_MOST_FORWARD = 32  # free parameters. With more, the cheap gradients of reverse mode make up for their number
_STARTS = 2


def is_costly(model: Model) -> bool:
    equations = equations_of(model)
    sensitivities = len(equations.cells(equations.compartments)) * space_of(numbers_of(model)).parameters
    return equations.groups is not None and sensitivities > _MOST_SENSITIVITIES


def for_its_size(fit: FitSpec, model: Model, notes: list[str]) -> FitSpec:
    if not is_costly(model):
        return fit
    chosen: dict[str, object] = {"starts": _STARTS, "draws": 0}
    if space_of(numbers_of(model)).parameters > _MOST_FORWARD:
        chosen["optimizer"] = "lbfgs"
    chosen = {key: value for key, value in chosen.items() if key not in fit.model_fields_set}
    if chosen:
        said = ", ".join(f"{key} = {value}" for key, value in chosen.items())
        notes.append(
            f"The model is large, so a fit has {said} unless [fit] says otherwise. `draws` give its intervals."
        )
    return fit.model_copy(update=chosen)
