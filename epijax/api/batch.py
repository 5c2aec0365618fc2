"""The verb that runs one study on many regions."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd

from epijax._errors import InputError, optional
from epijax.api.fitting import fit
from epijax.api.opening import StudyLike, open_study, reserve_with_journal, with_its_sampler
from epijax.api.run import Run, set_down, settle, store
from epijax.api.sampling import sample
from epijax.data import Dataset, Reading, load
from epijax.data.series import groups_in
from epijax.data.time.moments import shown
from epijax.estimation.batch.plan import plan
from epijax.estimation.batch.run import batch_results, joint_results, run_jointly, run_plan
from epijax.execute.compiling.runtime import computing
from epijax.execute.regions.cluster import SECONDS_TO_WAIT, connected
from epijax.execute.storage import disk
from epijax.execute.storage.checkpoint import CHECKPOINT
from epijax.runs.regions import SAMPLERS
from epijax.runs.storage import claims, folders
from epijax.runs.storage.file_names import region_stems
from epijax.study.across import is_joint
from epijax.study.data.loading import load_regions, newest_for
from epijax.study.data.wanted import covariate_reading
from epijax.study.files.disease import Moments
from epijax.study.files.file import Study
from epijax.study.files.options import Data, Options, with_options
from epijax.study.files.writing import portable_toml
from epijax.study.setup import Method, method_of_fit

_METHODS = ("fit", "least-squares", "likelihood", *SAMPLERS)


def batch(
    study: StudyLike,
    *,
    data: Data = None,
    region: str | Sequence[str] | None = None,
    population: float | None = None,
    start: date | str | int | None = None,
    until: date | str | int | None = None,
    columns: Mapping[str, str] | None = None,
    reading: Mapping[str, object] | None = None,
    disease: str | None = None,
    generation_time: Moments | None = None,
    delay: Moments | None = None,
    keep: str | Sequence[str] | None = None,
    method: str = "fit",
    intervals: bool = False,
    starts: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    full: str | Sequence[str] | None = None,
    scheduler: str | None = None,
    wait: float | None = None,
    memory: float = 2.0,
    stochastic: bool = False,
    particles: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Run one study on every region. With `out`, a batch that is cut short resumes when it is called again.

    Regions are fitted together if any parameter has `across`.

    Args:
        region: One region or several. By default, all.
        method: "fit", which is the study's own kind, "least-squares", "likelihood", "laplace" or "sample".
        intervals: Give each fitted row its 95% intervals, as `fit` does. A posterior always has them.
        full: Regions that also get a whole run folder, under `regions/` in `out`.
        scheduler: The address of a Dask scheduler. By default, this machine's cores or devices do the work.
        wait: Seconds for which the cluster may have no workers, or only paused ones, before the batch stops.
            By default, 120.
        memory: Gigabytes for the chunks that are being worked on.

    The other arguments are those of `fit` and `sample`.
    """
    if method not in _METHODS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(_METHODS)}.")
    if not memory > 0 or (full and out is None):
        raise InputError("`memory` must be a positive number of gigabytes, and `full` needs `out`. Correct them.")
    if wait is not None and not scheduler:
        raise InputError("--wait is the time to wait for a cluster's workers. Add --scheduler, or leave it out.")
    if wait is not None and not wait >= 0:
        raise InputError(f"--wait is {wait:g}. Give 0 or more seconds, or inf to wait for ever.")
    settings = {
        "fit.starts": starts,
        "sample.method": method if method == "laplace" else None,
        "sample.chains": chains,
        "fit.draws" if intervals and method not in SAMPLERS else "sample.draws": draws,
        "fit.method": method if method in list(Method) else None,
    }
    options = Options.from_arguments(locals(), settings, many_regions=True)
    opened = open_study(study, options)
    has_ranges = intervals or bool(opened.spec.by_chance)
    if opened.spec.by_chance and method not in SAMPLERS:  # a stochastic fit has draws without --intervals
        opened = with_options(opened, Options(settings={"fit.draws": draws}))
    if method == "sample" and opened.spec.sample.method == "laplace":
        opened = with_options(opened, Options(settings={"sample.method": "nuts"}))
    dataset = load_regions(opened, options, region)
    dataset = replace(dataset, table=newest_for(opened, dataset.table))
    if jointly := is_joint(opened):
        _check_joint(opened, method, bool(full), chains, scheduler)
    elif method == "sample":
        opened = with_its_sampler(opened, out, "batch", method + portable_toml(opened), dataset)
    whole = _tables_of(dataset, full) if full else []
    patience = SECONDS_TO_WAIT if wait is None else wait
    with computing(), connected(scheduler, patience) if scheduler else nullcontext() as cluster:
        kind = Method.POSTERIOR if method in SAMPLERS else method_of_fit(opened.spec)
        kind = Method.LIKELIHOOD if jointly and kind != Method.POSTERIOR else kind
        # Priors are what lets a region with few data be fitted at all, so a joint fit has a posterior's set-up.
        planned = plan(opened, dataset.table, Method.POSTERIOR if jointly else kind, jointly=jointly)
        planned = replace(planned, method=kind, intervals=intervals and kind != Method.POSTERIOR)
        # Release 0.1.0 fitted every study by least squares, and its rows must not join those of a likelihood.
        how = kind if kind == Method.LIKELIHOOD else method
        if planned.intervals:
            how += " with intervals"
        folder = reserve_with_journal(out, overwrite, "batch", opened.name, how + portable_toml(opened), dataset)
        if jointly:
            if folder:
                claims.record(folder, [CHECKPOINT])
            joined = run_jointly(planned, method, folder, memory, cluster)
            results = joint_results(opened, dataset, planned, method, joined)
        else:
            results = batch_results(opened, dataset, planned, method, run_plan(planned, folder, memory, cluster))
        if kind != Method.POSTERIOR and (chains or (draws and not has_ranges)):  # release 0.1.0 took them, so they stay
            results.summary.warnings.append("A fit has no --chains, and takes --draws only with --intervals.")
        run = set_down(results, folder)
    if folder:
        disk.remove(folder / CHECKPOINT)
        faults: list[str] = []
        stems = region_stems(dataset.table["region"].unique())
        for name, table in whole:
            with optional(f"The whole run of {name}", faults):
                inside = folders.inner(folder, f"regions/{stems[name]}")
                if (alone := _whole_run(opened, table, method, inside)).status == "failed":
                    place = (alone.folder or inside).relative_to(folder).as_posix()
                    faults.append(f"The whole run of {name} failed. Its report in {place} says why.")
        if faults:
            run.warnings.extend(faults)
            store(run, folder)
        settle(run, folder)
    return run


