"""The one message for a table that cannot be read: its faults, what its columns seem to be, and a whole command.

Each command is tried before it is offered. Where a choice could change a count, each side has its command.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from epijax._errors import InputError
from epijax.data.advice.profile import described
from epijax.data.advice.proposals import proposal
from epijax.data.reading import ANY_YEAR, Reading, Unsettled, quoted
from epijax.data.schema import Grid
from epijax.data.tables import Request, UnrecognisedError, parts_of, read_parts

_MOST_STEPS, _MOST_COMMANDS = 8, 4


class _Way(NamedTuple):
    """Choices made one after another."""

    reading: Reading
    causes: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()
    reads: bool = False


def explained(grid: Grid, request: Request, error: InputError, origin: str | None) -> InputError:
    """`origin` is the file as the user gave it, or None for a DataFrame."""
    ways = list(islice(_ways(grid, request, error, _Way(grid.reading)), _MOST_COMMANDS))
    ways = [way for way in ways if way.reads] or ways[:1]
    lines = [*dict.fromkeys(cause for way in ways for cause in way.causes), *described(grid)]
    for way in (way for way in ways if way.reading != grid.reading):
        conditions = [*way.conditions, *["the rest is mended"] * (not way.reads)]
        lead = f"If {', and '.join(conditions)}, this" if conditions else "This"
        lines += [f"{lead} reads it:", "  " + _command(origin, way.reading, grid.reading, request)]
    return InputError("\n".join(lines))


def _ways(grid: Grid, request: Request, fault: InputError, way: _Way) -> Iterator[_Way]:
    if isinstance(fault, UnrecognisedError):
        fault = proposal(replace(grid, reading=way.reading), request)
    choices = fault.choices if isinstance(fault, Unsettled) and str(fault) not in way.causes else ()
    way = way._replace(causes=(*way.causes, str(fault)))
    if not choices or len(way.causes) > _MOST_STEPS:
        yield way
        return
    for more, condition in choices:
        further = _Way(way.reading.overruled(more), way.causes, (*way.conditions, *filter(None, [condition])))
        try:
            read_parts(parts_of(replace(grid, reading=further.reading), request), request)
        except InputError as error:
            yield from _ways(grid, request, error, further)
        else:
            yield further._replace(reads=True)


def _command(origin: str | None, reading: Reading, given: Reading, request: Request) -> str:
    if origin is None:
        arguments = {name: value for name, value in vars(reading).items() if value}
        arguments |= {"region": list(request.regions)} if request.regions else {}
        command = f"epijax.read(table, {', '.join(f'{name}={value!r}' for name, value in arguments.items())})"
    else:
        regions = "".join(f" --region {quoted(region)}" for region in request.regions)
        command = f"epijax data {quoted(origin)} {reading.flags()}{regions}"
    if reading.year == given.year:
        return command
    return command.replace(f"--year {ANY_YEAR}", "--year YEAR").replace(f"year={ANY_YEAR}", "year=YEAR")
