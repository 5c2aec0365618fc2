"""The `epijax` command, and its exit status: 0 done, 2 bad input, 1 anything else."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

import epijax
from epijax._errors import InputError
from epijax._progress import listening
from epijax.cli.commands import COMMANDS
from epijax.cli.display import progress

_OBJECTS_BETWEEN_COLLECTIONS = 500_000

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None, no_args_is_help=True)
for name in sorted(COMMANDS.names, key=lambda name: COMMANDS[name].place):
    app.command(name)(COMMANDS[name].for_typer())


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"epijax {epijax.__version__}")
        raise typer.Exit()


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Fit epidemic models, delays included, to surveillance data. Start with `epijax demo`."""


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console's code page may lack a region's letters
    atexit.register(gc.freeze)  # or Python spends most of a second at exit on collecting JAX's objects
    # Importing and tracing make millions of lasting objects, which Python would look through again and again.
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *usual[1:])
    try:
        with listening(progress):
            app(arguments, prog_name="epijax")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
    except MemoryError:
        print("Error: Out of memory. Close other programs, or ask for less at a time, and try again.", file=sys.stderr)
        sys.exit(1)
    finally:
        gc.set_threshold(*usual)
