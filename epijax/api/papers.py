"""The verbs that run several studies and set their results side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from epijax._errors import InputError
from epijax.api.opening import open_study
from epijax.api.run import Run, finish, results_of
from epijax.execute.compiling.runtime import computing
from epijax.papers.final_sizes import final_sizes
from epijax.papers.reproduce import PAPERS, combined, reproduce_paper
from epijax.runs.storage import folders
from epijax.study.data.loading import load_regions
from epijax.study.files.options import Data, Options


def final_size(
    *,
    data: Data = None,
    region: str | Sequence[str] | None = None,
    population: float | None = None,
    start: date | str | int | None = None,
    until: date | str | int | None = None,
    columns: Mapping[str, str] | None = None,
    reading: Mapping[str, object] | None = None,
    eta: float | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Run:
    """Estimate the logistic, SIR, SEIQRDP and corrected final sizes of regions, with a verdict on each.

    Args:
        data: By default, JHU's data as they stood on 12 April 2020.
        region: One region or several. By default, all.
        eta: How much the corrected curve is widened after its peak. By default, as calibrated on Italy.

    The other arguments are those of `fit`.
    """
    if eta is not None and not 0 < eta < 100:
        raise InputError(f"eta is {eta:g}. Give a positive factor, where 1 means no correction.")
    options = Options.from_arguments(locals(), many_regions=True)
    if not options.sources:
        options = replace(options, data="jhu-2020-04-12")
    dataset = load_regions(open_study("seiqrdp", options), options, region)
    identity = folders.identity_of("final-size", repr((start, eta, seed)), dataset.table)
    folder = None if out is None else folders.claim(out, "curves", identity, overwrite)
    with computing():
        return finish(final_sizes(dataset, options, eta), folder)


def reproduce(
    paper: str | None = None, *, seed: int | None = None, out: str | Path | None = None, overwrite: bool = False
) -> Run:
    """Set a paper's published figures beside ours: "sipherd", "final-size" or "sepiahcrd".

    With no paper, all three: each gets a folder of its own inside `out`, beside one report of them all.
    """
    if paper is not None and paper not in PAPERS:
        raise InputError(f"There is no paper {paper!r}. Choose from {', '.join(PAPERS)}.")
    identity = folders.identity_of("reproduce", repr((paper, seed)), None)
    folder = None if out is None else folders.claim(out, paper or "papers", identity, overwrite)
    with computing():
        if paper:
            return finish(reproduce_paper(paper, seed or 0), folder)
        runs = [
            reproduce(name, seed=seed, out=folder and folders.inner(folder, name), overwrite=True) for name in PAPERS
        ]
    return finish(combined([results_of(run) for run in runs]), folder)
