"""The command `epijax forecast`."""

from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, argument, option
from epijax.cli.display import show


def command(run: str | None, study: list[str] | None, **given: Any) -> None:
    """Forecast weekly counts and their peak, and write a forecast hub's file."""
    show(epijax.forecast((*filter(None, [run]), *(study or ())), **given))


PART = Command(
    command,
    place=130,
    flags={
        "run": argument(str, "[RUN]", "A fit, a sample or a batch to carry on, in place of --data.", required=False),
        **flags.FORECAST,
        "hub_config": option(str, "FOLDER", "Holds a hub's tasks.json. Also write that hub's own file."),
        "target": flags.TARGET,
        "model_id": option(str, "TEAM-MODEL", "Your name at the hub."),
        "reference_date": option(str, "DATE", "The hub's round, if not the one that follows the data."),
        **flags.DATA_OF_REGIONS,
        **flags.ESTIMATION,
        **flags.NEW_RUN,
    },
)
