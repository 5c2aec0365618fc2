"""The command `epijax reproduce`."""

from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, argument
from epijax.cli.display import show


def command(**given: Any) -> None:
    """Set a paper's published figures beside ours, with the reason where they part."""
    show(epijax.reproduce(**given))


PART = Command(
    command,
    place=160,
    flags={
        "paper": argument(str, "[PAPER]", "sipherd, final-size or sepiahcrd. By default, all.", required=False),
        **flags.NEW_RUN,
    },
)
