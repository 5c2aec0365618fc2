"""The commands that add to a finished run."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import epijax
from epijax._errors import InputError
from epijax.cli import options as o
from epijax.cli.display import show

Run = Annotated[Path, Argument(metavar="RUN", help="The folder of a fit or a sample.")]
Plans = Annotated[str | None, Option("--study", metavar="FILE", help="Take scenarios, levers and caps from this file.")]
Days = Annotated[int | None, Option(metavar="N", min=1, max=20_000, help="The last day, counted from the start.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Save a copy of the run there. By default, RUN is added to.")]


def _grids(given: list[str] | None, flag: str, example: str) -> dict[str, list[float]]:
    try:
        return {name: list(map(float, text.split(","))) for name, text in o.pairs(given, flag, example).items()}
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{flag} needs numbers, as in {flag} {example}.") from None


def _limits(given: list[str] | None, flag: str) -> dict[str, float]:
    found = _grids(given, flag, "active=50000")
    if any(len(values) > 1 for values in found.values()):
        raise InputError(f"{flag} needs one number with no commas, as in {flag} active=50000.")
    return {name: values[0] for name, values in found.items()}


def scenarios(
    run: Run,
    study: Plans = None,
    scenario: Annotated[list[str] | None, Option(metavar="NAME", help="Run only this one. Repeatable.")] = None,
    scale: Annotated[
        list[str] | None, Option(metavar="NAME=X", help="As in transmission=0.8, or 0.8,1.2 for a grid.")
    ] = None,
    values: Annotated[list[str] | None, Option("--set", metavar="NAME=X", help="As in alpha=0.1. Repeatable.")] = None,
    start: Annotated[str | None, Option(metavar="DATE", help="When those start. By default, after the data.")] = None,
    until: Annotated[str | None, Option(metavar="DATE", help="Their last day.")] = None,
    ramp: Annotated[int | None, Option(metavar="DAYS", min=0, help="Bring them in over so many days.")] = None,
    counterfactual: Annotated[bool, Option("--counterfactual", help="Let them change the past.")] = False,
    capacity: Annotated[list[str] | None, Option(metavar="NAME=N", help="As in icu=5000. Repeatable.")] = None,
    hub: Annotated[list[str] | None, Option(metavar="FILE", help="Another group's forecast. Repeatable.")] = None,
    days: Days = None,
    out: Out = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Run scenarios on a fit or a posterior, and add them to its report."""
    added = epijax.scenarios(
        run,
        study=study,
        scenario=scenario,
        set=_grids(values, "--set", "alpha=0.1"),
        scale=_grids(scale, "--scale", "transmission=0.8"),
        start=start,
        until=until,
        ramp=ramp,
        counterfactual=counterfactual,
        capacity=_limits(capacity, "--capacity"),
        hub=hub,
        days=days,
        out=out or run,
        overwrite=overwrite,
    )
    show(added)
    from epijax.report.sections.scenarios import as_text

    print("\n" + as_text(added.tables["scenarios"].head(40)))


def sensitivity(
    run: Run,
    study: Plans = None,
    parameter: Annotated[list[str] | None, Option(metavar="NAME", help="Vary this one. Repeatable.")] = None,
    change: Annotated[float | None, Option(metavar="X", help="By this fraction either way. By default, 0.1.")] = None,
    samples: Annotated[int | None, Option(metavar="N", help="The Sobol sample. By default, 1024.")] = None,
    days: Days = None,
    seed: o.Seed = None,
    out: Out = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Show which parameters matter: curves, elasticities and Sobol indices."""
    how = {"parameter": parameter, "change": change, "samples": samples, "seed": seed}
    show(epijax.sensitivity(run, study=study, days=days, out=out or run, overwrite=overwrite, **how))  # type: ignore[arg-type]


def optimize(
    run: Run,
    study: Plans = None,
    cap: Annotated[list[str] | None, Option(metavar="NAME=N", help="As in icu=5000 or deaths=2e5. Repeatable.")] = None,
    share: Annotated[float | None, Option(metavar="X", help="Meet it in this share of draws. By default, 0.9.")] = None,
    scenario: Annotated[str | None, Option(metavar="NAME", help="What holds without intervention.")] = None,
    every: Annotated[int | None, Option(metavar="DAYS", help="Between changes of policy. By default, 14.")] = None,
    most_change: Annotated[
        float | None, Option(metavar="X", help="Of a lever's range, at a time. By default, 0.5.")
    ] = None,
    days: Days = None,
    out: Out = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Find the mildest schedule of interventions that keeps an occupancy or a total under a cap."""
    how = {
        "cap": _limits(cap, "--cap"),
        "share": share,
        "scenario": scenario,
        "every": every,
        "most_change": most_change,
    }
    show(epijax.optimize(run, study=study, days=days, out=out or run, overwrite=overwrite, **how))  # type: ignore[arg-type]
