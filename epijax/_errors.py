"""The error that every kind of bad input raises, help for wording it, and work that may fail."""

import difflib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class TooLittleDataError(InputError):
    """The error for a sound study for which this region's data are too few.

    The message quotes no `formula`, which may be of a built-in study that the user has never seen.
    """

    def __init__(self, message: str, formula: str = "") -> None:
        super().__init__(message)
        self.formula = formula


def suggest(name: str, valid: Iterable[str], *, most: int = 12) -> str:
    """Return a sentence that offers the nearest valid names, or else lists the choices."""
    choices = list(dict.fromkeys(valid))
    near = [choice for choice in choices if choice.casefold() == name.casefold()]
    near = near or difflib.get_close_matches(name, choices, n=3, cutoff=0.6)
    if near:
        return f"Did you mean {' or '.join(map(repr, near))}?"
    if not choices:
        return "There is none to choose from."
    more = f" and {len(choices) - most} more" if len(choices) > most else ""
    return f"Choose from {', '.join(choices[:most])}{more}."


@contextmanager
def optional(what: str, warnings: list[str]) -> Iterator[None]:
    """Guard work that a finished run can do without. If it fails, it costs a line in `warnings` and nothing else."""
    try:
        yield
    except Exception as error:
        logging.getLogger("epijax").info("%s failed", what, exc_info=True)
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        warnings.append(f"{what} failed ({cause}) and is left out. The rest of the run is not affected.")
