"""The commands that forecast and backtest."""

from typing import Annotated, Any

from typer import Option

import epijax
from epijax.cli import options as o
from epijax.cli.display import show

Studies = Annotated[
    list[str] | None, Option("--study", metavar="STUDY", help="In place of the default. Repeat it for an ensemble.")
]
Horizon = Annotated[int, Option(metavar="WEEKS", help="How far ahead.")]
Locations = Annotated[str | None, Option(metavar="FILE", help="A hub's locations file, whose codes name the regions.")]


@o.on_data(many_regions=True)
def forecast(
    as_of: Annotated[str | None, Option(metavar="DATE", help="Use only what was known on this day.")] = None,
    study: Studies = None,
    horizon: Horizon = 4,
    locations: Locations = None,
    **given: Any,
) -> None:
    """Forecast weekly cases and deaths, in a forecast hub's layout."""
    show(epijax.forecast(tuple(study or ()), as_of=as_of, horizon=horizon, locations=locations, **given))


@o.on_data(many_regions=True)
def backtest(
    first: Annotated[str | None, Option(metavar="DATE", help="The first day to forecast from.")] = None,
    last: Annotated[str | None, Option(metavar="DATE", help="The last day to forecast from.")] = None,
    hub: Annotated[
        list[str] | None, Option(metavar="PATH", help="Another team's hub file or folder. Repeatable.")
    ] = None,
    study: Studies = None,
    horizon: Horizon = 4,
    locations: Locations = None,
    **given: Any,
) -> None:
    """Forecast from past days, and score the forecasts. The same command resumes a broken run."""
    given |= {"first": first, "last": last, "hub": hub}
    show(epijax.backtest(tuple(study or ()), horizon=horizon, locations=locations, **given))
