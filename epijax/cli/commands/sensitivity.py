"""The verb `sensitivity` and its command."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, option
from epijax.cli.display import show


def sensitivity(
    run: "epijax.Run | str | Path",
    *,
    study: str | Path | Mapping[str, object] | None = None,
    parameter: str | Sequence[str] | None = None,
    change: float | None = None,
    samples: int | None = None,
    days: int | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> "epijax.Run":
    """Vary a run's parameters, and find how much each count and each assumption moves its headline figures.

    The first gives curves for each parameter alone, elasticities over time, and Sobol indices. The second comes from
    the derivative of the optimum, with no refits.

    Args:
        parameter: Those to vary. By default, the study's choice or else all that matter.
        change: By how much, either way, as a fraction. By default, 0.1.
        samples: The size of the Sobol sample.

    The other arguments are those of `scenarios`.
    """
    from epijax.api.analysing import Scope, open_run, with_analysis
    from epijax.api.run import results_of
    from epijax.decisions.sensitivity.analysis import run_sensitivity
    from epijax.runs.summary import ModelSummary

    settings = {
        "sensitivity.parameters": parameter or None,
        "sensitivity.change": change,
        "sensitivity.samples": samples,
        "seed": seed,
    }
    results = results_of(opened := open_run(run))
    own = results.summary if isinstance(results.summary, ModelSummary) else None
    data = results.tables.get("data") if own else None
    analyse = partial(run_sensitivity, data=data, run_seed=results.summary.seed, summary=own)
    return with_analysis(opened, analyse, Scope(days, study, settings), out, overwrite)


def command(run: Path, out: Path | None, **given: Any) -> None:
    """Show which parameters, counts and assumptions matter."""
    from epijax.api.run import results_of
    from epijax.report.analyses.sensitivity import in_a_terminal

    found = sensitivity(run, out=out or run, **given)
    show(found)
    print("", *in_a_terminal(results_of(found)), sep="\n")


PART = Command(
    command,
    place=100,
    flags={
        "run": flags.RUN,
        "study": flags.PLANS,
        "parameter": option(list[str], "NAME", "Vary this one. Repeatable."),
        "change": option(float, "X", "By this fraction either way. By default, 0.1."),
        "samples": option(int, "N", "The Sobol sample. By default, 1024."),
        "days": flags.DAYS,
        "seed": flags.SEED,
        **flags.COPY_OF_RUN,
    },
)
