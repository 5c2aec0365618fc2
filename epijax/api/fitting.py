"""The verbs that run one study on one region."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, TypeAlias

from epijax._runtime import computing
from epijax.api.run import Run, finish
from epijax.data import Dataset
from epijax.model.model import Model
from epijax.study import folders
from epijax.study.file import Study, read_study, to_toml
from epijax.study.fitting import fit_setup
from epijax.study.options import DataLike, Options, load_region, with_options
from epijax.study.schema import StudySpec
from epijax.study.setup import Setup, set_up
from epijax.study.simulating import set_up_simulation, simulate_setup

StudyLike = str | Path | Mapping[str, Any] | Model
Data: TypeAlias = DataLike | Sequence[DataLike] | None


def fit(
    study: StudyLike,
    *,
    data: Data = None,
    region: str | None = None,
    population: float | None = None,
    start: date | str | None = None,
    until: date | str | None = None,
    columns: Mapping[str, str] | None = None,
    reading: Mapping[str, str | None] | None = None,
    starts: int | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Fit a study from many seeded starts, and find the spread of the fits that are nearly as good.

    Args:
        study: A built-in's name, a study file, the same content as a dictionary, or a `Model`. A
            dictionary's "model" may be a `Model`.
        data: Files, named sources or DataFrames, in place of the study's.
        region: The region to take from the data.
        population: Its population, in place of the data's.
        start: Day 0.
        until: The last day of data to use.
        columns: The header that holds a column of the clean table, as `{"confirmed": "Cases"}`.
        reading: Any of `read`'s `dates`, `decimal`, `encoding`, `sheet` and `level`.
        starts: How many starting points.
        seed: The same seed gives the same result.
        out: The run folder. Without it nothing is written.
        overwrite: Let the run replace a different one in `out`.
    """
    options = Options(data, region, population, start, until, columns, reading, {"fit.starts": starts, "seed": seed})
    opened = open_study(study, options)
    dataset = load_region(opened, options)
    with computing():
        setup = set_up(opened, dataset.table)
        folder = reserve(out, overwrite, "fit", opened, setup, dataset)
        return finish(fit_setup(setup, dataset), folder, opened.model)


def simulate(
    study: StudyLike,
    *,
    days: int | None = None,
    set: Mapping[str, Any] | None = None,
    data: Data = None,
    region: str | None = None,
    population: float | None = None,
    start: date | str | None = None,
    until: date | str | None = None,
    columns: Mapping[str, str] | None = None,
    reading: Mapping[str, str | None] | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Run a study forward at its stated values, with the step refined until the solution is accurate.

    Args:
        days: The last day, counted from the start.
        set: Values in place of the study's: `{"alpha": 0.3}` for all of a parameter's steps,
            `{"alpha[1]": 0.1}` for one, a list for each, or a formula as text.

    The other arguments are those of `fit`.
    """
    options = Options(data, region, population, start, until, columns, reading, {"days": days, "seed": seed})
    opened = open_study(study, options)
    with computing():
        setup, dataset = set_up_simulation(opened, options, set or {})
        folder = reserve(out, overwrite, "simulate", opened, setup, dataset)
        return finish(simulate_setup(setup, dataset), folder, opened.model)


def open_study(study: StudyLike, options: Options) -> Study:
    if isinstance(study, Model):
        opened = Study(StudySpec(model=study.name), study.name, model=study)
    elif isinstance(study, Mapping) and isinstance(model := study.get("model"), Model):
        opened = replace(read_study({**study, "model": model.name}), model=model)
    else:
        opened = read_study(study)
    return with_options(opened, options)


def reserve(
    out: str | Path | None, overwrite: bool, command: str, study: Study, setup: Setup, dataset: Dataset | None
) -> Path | None:
    if out is None:
        return None
    identity = folders.identity_of(command, to_toml(setup.spec), dataset.table if dataset else None)
    return folders.claim(out, study.name, identity, overwrite)
