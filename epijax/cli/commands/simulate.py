"""The command `epijax simulate`."""

from functools import partial
from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, option
from epijax.cli.display import show


def command(**given: Any) -> None:
    """Run a study forward at its stated values."""
    show(epijax.simulate(**given))


PART = Command(
    command,
    place=50,
    flags={
        "study": flags.STUDY,
        "days": option(int, "N", "The last day, counted from the start.", min=1),
        "set": option(
            list[str],
            "NAME=VALUE",
            "As in alpha=0.3, or one step. Repeatable.",
            parse=partial(flags.pairs, flag="--set", example="alpha=0.3"),
        ),
        **flags.DATA_OF_A_REGION,
        **flags.DISEASE,
        **flags.STOCHASTIC,
        **flags.NEW_RUN,
    },
)
