"""The verb `sensitivity` and its command."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, option
from epijax.cli.display import show

if TYPE_CHECKING:
    from epijax.decisions.baseline import Baseline
    from epijax.decisions.regions import Baselines
    from epijax.runs.analyses import Finding


def sensitivity(
    run: "epijax.Run | str | Path",
    *,
    study: str | Path | Mapping[str, object] | None = None,
    parameter: str | Sequence[str] | None = None,
    change: float | None = None,
    samples: int | None = None,
    region: str | Sequence[str] | None = None,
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
    from epijax.api.analysing import AnalysisScope, open_run, with_analysis
    from epijax.api.run import results_of
    from epijax.decisions.regions import analysed
    from epijax.decisions.sensitivity.analysis import run_sensitivity
    from epijax.decisions.sensitivity.record import record_of, records_by_region

    settings = {
        "sensitivity.parameters": parameter or None,
        "sensitivity.change": change,
        "sensitivity.samples": samples,
        "seed": seed,
    }
    results = results_of(opened := open_run(run))

    def of_a_run(baseline: "Baseline") -> "Finding":
        return run_sensitivity(baseline, record_of(results))

    def of_a_batch(batch: "Baselines") -> "Finding":
        records = records_by_region(results, batch.is_joint)
        return analysed(batch, lambda each: run_sensitivity(each, records[each.setup.spec.data.region or ""]))

    return with_analysis(opened, of_a_run, AnalysisScope(days, study, settings, region), out, overwrite, of_a_batch)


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
        "region": flags.OF_A_BATCH,
        "days": flags.DAYS,
        "seed": flags.SEED,
        **flags.COPY_OF_RUN,
    },
)
