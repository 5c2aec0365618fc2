"""The verbs of posteriors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from epijax._runtime import computing
from epijax.api.fitting import Data, StudyLike, open_study, reserve
from epijax.api.run import Run, finish, load, results_of
from epijax.data import Dataset
from epijax.infer.bayes.posterior import Posterior
from epijax.study import disk, folders
from epijax.study.file import Study
from epijax.study.options import DataLike, Options, load_region, with_options
from epijax.study.sampling import predictive
from epijax.study.sampling.chains import CHECKPOINT
from epijax.study.sampling.observations import posterior_for
from epijax.study.sampling.run import sample_setup
from epijax.study.sampling.surveys import is_serosurvey, read_serosurveys
from epijax.study.setup import Setup, set_up


def sample(
    study: StudyLike,
    *,
    data: Data = None,
    region: str | None = None,
    population: float | None = None,
    start: date | str | None = None,
    until: date | str | None = None,
    columns: Mapping[str, str] | None = None,
    reading: Mapping[str, str | None] | None = None,
    serosurvey: Data = None,
    survey_size: int | Sequence[int] | None = None,
    method: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Sample a study's posterior, and say what the data do and do not determine.

    With `out`, a run that is cut short resumes when it is called again, and gives the same draws.

    Args:
        serosurvey: Tables of date, tested, positive, sensitivity and specificity, added to the study's.
        survey_size: Sizes of surveys not yet made, whose worth is to be estimated.
        method: "nuts", or "laplace" for a quick approximation.
        chains: How many chains.
        draws: Draws a chain. By default 2,000, and up to 8,000 if the checks need more.

    The other arguments are those of `fit`.
    """
    sizes = [survey_size] if isinstance(survey_size, int) else list(survey_size) if survey_size else None
    settings = {"sample.method": method, "sample.chains": chains, "sample.draws": draws, "sample.survey_sizes": sizes}
    options = Options(data, region, population, start, until, columns, reading, settings | {"seed": seed})
    with computing():
        opened, dataset, setup, posterior = _prepared(study, options, Options(serosurvey).sources)
        folder = reserve(out, overwrite, "sample", opened, setup, dataset)
        if folder:
            folders.record(folder, [CHECKPOINT])
        run = finish(sample_setup(setup, posterior, dataset, folder), folder, opened.model)
    if folder:
        disk.remove(folder / CHECKPOINT)
    return run


def numpyro_model(
    study: StudyLike, *, serosurvey: Data = None, steps_per_day: int = 2, **given: Any
) -> Callable[[], None]:
    """The NumPyro model of the posterior that `sample` draws from. Run it with `jax_enable_x64` on.

    It samples the unconstrained vector "z", records each parameter under its name, and observes
    "observed_<series>". `given` takes `fit`'s arguments from `data` to `reading`.
    """
    with computing():
        return (
            _prepared(study, Options(**given), Options(serosurvey).sources)[3].at_steps(steps_per_day).numpyro_model()
        )


def compare(*runs: Run | str | Path) -> pd.DataFrame:
    """Rank posteriors by how well each predicts, leaving one out, the counts that they all observed."""
    opened = [run if isinstance(run, Run) else load(run) for run in runs]
    return predictive.compare({str(run.folder or f"run {n}"): results_of(run) for n, run in enumerate(opened, 1)})


def _prepared(study: StudyLike, options: Options, surveys: list[DataLike]) -> tuple[Study, Dataset, Setup, Posterior]:
    surveys = [*surveys, *filter(is_serosurvey, options.sources)]
    options = replace(options, data=[source for source in options.sources if not is_serosurvey(source)])
    opened = open_study(study, options)
    if surveys:
        rows = [row for table in surveys for row in read_serosurveys(table, options.reading or {})]
        stated = [survey.model_dump() for survey in opened.spec.serosurveys]
        opened = with_options(opened, Options(settings={"serosurveys": stated + rows}))
    dataset = load_region(opened, options)
    return opened, dataset, *posterior_for(opened, set_up(opened, dataset.table, sampling=True))
