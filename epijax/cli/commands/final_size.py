"""The command `epijax final-size`."""

from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, option
from epijax.cli.display import show


def command(**given: Any) -> None:
    """Estimate the final number of cases in four ways, and say whether it has converged."""
    show(epijax.final_size(**given))


PART = Command(
    command,
    place=150,
    flags={
        "eta": option(float, "X", "The widening after the peak. By default, Italy's."),
        **flags.DATA_OF_REGIONS,
        **flags.NEW_RUN,
    },
)
