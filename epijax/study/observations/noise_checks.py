"""Faults in a study's own noise, found before a fit would blame them on the solver."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from epijax._errors import InputError
from epijax._time import stamp
from epijax._wording import counted, number
from epijax.model.delays.convolution import DELAYED
from epijax.model.equations import Scope
from epijax.model.expressions.evaluation import evaluate
from epijax.model.expressions.syntax import names_in, picked_from
from epijax.model.groups.readout import SeriesBlock, blocks_for
from epijax.model.model import Model, equations_of, numbers_of, values_of
from epijax.model.parameters.schedule import is_schedule, levels_by_day, on_day
from epijax.observe.counts import Counts
from epijax.observe.formula_noise import FormulaNoise
from epijax.observe.function_noise import FunctionNoise
from epijax.observe.likelihood import Likelihood
from epijax.observe.own_noise import MEAN, own_spread
from epijax.study.files.file import Study
from epijax.study.observations.functions import check_ranges

_LEAST_SD_OF_A_COUNT = (2 * np.pi) ** -0.5  # with less, a normal density is above 1, which no chance is


def check_names(model: Model, counts: Counts, inputs: Sequence[str]) -> None:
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


def stated_inputs(model: Model, counts: Counts) -> np.ndarray | None:
    """Return the inputs at the stated values on each count's last day, or None if they need a solution or a past."""
    equations, wanted = equations_of(model), tuple(dict.fromkeys(name for names in counts.inputs for name in names))
    read, values = equations.reads(picked_from(name)[0] for name in wanted), values_of(model)
    if read & equations.moving - {"t"}:
        return None
    days, first_day = int(counts.last_day.max()) + 1, on_day(values, 0)
    changing = {
        name: levels_by_day(value, days) for name, value in values.items() if name in read and is_schedule(value)
    }
    changing |= {"t": np.arange(days, dtype=float)} if "t" in read else {}
    if changing and any(each.calls(DELAYED) for name, each in equations.definitions.items() if name in read):
        return None
    blocks = blocks_for(equations, wanted) if equations.groups else [SeriesBlock((name,), name) for name in wanted]

    def on(day: int) -> np.ndarray:
        scope = Scope(equations.definitions, first_day | {name: each[day] for name, each in changing.items()}, np)
        return np.hstack(
            [np.broadcast_to(evaluate(tree, scope, np), len(names)) for names, tree in blocks] or [np.zeros(0)]
        )

    with np.errstate(all="ignore"):
        table = np.tile(on(0), (days, 1)).astype(float)
        for day in np.unique(counts.last_day) if changing else ():  # no other day is read
            table[day] = on(day)
    series = dict(zip((name for block in blocks for name in block[0]), table.T, strict=True))
    return np.reshape(counts.inputs_from(series, np), (-1, len(counts.observed))).astype(float)


def check_start(study: Study, model: Model, counts: Counts) -> None:
    """Refuse noise that cannot give the data even where the model meets them."""
    noise = counts.noise
    if not isinstance(noise, FormulaNoise | FunctionNoise) or (inputs := stated_inputs(model, counts)) is None:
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
                f"for a mean of {number(mean[wrong[0]])}{_when(study, counts, wrong[0])}. Change the formula or those "
                "values, so that it is above 0."
            )
    elif (
        wrong := np.flatnonzero(~noise.are_possible(counts.observed, mean, spread, counts.tried) & ~counts.is_hidden)
    ).size:
        at, when = wrong[0], _when(study, counts, wrong[0])
        raise InputError(
            f"{counts.name}{counts.labels[at]} is {number(counts.observed[at])}{when}, which the function's "
            "distribution cannot give at the stated values. Change those or the distribution, or leave the count out "
            "with `days`."
        )


def _when(study: Study, counts: Counts, at: int) -> str:
    start = study.spec.data.start
    return f" on {stamp(start + timedelta(int(counts.last_day[at])))}" if isinstance(start, date) else ""


def about_zeros(model: Model, likelihood: Likelihood) -> list[str]:
    """Warn of counts of 0 under an sd that shrinks with the mean, whose density rewards a model for expecting none."""
    warnings = []
    for counts in likelihood.counts:
        noise, is_zero = counts.noise, counts.exact == 0
        if not isinstance(noise, FormulaNoise) or noise.power is not None or MEAN not in names_in(noise.tree):
            continue
        if not is_zero.any() or (inputs := stated_inputs(model, counts)) is None:
            continue
        with np.errstate(all="ignore"):
            sds = noise.stated(np.zeros(len(is_zero)), own_spread(inputs[: noise.inputs], 1.0, 0.0), counts.tried, np)
        if np.any(is_zero & (sds < _LEAST_SD_OF_A_COUNT * counts.tried)):
            warnings.append(
                f"{counts.name} has {counted(int(is_zero.sum()), 'value')} of 0, and its `sd` falls to nearly 0 with "
                "the mean. The likelihood then overrates a model that expects none. Add a constant to the variance, "
                "or use negative_binomial noise with a formula for `dispersion`."
            )
    return warnings
