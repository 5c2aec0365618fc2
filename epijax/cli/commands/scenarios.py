"""The verb `scenarios` and its command."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import epijax
from epijax._errors import InputError
from epijax.cli import flags
from epijax.cli.command import Command, option, switch
from epijax.cli.display import show

if TYPE_CHECKING:
    from epijax.study.files.options import Data

Day = date | str | int


def scenarios(
    run: "epijax.Run | str | Path",
    *,
    study: str | Path | Mapping[str, object] | None = None,
    scenario: str | Sequence[str] | None = None,
    set: Mapping[str, float | Sequence[float]] | None = None,
    scale: Mapping[str, float | Sequence[float]] | None = None,
    start: Day | Sequence[Day] | None = None,
    until: Day | None = None,
    ramp: int | None = None,
    counterfactual: bool = False,
    capacity: Mapping[str, float] | None = None,
    hub: "Data" = None,
    days: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> "epijax.Run":
    """Run scenarios on every draw of a run, and compare each with the baseline draw by draw.

    Args:
        run: A fit, a sample or a simulation, or its folder.
        study: A study file or dictionary whose `scenarios`, `capacity`, `sensitivity` and `optimize` tables replace
            the run's own. It needs no other key.
        scenario: The names of those to run. By default, all.
        set: With `scale`, one scenario in place of the study's: `{"alpha": 0.3}`, or lists for a grid.
        start: Its first day. By default, the day after the data.
        until: Its last day.
        ramp: The days over which it comes in.
        counterfactual: Let it change the past.
        capacity: Occupancies to watch and their limits, as `{"icu": 5000}`.
        hub: Other groups' forecasts, as hub files, to lay over the run's.
        days: The last day, counted from the start.
        out: Where to save the run with its scenarios. It may be the run's own folder.
        overwrite: Let it replace a different run in `out`.
    """
    from epijax.api.analysing import add_finding, baseline_for, open_run
    from epijax.decisions.scenarios.comparison import run_scenarios
    from epijax.decisions.scenarios.overlay import overlay_of
    from epijax.execute.compiling.runtime import computing
    from epijax.study.files.options import sources_in

    when = {key: value for key, value in (("start", start), ("until", until), ("ramp", ramp)) if value is not None}
    given = [
        (key, name, value) for key, part in (("set", set), ("scale", scale)) for name, value in (part or {}).items()
    ]
    if (when or counterfactual) and not given:
        raise InputError("--start, --until, --ramp and --counterfactual go with --set or --scale. Add one of those.")
    with computing():
        opened = open_run(run)
        when = {key: _day_from_flag(value, opened) for key, value in when.items()}
        changes = [{"parameter": name, key: value, **when} for key, name, value in given]
        own = {"what if": {"changes": changes, "counterfactual": counterfactual}} if given else None
        baseline = baseline_for(opened, days, study, {"scenarios": own, "capacity": capacity or None})
        files = sources_in(hub)
        overlay = overlay_of(files, opened.summary["region"]) if files else None
        only = [scenario] if isinstance(scenario, str) else scenario or ()
        return add_finding(opened, baseline, run_scenarios(baseline, only, overlay), out, overwrite)


def _day_from_flag(day: Day | Sequence[Day], run: "epijax.Run") -> Day | Sequence[Day]:
    """Read "22" as week 22 if the run's time is in numbered weeks, or the like, and else as days from its start."""
    from epijax._time import unit_of
    from epijax.api.run import results_of
    from epijax.runs.summary import ModelSummary

    summary = results_of(run).summary
    if not (isinstance(day, str) and day.isdecimal() and isinstance(summary, ModelSummary)):
        return day
    return f"{unit} {day}" if (unit := unit_of(summary.window.start)) else int(day)


def command(run: Path, out: Path | None, **given: Any) -> None:
    """Run scenarios on a fit or a posterior, and add them to its report."""
    from epijax.report.analyses.scenarios import as_text

    added = scenarios(run, out=out or run, **given)
    show(added)
    print("\n" + as_text(added.tables["scenarios"].head(40)))


PART = Command(
    command,
    place=90,
    flags={
        "run": flags.RUN,
        "study": flags.PLANS,
        "scenario": option(list[str], "NAME", "Run only this one. Repeatable."),
        "scale": option(
            list[str],
            "NAME=X",
            "As in transmission=0.8, or 0.8,1.2 for a grid.",
            parse=partial(flags.grids, flag="--scale", example="transmission=0.8"),
        ),
        "set": option(
            list[str],
            "NAME=X",
            "As in alpha=0.1. Repeatable.",
            parse=partial(flags.grids, flag="--set", example="alpha=0.1"),
        ),
        "start": option(str, "DATE", "When those start. By default, after the data."),
        "until": option(str, "DATE", "Their last day."),
        "ramp": option(int, "DAYS", "Bring them in over so many days.", min=0),
        "counterfactual": switch("--counterfactual", "Let them change the past."),
        "capacity": option(
            list[str], "NAME=N", "As in icu=5000. Repeatable.", parse=partial(flags.limits, flag="--capacity")
        ),
        "hub": option(list[str], "FILE", "Another group's forecast. Repeatable."),
        "days": flags.DAYS,
        **flags.COPY_OF_RUN,
    },
)
