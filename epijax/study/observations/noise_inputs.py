"""What a study's noise reads of its model, and which parameters nothing else reads."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from epijax._errors import InputError
from epijax.model.checks import undefined
from epijax.model.expressions.evaluation import CONSTANTS
from epijax.model.expressions.syntax import ExpressionError, names_in, parse, picked_from
from epijax.model.groups.readout import NoSumError, shown_axes
from epijax.model.model import Model, ParameterLike, equations_of, numbers_of
from epijax.model.parameters.drift import smoothed
from epijax.observe.likelihood import Likelihood
from epijax.observe.own_noise import MEAN
from epijax.study.data.grouping import DataGroup, Grouping
from epijax.study.files.file import Study
from epijax.study.files.schema import StudySpec
from epijax.study.observations.correlation import check_correlations, correlations_in, with_partners
from epijax.study.observations.families import inputs_of
from epijax.study.observations.noise_checks import check_names, check_start, stated_inputs
from epijax.study.observations.terms import checked_series, with_output


def with_own_noise(
    study: Study, model: Model, likelihood: Likelihood, grouping: Grouping, groups: Mapping[str, Sequence[DataGroup]]
) -> tuple[Model, Likelihood]:
    """Return the model with a hidden output for each thing that the noise reads, and the likelihood that reads them.

    `groups` are those of the data of each series that has a table.
    """
    entries, correlations, every = study.spec.observe, correlations_in(study, likelihood), list(likelihood.counts)
    for row, counts in enumerate(every):
        if counts.name not in entries:
            continue
        with study.at("observe", counts.name):
            own, inputs = inputs_of(entries[counts.name]), []
            check_names(model, counts, own)
            for index, text in enumerate([*own, *correlations.get(row, {}).values()]):
                model, output = _with_input(model, f"noise_{index}_of_{counts.name}", text)
                inputs.append(_series_of(model, output, text, grouping, groups[counts.name]))
            read = _read_by(model, (name for names in inputs[: len(own)] for name in names))
            counts = replace(
                counts,
                inputs=tuple(inputs),
                reads_a_free_parameter=any(given.free for name, given in numbers_of(model).items() if name in read),
                is_signed=counts.is_signed and not smoothed(model),  # a walk is linearised in the logs of the means
            )
            every[row] = with_partners(counts, row, every, correlations)
            check_start(study, model, every[row])
    likelihood = replace(likelihood, counts=tuple(every))
    if likelihood.correlated:
        with study.at("observe"):
            check_correlations(likelihood, [stated_inputs(model, counts) for counts in every])
    read = _read_by(model, likelihood.outputs) - _read_by(model, likelihood.compared) - _read_by_dynamics(model)
    free = tuple(name for name, given in numbers_of(model).items() if given.free and name in read)
    if smoothed(model) and (drifting := [name for name in free if numbers_of(model)[name].drift]):
        raise InputError(
            f"Only the noise reads {drifting[0]}, and a smooth walk is fitted to the expected counts, so it cannot "
            "drift in this study. Give it `changes` instead."
        )
    return model, replace(likelihood, noise_only=free)


def with_noise_declared(spec: StudySpec, model: Model, parameters: Mapping[str, ParameterLike]) -> Model:
    """Return a model that was made elsewhere, with those of the study's `parameters` that the noise brings in."""
    if not (new := {name: given for name, given in parameters.items() if name not in model.parameters}):
        return model
    if not (names := _named_by_noise(spec, model)):
        return model
    read = _read_by(replace(model, parameters={**model.parameters, **new}), names)
    return replace(model, parameters={**model.parameters, **{name: new[name] for name in new if name in read}})


def with_noise_held(spec: StudySpec, model: Model) -> Model:
    """Return the model for least squares, which has nothing to say of a parameter that only the noise reads."""
    numbers, held = numbers_of(model), _of_noise_alone(spec, model)
    changed = {name: replace(numbers[name], fixed=True) for name in held if numbers[name].free}
    return model.with_parameters(**changed) if changed else model


def with_noise_freed(spec: StudySpec, model: Model) -> Model:
    """Undo `with_noise_held`, for the likelihood beside a fit by least squares."""
    numbers, entries = numbers_of(model), spec.parameters
    held = [name for name in _of_noise_alone(spec, model) if numbers[name].fixed and name in entries]
    changed = {name: replace(numbers[name], fixed=False) for name in held if not entries[name].fixed}
    return model.with_parameters(**changed) if changed else model


def _named_by_noise(spec: StudySpec, model: Model) -> set[str]:
    """Return the names in the noise's formulas. Among strata, `x` also means `x_<group>`."""
    texts = [
        str(text)
        for entry in spec.observe.values()
        for text in (*inputs_of(entry), *(entry.correlation or {}).values())
    ]
    names = {name for text in texts for name in names_in(parse(text))}
    return names | {f"{name}_{group}" for name in names for group in model.strata}


def _of_noise_alone(spec: StudySpec, model: Model) -> list[str]:
    if not (names := _named_by_noise(spec, model)):
        return []
    read = _read_by(model, names) - _read_by(model, model.outputs) - _read_by_dynamics(model)
    return [name for name in numbers_of(model) if name in read]


def _read_by(model: Model, series: Iterable[str]) -> set[str]:
    return equations_of(model).reads((picked_from(name)[0] for name in series), lagged=True)


def _read_by_dynamics(model: Model) -> set[str]:
    equations = equations_of(model)
    names = [name for state in equations.compartments for name in equations.driving(state)]
    names += [name for state in equations.compartments for name in equations.pulsing(state)]
    names += [name for _, start in equations.initial for name in start.names]
    return equations.reads(names, lagged=True) | equations.read_by_lags


def _with_input(model: Model, label: str, text: str) -> tuple[Model, str]:
    try:
        return with_output(model, label, text)
    except ExpressionError as error:  # which would name the hidden output
        if label in str(error) and error.text in names_in(parse(text)):
            if error.text == MEAN:
                raise ExpressionError(
                    f"A correlation belongs to two series, and cannot read the `{MEAN}` of one. Use an output.", text
                ) from None
            known = [*model.parameters, *model.compartments, *CONSTANTS, MEAN]
            raise undefined("The noise", error.text, known) from None
        raise


def _series_of(model: Model, output: str, text: str, grouping: Grouping, parts: Sequence[DataGroup]) -> tuple[str, ...]:
    """Return an input's series for each group of the data, or one if it is the same for all."""
    axes = shown_axes(equations_of(model), output)
    own = (part._replace(chosen=tuple(pair for pair in part.chosen if pair[0] in axes)) for part in parts)
    names = tuple(grouping.series_for(output, part) for part in own)
    try:
        return tuple(checked_series(model, name) for name in (names if len(set(names)) > 1 else names[:1]))
    except NoSumError:
        raise ExpressionError(
            f"The noise reads {text}, which differs between groups that are counted together. Give it one value for "
            "them, or observe each apart.",
            text,
        ) from None
