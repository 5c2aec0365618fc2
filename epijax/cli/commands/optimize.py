"""The verb `optimize` and its command."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, option
from epijax.cli.display import show


def optimize(
    run: "epijax.Run | str | Path",
    *,
    study: str | Path | Mapping[str, object] | None = None,
    cap: Mapping[str, float] | None = None,
    share: float | None = None,
    scenario: str | None = None,
    every: int | None = None,
    most_change: float | None = None,
    region: str | Sequence[str] | None = None,
    days: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> "epijax.Run":
    """Find the mildest schedule of interventions that keeps occupancies or totals under their caps.

    Args:
        cap: The most that each series may reach, as `{"icu": 5000}` or `{"deaths": 2e5}`.
        share: The share of the run's draws in which the caps must hold. By default, 0.9.
        scenario: The study's scenario that holds without intervention.
        every: Days between changes of policy.
        most_change: The most that a lever's strength, from 0 to 1, may move at a time.

    The other arguments are those of `scenarios`.
    """
    from epijax.api.analysing import AnalysisScope, with_analysis
    from epijax.decisions.control.optimize import run_optimize

    given = {"cap": cap or None, "share": share, "scenario": scenario, "every": every, "most_change": most_change}
    scope = AnalysisScope(days, study, {f"optimize.{key}": value for key, value in given.items()}, region)
    return with_analysis(run, run_optimize, scope, out, overwrite)


def command(run: Path, out: Path | None, **given: Any) -> None:
    """Find the mildest schedule of interventions that keeps an occupancy or a total under a cap."""
    show(optimize(run, out=out or run, **given))


PART = Command(
    command,
    place=110,
    flags={
        "run": flags.RUN,
        "study": flags.PLANS,
        "cap": option(
            list[str], "NAME=N", "As in icu=5000 or deaths=2e5. Repeatable.", parse=partial(flags.limits, flag="--cap")
        ),
        "share": option(float, "X", "Meet it in this share of draws. By default, 0.9."),
        "scenario": option(str, "NAME", "What holds without intervention."),
        "every": option(int, "DAYS", "Between changes of policy. By default, 14."),
        "most_change": option(float, "X", "Of a lever's range, at a time. By default, 0.5."),
        "region": flags.OF_A_BATCH,
        "days": flags.DAYS,
        **flags.COPY_OF_RUN,
    },
)