def _check_joint(study: Study, method: str, has_full: bool, chains: int | None, scheduler: str | None) -> None:
    if study.spec.fit.method == Method.LEAST_SQUARES and method not in SAMPLERS:
        raise InputError(
            "Regions are shared and pooled by likelihood, since a sum of squares cannot weigh a region's data against "
            "what the regions have in common. Leave out --method least-squares, or `across`."
        )
    if method == "sample" and study.spec.sample.method != "nuts":
        raise InputError(
            f'Regions are sampled together by NUTS. Remove method = "{study.spec.sample.method}" from [sample].'
        )
    if study.spec.by_chance and (chains or scheduler):
        raise InputError(
            "Stochastic regions are pooled on this machine, and with no chains. Leave out --chains and --scheduler."
        )
    if has_full:
        raise InputError("--full would fit a region alone, and this study shares or pools. Use `epijax fit --region`.")


def _tables_of(dataset: Dataset, regions: str | Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
    """Return each region's name and rows. They go through the reader, which knows the regions' other spellings."""
    table = dataset.table
    names = load([shown(table)], regions=regions, reading=Reading(by=dataset.groups)).table["region"].unique()
    return [(name, shown(table[table["region"] == name])) for name in names]


def _whole_run(study: Study, table: pd.DataFrame, method: str, folder: Path) -> Run:
    alone = study.spec.model_dump(exclude_none=True, exclude={"data"}, by_alias=True) | (
        {"model": study.model} if study.model else {}
    )
    stated = study.spec.data.model_dump(exclude_none=True, include={"start", "until", "synthetic", "groups", "planned"})
    alone["data"] = stated | {"by": groups_in(table), "covariate_reading": covariate_reading(study)}
    return (sample if method in SAMPLERS else fit)(alone, data=table, out=folder, overwrite=True)
