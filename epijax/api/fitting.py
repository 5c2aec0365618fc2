"""The verbs that run one study on one region."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from epijax._errors import InputError
from epijax.api.estimating import estimated, with_optimizer
from epijax.api.opening import StudyLike, open_region, open_study, reserve
from epijax.api.run import Run, finish
from epijax.estimation.estimate import estimator_for, results_for
from epijax.estimation.methods.simulation import set_up_simulation
from epijax.execute.compiling.runtime import computing
from epijax.study.files.disease import Moments
from epijax.study.files.options import Data, Options
from epijax.study.resolve import set_up
from epijax.study.setup import Method

if TYPE_CHECKING:
    import optax

_METHODS = (Method.LEAST_SQUARES, Method.LIKELIHOOD)


def fit(
    study: StudyLike,
    *,
    data: Data = None,
    region: str | None = None,
    population: float | None = None,
    start: date | str | int | None = None,
    until: date | str | int | None = None,
    columns: Mapping[str, str] | None = None,
    reading: Mapping[str, object] | None = None,
    disease: str | None = None,
    generation_time: Moments | None = None,
    delay: Moments | None = None,
    keep: str | Sequence[str] | None = None,
    method: str | None = None,
    starts: int | None = None,
    draws: int | None = None,
    stochastic: bool = False,
    particles: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    checks: bool = True,
    optimizer: "str | optax.GradientTransformation | None" = None,
) -> Run:
    """Fit a study from many seeded starts, with 95% intervals.

    Args:
        study: A built-in's name, a study file, the same content as a dictionary, or a `Model`. A
            dictionary's "model" may be a `Model`.
        data: Files, addresses, named sources or DataFrames, in place of the study's.
        region: The region to take from the data.
        population: Its population, in place of the data's.
        start: Day 0.
        until: The last day of data to use. A planned covariate goes on.
        columns: The header that holds a column of the clean table, as `{"confirmed": "Cases"}`, or a series of
            your own as `new_NAME`, `total_NAME` or `level_NAME`.
        reading: Any of `read`'s other ways of reading, as `{"where": {"pathogen": "RSV"}, "dated": "start"}`.
        disease: A preset of `diseases()`, for the study "outbreak".
        generation_time: Its mean and sd in days, in place of a preset's.
        delay: The mean and sd of the days from infection to the date that a case is counted on.
        keep: "zeros", "backlogs" or both: reports of that kind are real, and are fitted as they stand.
        method: "least-squares" or "likelihood". By default, the second if the study has `observe` and no `objective`.
        starts: How many starting points.
        draws: How many refits of redrawn data make the intervals. By default 199; 0 gives none.
            For a smooth walk they are draws, by default 500.
        stochastic: Let the model move by chance, in whole people, and fit it with a particle filter. With `out`, such
            a fit resumes. If no parameter is free, it gives the likelihood of the stated values.
        particles: How many the filter has. By default, as many as make its noise small.
        runs: How many stochastic runs make the projection. By default, 1,000.
        seed: The same seed gives the same result.
        out: The run folder. Without it nothing is written. The estimate is saved there before its checks begin.
        overwrite: Let the run replace a different one in `out`, once it is whole.
        checks: With False, stop at the estimate: no profiles, near-best fits or bootstrap. A warning says so.
        optimizer: "levenberg-marquardt", "lbfgs", or any of optax's, such as `optax.adam(0.03)`.
    """
    if method is not None and method not in _METHODS:
        raise InputError(f"A fit has no method {method!r}. Choose from {', '.join(_METHODS)}.")
    named = optimizer if isinstance(optimizer, str) else None
    settings = {"fit.method": method, "fit.starts": starts, "fit.draws": draws, "fit.optimizer": named}
    opened, dataset = open_region(study, Options.from_arguments(locals(), settings))
    with computing():
        setup = with_optimizer(set_up(opened, dataset.table), optimizer)
        if draws and not checks and estimator_for(setup).draws_are_refits:
            raise InputError("--no-checks leaves out the refits that --draws asks for. Leave out one of the two.")
        return estimated(setup, dataset, reserve(out, overwrite, "fit", opened, setup, dataset), checks, overwrite)


def simulate(
    study: StudyLike,
    *,
    days: int | None = None,
    set: Mapping[str, object] | None = None,
    stochastic: bool = False,
    runs: int | None = None,
    data: Data = None,
    region: str | None = None,
    population: float | None = None,
    start: date | str | int | None = None,
    until: date | str | int | None = None,
    columns: Mapping[str, str] | None = None,
    reading: Mapping[str, object] | None = None,
    disease: str | None = None,
    generation_time: Moments | None = None,
    delay: Moments | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Run a study forward at its stated values, with the step refined until the solution is accurate.

    Args:
        days: The last day, counted from the start.
        set: Values in place of the study's: `{"alpha": 0.3}` for all of a parameter's steps,
            `{"alpha[1]": 0.1}` for one, a list for each, or a formula as text.
        stochastic: Run it many times in whole people, by chance. `run.tables["runs"]` then has how each ended.

    The other arguments are those of `fit`.
    """
    options = Options.from_arguments(locals(), {"days": days})
    opened = open_study(study, options)
    with computing():
        setup, dataset = set_up_simulation(opened, options, set or {})
        folder = reserve(out, overwrite, "simulate", opened, setup, dataset)
        return finish(results_for(setup, dataset), folder)
