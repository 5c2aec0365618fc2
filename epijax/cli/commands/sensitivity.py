"""The verb `sensitivity` and its command."""

from collections.abc import Mapping, Sequence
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
    """Vary a run's parameters: curves for each alone, exact elasticities over time, and Sobol indices.

    Args:
        parameter: Those to vary. By default, the study's choice or else all that matter.
        change: By how much, either way, as a fraction. By default, 0.1.
        samples: The size of the Sobol sample.

    The other arguments are those of `scenarios`.
    """
    from epijax.api.analysing import INSTEAD_OF_STOCHASTIC, add_finding, baseline_for, open_run
    from epijax.api.run import results_of
    from epijax.decisions.sensitivity.analysis import run_sensitivity
    from epijax.execute.compiling.runtime import computing
    from epijax.study.model.stochastic import refuse_chance

    settings = {
        "sensitivity.parameters": parameter or None,
        "sensitivity.change": change,
        "sensitivity.samples": samples,
        "seed": seed,
    }
    with computing():
        opened = open_run(run)
        baseline = baseline_for(opened, days, study, settings)
        refuse_chance(baseline.setup.study, "A sensitivity analysis", INSTEAD_OF_STOCHASTIC)
        finding = run_sensitivity(baseline, results_of(opened).tables.get("data"), opened.summary["seed"])
        return add_finding(opened, baseline, finding, out, overwrite)


def command(run: Path, out: Path | None, **given: Any) -> None:
    """Show which parameters matter: curves, elasticities and Sobol indices."""
    show(sensitivity(run, out=out or run, **given))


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
