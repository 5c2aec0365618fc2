"""The verbs of posteriors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from epijax._errors import InputError
from epijax.api.estimating import estimated, with_kernel
from epijax.api.opening import StudyLike, open_region, reserve, with_its_sampler
from epijax.api.run import Run, load, results_of
from epijax.execute.compiling.runtime import computing
from epijax.infer.samplers import Kernel
from epijax.runs.compare import compare as _ranked
from epijax.study.files.disease import Moments
from epijax.study.files.file import to_toml
from epijax.study.files.options import Data, Options
from epijax.study.model.stochastic import refuse_chance
from epijax.study.resolve import set_up
from epijax.study.setup import Method


def sample(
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
    serosurvey: Data = None,
    survey_size: int | Sequence[int] | None = None,
    method: str | Kernel | None = None,
    chains: int | None = None,
    draws: int | None = None,
    stochastic: bool = False,
    particles: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    checks: bool = True,
) -> Run:
    """Sample a study's posterior, and say what the data do and do not determine.

    With `out`, a run that is cut short resumes when it is called again, and gives the same draws.

    Args:
        serosurvey: Tables of date, tested, positive, sensitivity and specificity, added to the study's.
        survey_size: Sizes of surveys not yet made, whose worth is to be estimated.
        method: By default "hmc". "nuts" is NumPyro's, and "laplace" is a quick approximation. Or any of
            NumPyro's kernels, before it has a model: `BarkerMH`, or `functools.partial(NUTS, dense_mass=True)`.
        chains: How many chains. By default 8, or 4 with `draws` or another method.
        draws: Draws a chain. By default, until R-hat has converged and 1,000 draws are effective.
        checks: With False, stop at the draws and their R-hat: no predictive check, comparison with the priors or
            profiles. A warning says so.

    The other arguments are those of `fit`.
    """
    if survey_size and not checks:
        raise InputError("--no-checks leaves out the worth of a survey, which --survey-size asks for. Leave out one.")
    sizes = [survey_size] if isinstance(survey_size, int) else list(survey_size) if survey_size else None
    named = method if isinstance(method, str) else None if method is None else "nuts"
    settings = {"sample.method": named, "sample.chains": chains, "sample.draws": draws, "sample.survey_sizes": sizes}
    opened, dataset = open_region(study, Options.from_arguments(locals(), settings), serosurvey)
    if survey_size and opened.spec.by_chance:
        raise InputError("The worth of a survey is not worked out for a stochastic run. Leave out --survey-size.")
    with computing():
        setup = with_kernel(set_up(opened, dataset.table, Method.POSTERIOR), method)
        setup = replace(setup, study=with_its_sampler(setup.study, out, "sample", to_toml(setup.spec), dataset))
        return estimated(setup, dataset, reserve(out, overwrite, "sample", opened, setup, dataset), checks, overwrite)


def numpyro_model(
    study: StudyLike, *, serosurvey: Data = None, steps_per_day: int = 2, **given: Any
) -> Callable[[], None]:
    """Return the NumPyro model of the posterior that `sample` draws from. Run it with `jax_enable_x64` on.

    Each parameter is a sample site in its own units, a vector if it has steps or groups, and the data are observed at
    "observed_<series>". Each step or group is also recorded under its label, as "beta[1]", and the problem's point as
    "z". `given` takes `fit`'s arguments from `data` to `keep`.
    """
    from epijax.infer import as_numpyro  # which imports NumPyro, as no other verb need

    opened, dataset = open_region(study, Options(**given), serosurvey)
    refuse_chance(opened, "A NumPyro model", "Use `sample`.")
    with computing():
        return as_numpyro.numpyro_model(
            set_up(opened, dataset.table, Method.POSTERIOR).posterior.at_most(steps_per_day)
        )


def compare(*runs: Run | str | Path) -> pd.DataFrame:
    """Rank posteriors by PSIS-LOO on the counts that they all observed, or fits by likelihood by their AIC."""
    opened = [run if isinstance(run, Run) else load(run) for run in runs]
    return _ranked({str(run.folder or f"run {n}"): results_of(run) for n, run in enumerate(opened, 1)})
