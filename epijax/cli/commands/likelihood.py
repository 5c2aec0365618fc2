"""The command `epijax likelihood`."""

from functools import partial
from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, option
from epijax.cli.display import show


def command(**given: Any) -> None:
    """Give the log likelihood of the data at stated values."""
    show(epijax.likelihood(**given))


PART = Command(
    command,
    place=65,
    flags={
        "study": flags.STUDY,
        "set": option(
            list[str],
            "NAME=VALUE",
            "As in R0=2, or noise_confirmed=0.1. Repeatable.",
            parse=partial(flags.pairs, flag="--set", example="R0=2"),
        ),
        **flags.DATA_OF_A_REGION,
        **flags.DISEASE,
        "keep": flags.KEEP,
        "stochastic": flags.STOCHASTIC["stochastic"],
        "particles": option(int, "N", "For a stochastic run's filter. By default, 1,024.", min=2),
        "seed": flags.SEED,
    },
)
