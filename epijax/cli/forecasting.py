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
Series = Annotated[list[str] | None, Option(metavar="NAME", help="The events to forecast, if not all. Repeatable.")]
Locations = Annotated[str | None, Option(metavar="FILE", help="A hub's locations file, whose codes name the regions.")]
Target = Annotated[list[str] | None, Option(metavar="NAME", help="The hub's target. Repeatable.")]


@o.on_data(many_regions=True, further=o.FILTERED)
def forecast(
    study: Studies = None,
    horizon: Horizon = 4,
    series: Series = None,
    locations: Locations = None,
    hub_config: Annotated[
        str | None, Option(metavar="FOLDER", help="Holds a hub's tasks.json. Also write that hub's own file.")
    ] = None,
    target: Target = None,
    model_id: Annotated[str | None, Option(metavar="TEAM-MODEL", help="Your name at the hub.")] = None,
    reference_date: Annotated[
        str | None, Option(metavar="DATE", help="The hub's round, if not the one that follows the data.")
    ] = None,
    **given: Any,
) -> None:
    """Forecast weekly counts and their peak, and write a forecast hub's file."""
    given |= {"hub_config": hub_config, "target": target, "model_id": model_id, "reference_date": reference_date}
    given |= {"series": series}
    show(epijax.forecast(tuple(study or ()), horizon=horizon, locations=locations, **given))


@o.on_data(many_regions=True, further=o.FILTERED)
def backtest(
    first: Annotated[str | None, Option(metavar="DATE", help="The first day to forecast from.")] = None,
    last: Annotated[str | None, Option(metavar="DATE", help="The last day to forecast from.")] = None,
    truth: Annotated[
        list[str] | None, Option(metavar="FILE", help="Later data to score against. By default, the newest vintage.")
    ] = None,
    hub: Annotated[
        list[str] | None, Option(metavar="PATH", help="Other teams' hub file, or a folder of them. Repeatable.")
    ] = None,
    target: Target = None,
    study: Studies = None,
    horizon: Horizon = 4,
    series: Series = None,
    locations: Locations = None,
    **given: Any,
) -> None:
    """Forecast from past days, and score the forecasts. The same command resumes a broken run."""
    given |= {"first": first, "last": last, "truth": truth or None, "hub": hub, "target": target, "series": series}
    show(epijax.backtest(tuple(study or ()), horizon=horizon, locations=locations, **given))
