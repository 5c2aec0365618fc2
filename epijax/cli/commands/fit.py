"""The command `epijax fit`."""

from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, option
from epijax.cli.display import show


def command(**given: Any) -> None:
    """Fit a study to data, with 95% intervals."""
    show(epijax.fit(**given))


PART = Command(
    command,
    place=60,
    flags={
        "study": flags.STUDY,
        "method": option(str, "NAME", "least-squares or likelihood."),
        "starts": flags.STARTS,
        "draws": option(int, "N", "Refits for the intervals. By default, 199.", min=0),
        "checks": flags.CHECKS,
        **flags.DATA_OF_A_REGION,
        **flags.ESTIMATION,
        **flags.NEW_RUN,
    },
)
