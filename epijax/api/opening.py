"""From a verb's arguments to its study, its data and its folder."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from epijax.data import Dataset
from epijax.data.formats.serosurveys import is_serosurvey, read_serosurveys
from epijax.execute.regions.journal import JOURNAL
from epijax.execute.storage import disk
from epijax.execute.storage.checkpoint import CHECKPOINT
from epijax.model.model import Model
from epijax.runs.storage import claims, folders
from epijax.study.data.loading import load_region
from epijax.study.files.array_files import with_files_read
from epijax.study.files.file import Study, read_study, to_toml
from epijax.study.files.options import Data, Options, sources_in, with_options, with_quickest_sampler
from epijax.study.files.scenario_files import with_covariates_held
from epijax.study.files.schema import StudySpec
from epijax.study.setup import Setup

StudyLike = str | Path | Mapping[str, object] | Model
_WITH_A_STOCHASTIC_FORM = ("outbreak", "forecast")  # the built-in studies that --stochastic turns into `small-outbreak`


def open_study(study: StudyLike, options: Options) -> Study:
    if isinstance(study, Model):
        opened = Study(StudySpec(model=study.name), study.name, model=study)
    elif isinstance(study, Mapping) and isinstance(model := study.get("model"), Model):
        opened = replace(read_study({**study, "model": model.name}), model=model)
    elif options.asks_for_stochastic and study in _WITH_A_STOCHASTIC_FORM and not Path(str(study)).is_file():
        opened = read_study("small-outbreak")
    else:
        opened = read_study(study)
    return with_options(with_covariates_held(with_files_read(opened)), options)


def open_region(study: StudyLike, options: Options, serosurvey: Data = None) -> tuple[Study, Dataset]:
    """Return the study and its region's data. Tables of serosurveys among the data join the study's."""
    serosurveys = [*sources_in(serosurvey), *filter(is_serosurvey, options.sources)]
    options = replace(options, data=[source for source in options.sources if not is_serosurvey(source)])
    opened = open_study(study, options)
    if serosurveys:
        rows = [row for table in serosurveys for row in read_serosurveys(table, options.reading or {})]
        stated = [each.model_dump() for each in opened.spec.serosurveys]
        opened = with_options(opened, Options(settings={"serosurveys": stated + rows}))
    return opened, load_region(opened, options)


def with_its_sampler(study: Study, out: str | Path | None, command: str, text: str, dataset: Dataset) -> Study:
    """Give the study the quickest sampler, unless `out` holds this run (known by `text`) as 0.1.0 began it."""
    is_begun = out is not None and folders.holds(out, study.name, folders.identity_of(command, text, dataset.table))
    return study if is_begun or study.spec.by_chance else with_quickest_sampler(study)


def reserve(
    out: str | Path | None, overwrite: bool, command: str, study: Study, setup: Setup, dataset: Dataset | None
) -> Path | None:
    if out is None:
        return None
    identity = folders.identity_of(command, to_toml(setup.spec), dataset.table if dataset else None)
    return folders.claim(out, study.name, identity, overwrite)


@contextmanager
def resumable(folder: Path | None) -> Iterator[None]:
    """Let a block keep a checkpoint in the folder, and remove it once the block has saved the run."""
    if folder:
        claims.record(folder, [CHECKPOINT])
    yield
    if folder:
        disk.remove(folder / CHECKPOINT)


def reserve_with_journal(
    out: str | Path | None, overwrite: bool, command: str, name: str, text: str, dataset: Dataset
) -> Path | None:
    """Claim the folder of a run over many regions, which is known by `text` and its data."""
    if out is None:
        return None
    folder = folders.claim(out, name, folders.identity_of(command, text, dataset.table), overwrite)
    claims.record(folder, [JOURNAL, "regions.csv"] if command == "batch" else [JOURNAL])
    return folder
