"""The commands. Each is the `PART` of the module of its name, and nothing lists them.

A verb that adds an analysis to a run has its Python function here too, beside its command. `epijax --help` imports
every module here, so whatever needs JAX or pandas is imported inside a function.
"""

from epijax._parts import Parts
from epijax.cli.command import Command

COMMANDS = Parts[Command]("cli.commands", separator="-")
