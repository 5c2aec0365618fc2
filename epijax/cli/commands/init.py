"""The command `epijax init`."""

from pathlib import Path
from typing import Any

import epijax
from epijax.cli.command import Command, argument, option, switch


def command(**given: Any) -> None:
    """Write a built-in study to NAME.toml, ready to edit."""
    print(epijax.init(**given))


PART = Command(
    command,
    place=40,
    flags={
        "name": argument(str, "NAME", "A built-in study, such as sipherd-usa."),
        "out": option(Path, "PATH", "A .toml file or a folder. By default, here."),
        "overwrite": switch("--overwrite", "Replace a file of that name."),
    },
)
