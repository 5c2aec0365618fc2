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
    covariates: "Data" = None,
    capacity: Mapping[str, float] | None = None,
    averted_by: Day | Sequence[Day] | None = None,
    averted_between: Sequence[Day] | Sequence[Sequence[Day]] | None = None,
    doses: str | None = None,
    samples: int | None = None,
    hub: "Data" = None,
    region: str | Sequence[str] | None = None,
    days: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> "epijax.Run":
    """Run scenarios on every draw of a run, and compare each with the baseline draw by draw.

    Args:
        run: A fit, a sample, a simulation or a batch, or its folder.
        study: A study file or dictionary whose `scenarios`, `capacity`, `sensitivity` and `optimize` tables replace
            the run's own. It needs no other key.
        scenario: The names of those to run. By default, all.
        set: With `scale`, one scenario in place of the study's: `{"alpha": 0.3}`, or lists for a grid.
        start: Its first day. By default, the day after the data.
        until: Its last day.
        ramp: The days over which it comes in.
        counterfactual: Let it change the past.
        covariates: A file or table whose series replace those that the model follows. Each is a scenario of its own.
        capacity: Occupancies to watch and their limits, as `{"icu": 5000}`.
        averted_by: A day, or several, by which to count what each scenario averts, as well as by the last.
        averted_between: A first and a last day between which to count that, or several such pairs.
        doses: The flow or output that counts doses, for what is averted by each. By default, an output `doses`.
        samples: How many paired trajectories to keep. One sample is one draw, in every scenario.
        hub: Other groups' forecasts, as hub files, to lay over the run's.
        region: Of a batch, the regions to take. By default, all.
        days: The last day, counted from the start.
        out: Where to save the run with its scenarios. It may be the run's own folder.
        overwrite: Let it replace a different run in `out`.
    """
    from epijax.api.analysing import AnalysisScope, open_run, with_analysis
    from epijax.api.scenario_options import asked_by, day_from_flag
    from epijax.decisions.scenarios.comparison import run_scenarios
    from epijax.decisions.scenarios.over_regions import run_over_regions
    from epijax.decisions.scenarios.overlay import overlay_of
    from epijax.study.files.options import sources_in
    from epijax.study.files.scenario_files import held

    when = {key: value for key, value in (("start", start), ("until", until), ("ramp", ramp)) if value is not None}
    given = [
        (key, name, value) for key, part in (("set", set), ("scale", scale)) for name, value in (part or {}).items()
    ]
    if (when or (counterfactual and not sources_in(covariates))) and not given:
        raise InputError(
            "--start, --until, --ramp and --counterfactual go with --set or --scale. Add one of those. "
            "A file of covariates has its own dates."
        )
    opened = open_run(run)
    when = {key: day_from_flag(value, opened) for key, value in when.items()}
    changes = [{"parameter": name, key: value, **when} for key, name, value in given]
    swaps = [held(source) for source in sources_in(covariates)]
    names = [
        f"{file.name} {at}" if [each.name for each in swaps].count(file.name) > 1 else file.name
        for at, file in enumerate(swaps, 1)
    ]
    what_if = {"changes": changes, "counterfactual": counterfactual}
    own = {
        f"what if ({name})": what_if | {"covariates": file.model_dump()}
        for name, file in zip(names, swaps, strict=True)
    }
    own = own or ({"what if": what_if} if given else {})
    scope = AnalysisScope(days, study, {"scenarios": own or None, "capacity": capacity or None}, region)
    asked, files = asked_by(opened, scenario, averted_by, averted_between, doses, samples), sources_in(hub)
    if files and opened.summary["command"] == "batch":
        raise InputError(
            "--hub lays forecasts over the plots of one region. Leave it out, or use `epijax fit --region`."
        )
    overlay = overlay_of(files, opened.summary["region"]) if files else None
    of_a_run, of_a_batch = partial(run_scenarios, asked=asked, overlay=overlay), partial(run_over_regions, asked=asked)
    return with_analysis(opened, of_a_run, scope, out, overwrite, of_a_batch)


def command(run: Path, out: Path | None, **given: Any) -> None:
    """Run scenarios on a fit, a posterior or a batch, and add them to its report."""
    from epijax.api.run import results_of
    from epijax.report.analyses.scenarios import in_a_terminal

    added = scenarios(run, out=out or run, **given)
    show(added)
    print("\n" + in_a_terminal(results_of(added)))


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
        "covariates": option(list[str], "FILE", "A scenario with these covariates in place of the run's. Repeatable."),
        "capacity": option(
            list[str], "NAME=N", "As in icu=5000. Repeatable.", parse=partial(flags.limits, flag="--capacity")
        ),
        "averted_by": option(list[str], "DATE", "Also count what is averted by this day. Repeatable."),
        "averted_between": option(
            list[str],
            "DATE,DATE",
            "And from one day to another. Repeatable.",
            parse=lambda pairs: [pair.split(",") for pair in pairs or ()],
        ),
        "doses": option(str, "NAME", "The flow or output that counts doses, for what each averts."),
        "samples": option(int, "N", "Write so many paired trajectories, also in a hub's layout.", min=1),
        "region": flags.OF_A_BATCH,
        "hub": option(list[str], "FILE", "Another group's forecast. Repeatable."),
        "days": flags.DAYS,
        **flags.COPY_OF_RUN,
    },
)
