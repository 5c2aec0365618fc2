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
from epijax.data.places.hierarchy import add_parents
from epijax.data.places.selection import select
from epijax.data.reading import ANY_YEAR, Reading, Unsettled, quoted
from epijax.data.request import Request
from epijax.data.schema import Grid
from epijax.data.series import POPULATION
from epijax.data.tables import UnrecognisedError, parts_of, read_parts

_MOST_STEPS, _MOST_COMMANDS = 8, 4


class _Attempt(NamedTuple):
    """A reading that choices made one after another lead to, with the faults that they met and what they assume."""

    reading: Reading
    causes: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()
    reads: bool = False


def explained(grid: Grid, request: Request, error: InputError, origin: str | None) -> InputError:
    """Return an error with the table's faults, what its columns seem to be, and the commands that read it.

    `origin` is the file as the user gave it, or None for a DataFrame.
    """
    attempts = list(islice(_attempts(grid, request, error, _Attempt(grid.reading)), _MOST_COMMANDS))
    attempts = [attempt for attempt in attempts if attempt.reads] or attempts[:1]
    lines = [*dict.fromkeys(cause for attempt in attempts for cause in attempt.causes), *described(grid)]
    for attempt in (attempt for attempt in attempts if attempt.reading != grid.reading):
        conditions = attempt.conditions if attempt.reads else (*attempt.conditions, "the rest is mended")
        lead = f"If {', and '.join(conditions)}, this" if conditions else "This"
        lines += [f"{lead} reads it:", "  " + _command(origin, attempt.reading, grid.reading, request)]
    return InputError("\n".join(lines))


def _attempts(grid: Grid, request: Request, fault: InputError, attempt: _Attempt) -> Iterator[_Attempt]:
    if isinstance(fault, UnrecognisedError):
        fault = proposal(replace(grid, reading=attempt.reading), request)
    choices = fault.choices if isinstance(fault, Unsettled) and str(fault) not in attempt.causes else ()
    attempt = attempt._replace(causes=(*attempt.causes, str(fault)))
    if not choices or len(attempt.causes) > _MOST_STEPS:
        yield attempt
        return
    for more, condition in choices:
        further = _Attempt(
            attempt.reading.overruled(more), attempt.causes, (*attempt.conditions, *filter(None, [condition]))
        )
        try:
            _try(replace(grid, reading=further.reading), request)
        except InputError as error:
            yield from _attempts(grid, request, error, further)
        else:
            yield further._replace(reads=True)


def _try(grid: Grid, request: Request) -> None:
    """Read the file with all the checks of its ledger, as far as the regions that the command asks for."""
    panels = read_parts(parts_of(grid, request), request).panels
    if request.regions and any(panel.name != POPULATION for panel in panels):
        chosen, placed = select(panels, request.regions, grid.reading.level)
        for panel in {panel.name: panel for panel in placed if not panel.is_width}.values():
            add_parents(panel, chosen)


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
