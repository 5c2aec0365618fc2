"""The verb that runs one study on many regions."""

import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from pathlib import Path

from epijax._errors import InputError
from epijax._runtime import computing
from epijax.api.fitting import Data, StudyLike, fit, open_study
from epijax.api.run import Run, finish
from epijax.api.sampling import sample
from epijax.data import load
from epijax.study import folders
from epijax.study.batch.cluster import connected
from epijax.study.batch.journal import JOURNAL
from epijax.study.batch.plan import plan
from epijax.study.batch.run import batch_results, run_plan
from epijax.study.options import Options, load_regions, newest
from epijax.study.writing import portable_toml

_SAMPLERS = {"fit": None, "laplace": "laplace", "sample": "nuts"}


def batch(
    study: StudyLike,
    *,
    data: Data = None,
    region: str | Sequence[str] | None = None,
    population: float | None = None,
    start: date | str | None = None,
    until: date | str | None = None,
    columns: Mapping[str, str] | None = None,
    reading: Mapping[str, str | None] | None = None,
    method: str = "fit",
    starts: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    full: str | Sequence[str] | None = None,
    scheduler: str | None = None,
    memory: float = 2.0,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Run one study on every region. With `out`, a batch that is cut short resumes when it is called again.

    Args:
        region: One region or several. By default, all.
        method: "fit", "laplace" or "sample".
        full: Regions that also get a whole run folder, under `regions/` in `out`.
        scheduler: The address of a Dask scheduler. By default, this machine's cores or devices do the work.
        memory: Gigabytes for the chunks that are being worked on.

    The other arguments are those of `fit` and `sample`.
    """
    if method not in _SAMPLERS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(_SAMPLERS)}.")
    if not memory > 0 or (full and out is None):
        raise InputError("`memory` must be a positive number of gigabytes, and `full` needs `out`. Correct them.")
    settings = {
        "fit.starts": starts,
        "sample.method": _SAMPLERS[method],
        "sample.chains": chains,
        "sample.draws": draws,
    }
    options = Options(data, None, population, start, until, columns, reading, settings | {"seed": seed})
    opened = open_study(study, options)
    dataset = load_regions(opened, options, region)
    dataset = replace(dataset, table=newest(dataset.table))
    whole = load([dataset.table], regions=full).table.groupby("region") if full else ()
    with computing(), connected(scheduler) if scheduler else nullcontext() as client:
        planned, text = plan(opened, dataset.table, method), portable_toml(opened)
        identity = folders.identity_of("batch", method + text, dataset.table)
        folder = None if out is None else folders.claim(out, opened.name, identity, overwrite)
        if folder:
            folders.record(folder, [JOURNAL, "regions.csv"])
        run = finish(batch_results(opened, text, dataset, method, run_plan(planned, folder, memory, client)), folder)
    for name, table in whole:
        alone = opened.spec.model_dump(exclude_none=True, exclude={"data"}) | (
            {"model": opened.model} if opened.model else {}
        )
        alone["data"] = opened.spec.data.model_dump(exclude_none=True, include={"start", "until", "synthetic"})
        inside = Path(str(folder)) / "regions" / re.sub(r"\W+", "-", name)[:100]
        (fit if method == "fit" else sample)(alone, data=table, out=inside, overwrite=True)
    return run
