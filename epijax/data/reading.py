"""What a user says to settle what a file leaves open, and the error that asks for more of it."""

import math
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple

from epijax._errors import InputError, suggest
from epijax._time import stamp
from epijax.data.series import check_keys

ORDERS = ("day-first", "month-first")
EXCEL_1900, EXCEL_1904 = "excel-1900", "excel-1904"
LEVELS = ("country", "state", "county")
ANY_YEAR = 2020  # it has a 29 February and a week 53, so any file that lacks a year can be tried with it
_CHOICES = {
    "dates": (*ORDERS, EXCEL_1900, EXCEL_1904),
    "decimal": (".", ","),
    "level": LEVELS,
    "weeks": ("iso", "mmwr"),
    "dated": ("start", "end"),
    "absent": ("zero", "missing"),
    "reports": ("increments", "running"),
}


@dataclass(frozen=True)
class Reading:
    """The options that say how to read a file. Each field is the flag of its name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    level: str | None = None
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    by: tuple[str, ...] = ()
    sum: tuple[str, ...] = ()
    line_list: bool = False
    weeks: str | None = None
    dated: str | None = None
    year: int | None = None
    absent: str | None = None
    reports: str | None = None
    as_of: date | int | None = None
    bands: Mapping[str, tuple[float, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for option, allowed in _CHOICES.items():
            if (given := getattr(self, option)) not in (None, *allowed):
                raise InputError(f"--{option} cannot be {given!r}. Give {' or '.join(map(repr, allowed))}.")
        if self.year is not None and not (isinstance(self.year, int) and 1000 <= self.year < 3000):
            raise InputError(f"--year cannot be {self.year!r}. Give four digits, as in --year 2025.")
        if both := set(self.by) & set(self.sum):
            raise InputError(f"{min(both)!r} is given to both --by and --sum. Keep one.")
        check_keys(self.columns)

    @property
    def chooses_rows(self) -> bool:
        return bool(self.where or self.by or self.sum)

    def joined(self, more: "Reading") -> "Reading":
        stated = {part.name: value for part in fields(more) if (value := getattr(more, part.name))}
        merged = {name: {**getattr(self, name), **getattr(more, name)} for name in ("columns", "where", "bands")}
        return reading_of(vars(self) | stated | merged | {"by": (*self.by, *more.by), "sum": (*self.sum, *more.sum)})

    def overruled(self, more: "Reading") -> "Reading":
        """Return this reading joined with `more`. A header that is named anew loses its earlier key."""
        kept = {key: header for key, header in self.columns.items() if header not in more.columns.values()}
        return replace(self, columns=kept).joined(more)

    def flags(self) -> str:
        """Return the reading as the flags that a user would type."""
        parts: list[tuple[str, ...]] = [("--line-list",)] if self.line_list else []
        parts += [
            *(("--column", f"{key}={header}") for key, header in self.columns.items()),
            *(("--where", f"{header}={value}") for header, values in self.where.items() for value in values),
            *(("--bands", f"{header}={','.join(f'{e:g}' for e in edges)}") for header, edges in self.bands.items()),
            *(("--by", header) for header in self.by if header not in self.bands),
            *(("--sum", header) for header in self.sum),
            *(
                (f"--{name}", str(value))
                for name in (*_CHOICES, "year", "encoding", "sheet")
                if (value := getattr(self, name))
            ),
        ]
        if self.as_of is not None:
            parts.append(("--as-of", stamp(self.as_of) if isinstance(self.as_of, date) else str(self.as_of)))
        return " ".join(quoted(word) for part in parts for word in part)


def reading_of(options: Mapping[str, Any]) -> Reading:
    """Make a reading from a verb's arguments or a study's keys, where one header or value need not be in a list."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - {part.name for part in fields(Reading)}:
        raise InputError(f"{name!r} is no way of reading. {suggest(name, (part.name for part in fields(Reading)))}")
    if not isinstance(where := given.get("where", {}), Mapping):
        raise InputError('`where` maps a header to the values to keep, as in {"pathogen": "Influenza"}.')
    given["where"] = {str(header): _texts(values) for header, values in where.items()}
    given.update({name: _texts(given.get(name, ())) for name in ("by", "sum")})
    if not isinstance(bands := given.get("bands", {}), Mapping):
        raise InputError('`bands` maps a header to where each band starts, as in {"age": [0, 5, 15, 65]}.')
    given["bands"] = {str(header): _edges(header, edges) for header, edges in bands.items()}
    given["by"] = _texts([*given["by"], *(header for header in given["bands"] if header not in given["sum"])])
    return Reading(**given)


def _edges(header: str, given: object) -> tuple[float, ...]:
    texts = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    try:
        edges = tuple(map(float, map(str, texts)))
    except ValueError:
        edges = ()
    if not edges or not all(map(math.isfinite, edges)) or any(low >= high for low, high in pairwise(edges)):
        raise InputError(f"--bands {header} needs rising numbers at which the bands start, as in {header}=0,5,15,65.")
    return edges


def _texts(given: object) -> tuple[str, ...]:
    values = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(dict.fromkeys(map(str, values)))


def quoted(word: str) -> str:
    """Return a word quoted for a shell. Double quotes serve on Windows too."""
    safe = shlex.quote(word)
    return safe if safe == word or set(word) & set('"$`\\!') else f'"{word}"'


class Choice(NamedTuple):
    reading: Reading
    condition: str = ""  # under which it is right


class Unsettled(InputError):
    """The error for a file that leaves something open, which each of the `choices` would settle."""

    def __init__(self, message: str, *choices: Choice) -> None:
        super().__init__(message)
        self.choices = choices
