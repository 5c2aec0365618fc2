"""A study's objective as sums of squares."""

from dataclasses import replace

import numpy as np

from epijax._errors import InputError
from epijax.data.daily.observed import Observed
from epijax.data.series import KNOWN
from epijax.model.groups.readout import blocks_for, shown_axes
from epijax.model.model import Model, equations_of, numbers_of, series_names
from epijax.observe.squares import Term
from epijax.study.files.file import Study
from epijax.study.files.schema import TermSpec
from epijax.study.model.parameters import Resolver

_FITTED = "fitted_"


def matching_outputs(model: Model, observed: Observed, is_needed: bool) -> dict[str, TermSpec]:
    names = [name for name in dict.fromkeys((*series_names(model), *model.outputs)) if observed.has(name)]
    if is_needed and not names:
        example = f'[objective.{next(iter(observed.series))}] with model = "I"'
        raise InputError(
            f"Nothing says what to compare with the data, which have {', '.join(observed.series)}. Give the "
            f"model an output of such a name, or the study a table like {example}."
        )
    return {name: TermSpec(weight=f"1 / peak({name if name in KNOWN else f'abs({name})'})") for name in names}


def terms_for(
    study: Study, model: Model, objective: dict[str, TermSpec], resolver: Resolver
) -> tuple[Model, dict[str, Term], dict[str, TermSpec]]:
    terms, resolved, observed = {}, {}, resolver.observed
    for name, term in objective.items():
        with study.at("objective", name):
            model, output = with_output(model, name, term.model or name, own_series(name, term.data, observed))
            parts = resolver.grouping.parts(
                observed, [term.data or name], shown_axes(equations_of(model), output), output
            )
            for part in parts:
                label = f"{name}[{part.label}]" if part.label else name
                series = checked_series(model, resolver.grouping.series_for(output, part))
                terms[label] = Term(
                    series,
                    *_data_and_weight(label, name, term, part.observed, resolver),
                    term.scale,
                    name,
                    part.observed,
                )
        if term.about:
            model = replace(model, descriptions={**model.descriptions, name: term.about})
        resolved[name] = term if parts[0].label else term.model_copy(update={"weight": terms[name].weight})
    return model, terms, resolved


def _data_and_weight(
    label: str, name: str, term: TermSpec, observed: Observed, resolver: Resolver
) -> tuple[np.ndarray, float]:
    data = observed.daily(term.data or name, resolver.constants).copy()
    data[term.days or len(data) :] = np.nan
    if not np.isfinite(data).any():
        raise InputError(f"The data have no value for {label} in the study's dates. Change them, or drop it.")
    # A group with no cases has no peak to be weighed by, and takes that of all.
    weight = (observed if np.nan_to_num(data).any() else resolver.observed).number(term.weight, resolver.constants)
    if weight <= 0:
        raise InputError(f"The weight of {label} is {weight:g}. Make it positive, or drop the term.")
    return data, weight


def checked_series(model: Model, name: str) -> str:
    """Return the name of a series, or refuse a rate for several groups together, which has no value."""
    if equations_of(model).groups:
        blocks_for(equations_of(model), (name,))
    return name


def shown_outputs(model: Model) -> list[str]:
    return [name for name in model.outputs if not name.startswith(_FITTED)]


def own_series(name: str, data: str | None, observed: Observed) -> str | None:
    """Return the user's own series that a table compares the model with as it is, if it does."""
    text = (data or name).strip()
    return text if text in observed.kinds else None


def with_output(model: Model, label: str, text: str, series: str | None = None) -> tuple[Model, str]:
    """Return the model and the name of its series for `text`, which becomes a hidden output if it is a formula.

    One that stands for a `series` of the data takes its name if that is free, and so is shown and can have a capacity.
    """
    equations = equations_of(model)
    if (
        series
        and series != text.strip()
        and series not in (*model.parameters, *equations.definitions, *equations.moving, "rt")
    ):
        return replace(model, outputs={**model.outputs, series: text}), series
    if text.strip() in (*series_names(model), *model.outputs):
        return model, text.strip()
    return replace(model, outputs={**model.outputs, _FITTED + label: text}), _FITTED + label


def constants_of(model: Model) -> dict[str, float]:
    return {name: given.value for name, given in numbers_of(model).items() if isinstance(given.value, float)}
