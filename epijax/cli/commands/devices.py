"""The command `epijax devices`."""

import epijax
from epijax.cli.command import Command


def command() -> None:
    """Show the devices, precision and versions in use."""
    found = epijax.devices()
    versions = found.pop("versions")
    for name, value in (found | versions).items():
        print(f"{name:10} {', '.join(value) if isinstance(value, list) else value}")


PART = Command(command, place=170, flags={})
