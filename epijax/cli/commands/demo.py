"""The command `epijax demo`."""

from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command
from epijax.cli.display import show


def command(**given: Any) -> None:
    """Run the whole job on a synthetic outbreak, offline."""
    show(epijax.demo(**given))


PART = Command(command, place=10, flags=flags.NEW_RUN)
