"""The error that every kind of bad input raises, and help for wording it."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class TooLittleDataError(InputError):
    """The study is sound, but this region's data are too few for it."""


def suggest(name: str, valid: Iterable[str], *, most: int = 12) -> str:
    """A sentence that offers the nearest valid names, or else lists the choices."""
    choices = list(dict.fromkeys(valid))
    near = [choice for choice in choices if choice.casefold() == name.casefold()]
    near = near or difflib.get_close_matches(name, choices, n=3, cutoff=0.6)
    if near:
        return f"Did you mean {' or '.join(map(repr, near))}?"
    if not choices:
        return "There is none to choose from."
    more = f" and {len(choices) - most} more" if len(choices) > most else ""
    return f"Choose from {', '.join(choices[:most])}{more}."
