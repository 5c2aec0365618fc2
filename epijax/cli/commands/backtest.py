"""The command `epijax backtest`."""

from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, option
from epijax.cli.display import show


def command(**given: Any) -> None:
    """Forecast from past days, and score the forecasts. The same command resumes a broken run."""
    show(epijax.backtest(**given))


PART = Command(
    command,
    place=140,
    flags={
        "first": option(str, "DATE", "The first day to forecast from."),
        "last": option(str, "DATE", "The last day to forecast from."),
        "truth": option(
            list[str], "FILE", "Later data to score against. By default, the newest vintage.", parse=flags.or_none
        ),
        "hub": option(list[str], "PATH", "Other teams' hub file, or a folder of them. Repeatable."),
        "target": flags.TARGET,
        **flags.FORECAST,
        **flags.DATA_OF_REGIONS,
        **flags.ESTIMATION,
        **flags.NEW_RUN,
    },
)
