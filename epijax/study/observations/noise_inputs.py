"""What a study's noise reads of its model, and which parameters nothing else reads."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from epijax._errors import InputError
from epijax._time import stamp
from epijax._wording import number
from epijax.model.checks import undefined
from epijax.model.equations import initial_scope
from epijax.model.expressions.evaluation import CONSTANTS, evaluate
from epijax.model.expressions.syntax import ExpressionError, names_in, parse, picked_from
from epijax.model.groups.readout import NoSumError, SeriesBlock, blocks_for, shown_axes
from epijax.model.model import Model, ParameterLike, equations_of, numbers_of, values_of
from epijax.model.parameters.drift import smoothed
from epijax.model.parameters.schedule import on_day
from epijax.observe.counts import Counts
from epijax.observe.formula_noise import FormulaNoise
from epijax.observe.function_noise import FunctionNoise
from epijax.observe.likelihood import Likelihood
from epijax.observe.own_noise import MEAN, own_spread
from epijax.study.data.grouping import DataGroup, Grouping
from epijax.study.files.file import Study
from epijax.study.files.schema import StudySpec
from epijax.study.observations.correlation import check_correlations, correlations_in, with_partners
from epijax.study.observations.families import inputs_of
from epijax.study.observations.functions import check_ranges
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
            _check_names(model, counts, own)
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
            _check_start(study, model, every[row])
    likelihood = replace(likelihood, counts=tuple(every))
    if likelihood.correlated:
        with study.at("observe"):
            check_correlations(likelihood, [_stated_inputs(model, counts) for counts in every])
    read = _read_by(model, likelihood.outputs) - _read_by(model, likelihood.compared) - _read_by_dynamics(model)
    free = tuple(name for name, given in numbers_of(model).items() if given.free and not given.drift and name in read)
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
    names += [name for _, start in equations.initial for name in start.names]
    return equations.reads(names, lagged=True) | equations.read_by_lags


def _check_names(model: Model, counts: Counts, inputs: Sequence[str]) -> None:
    equations, noise = equations_of(model), counts.noise
    known = {*numbers_of(model), *equations.definitions, *equations.moving}
    if isinstance(noise, FunctionNoise):
        if (first := noise.names[0]) in known and first != MEAN and not isinstance(noise.function, type):
            raise InputError(f"The function of noise does not read the expected count. Add `{MEAN}` to its arguments.")
        if trees := dict(equations.trees).keys() & set(inputs):
            raise InputError(f"{min(trees)} is a pytree, and noise reads numbers. Make an output of what it needs.")
        if counts.censored and not noise.is_discrete:
            check_ranges(counts.censored, noise.inputs)
    reads_mean = isinstance(noise, FormulaNoise) and MEAN in names_in(noise.tree)
    if MEAN in known and (reads_mean or (isinstance(noise, FunctionNoise) and MEAN in noise.names)):
        raise InputError(f"In the noise, `{MEAN}` is the expected count, and the model has that name too. Rename it.")


def _with_input(model: Model, label: str, text: str) -> tuple[Model, str]:
    try:
        return with_output(model, label, text)
    except ExpressionError as error:  # which would name the hidden output
        if label in str(error) and error.text in names_in(parse(text)):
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


def _stated_inputs(model: Model, counts: Counts) -> np.ndarray | None:
    """Return the inputs at the stated values of the first count's day, or None if they need a solution."""
    equations, wanted = equations_of(model), tuple(dict.fromkeys(name for names in counts.inputs for name in names))
    if _read_by(model, wanted) & equations.moving:
        return None
    scope, values = (
        initial_scope(equations, on_day(values_of(model), int(counts.last_day.min())), np),
        dict[str, float](),
    )
    blocks = blocks_for(equations, wanted) if equations.groups else [SeriesBlock((name,), name) for name in wanted]
    with np.errstate(all="ignore"):
        for names, tree in blocks:
            values |= dict(zip(names, np.broadcast_to(evaluate(tree, scope, np), len(names)), strict=True))
    rows = [np.array([values[name] for name in names])[counts.rows_among(len(names))] for names in counts.inputs]
    return np.reshape(rows, (-1, len(counts.observed))).astype(float)


def _check_start(study: Study, model: Model, counts: Counts) -> None:
    """Refuse noise that cannot give the data even where the model meets them, or a fit would blame the solver."""
    noise = counts.noise
    if not isinstance(noise, FormulaNoise | FunctionNoise) or (inputs := _stated_inputs(model, counts)) is None:
        return
    spread = own_spread(inputs[: noise.inputs], 1.0, 0.0)
    mean = np.where(counts.observed > 0, counts.observed, 0.5 * (1 if counts.unit is None else counts.unit))
    mean = mean if counts.trials is None else np.minimum(mean, counts.trials - 0.5)
    if isinstance(noise, FormulaNoise):
        with np.errstate(all="ignore"):
            stated = np.asarray(noise.stated(mean, spread, counts.tried, np))
        if (wrong := np.flatnonzero(~((stated > 0) & np.isfinite(stated)))).size:
            raise InputError(
                f"`{study.spec.observe[counts.name].priors[0]}` is {number(stated[wrong[0]])} at the stated values, "
                f"for a mean of {number(mean[wrong[0]])}. Change the formula or those values, so that it is above 0."
            )
    elif (
        wrong := np.flatnonzero(~noise.are_possible(counts.observed, mean, spread, counts.tried) & ~counts.is_hidden)
    ).size:
        start, at = study.spec.data.start, wrong[0]
        when = f" on {stamp(start + timedelta(int(counts.last_day[at])))}" if isinstance(start, date) else ""
        raise InputError(
            f"{counts.name}{counts.labels[at]} is {number(counts.observed[at])}{when}, which the function's "
            "distribution cannot give at the stated values. Change those or the distribution, or leave the count out "
            "with `days`."
        )
