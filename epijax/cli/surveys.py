"""The commands that run several studies and set their results side by side."""

from typing import Annotated

from typer import Argument, Option

import epijax
from epijax.cli import options as o
from epijax.cli.display import show


def final_size(
    data: o.Data = None,
    region: o.Regions = None,
    level: o.Level = None,
    eta: Annotated[float | None, Option(metavar="X", help="The widening after the peak. By default, Italy's.")] = None,
    population: o.Population = None,
    start: o.Start = None,
    until: o.Until = None,
    column: o.Column = None,
    dates: o.Dates = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    seed: o.Seed = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Estimate the final number of cases in four ways, and say whether it has converged."""
    show(epijax.final_size(eta=eta, **o.shared(locals())))


def reproduce(
    paper: Annotated[
        str | None, Argument(metavar="[PAPER]", help="sipherd, final-size or sepiahcrd. By default, all.")
    ] = None,
    seed: o.Seed = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Set a paper's published figures beside ours, with the reason where they part."""
    show(epijax.reproduce(paper, seed=seed, out=o.folder(out), overwrite=overwrite))
