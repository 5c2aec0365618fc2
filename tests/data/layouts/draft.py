"""What the habits work on, and what they make."""

import random
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple


class Unfit(Exception):
    """The habits that were drawn leave the file open to another reading, so they are drawn again."""


class Key(NamedTuple):
    """The place of a count in the long table."""

    end: date
    region: str
    age: str | None = None


WHOLE = "all places"  # the region of a total, which a reader may call what it likes


@dataclass(frozen=True)
class Suppressed:
    """A count that the file hides, and that a range must contain."""

    count: int


@dataclass
class Record:
    """One count in the file. It adds to the expected count at `key`, and with no key it must add to nothing."""

    end: date
    place: str
    count: int
    age: str | int | None = None
    known: date | None = None
    key: Key | None = None
    hidden: bool = False
    missing: bool = False


@dataclass
class Sheet:
    """The cells of a file. `time` and `labels` are the headers of the columns that say which count a row holds."""

    headers: list[str]
    rows: list[list]
    time: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    counts: list[str] = field(default_factory=list)
    titles: list[list] = field(default_factory=list)

    @classmethod
    def of(cls, columns, **roles):
        """Make a sheet from the cells under each header."""
        return cls(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], **roles)


@dataclass
class Layout:
    """A file, the options that its user would give, and what must be read from it."""

    seed: int
    name: str = ""
    content: bytes = b""
    head: list[str] = field(default_factory=list)  # the first lines, as a person would see them
    options: dict = field(default_factory=dict)
    habits: list[str] = field(default_factory=list)
    expected: dict[Key, int | Suppressed] = field(default_factory=dict)
    whole: dict[Key, int | Suppressed] = field(default_factory=dict)  # right beside the places, or in their stead
    optional: dict[Key, int] = field(default_factory=dict)  # right if it is there, but it need not be
    aliases: dict[str, str] = field(default_factory=dict)  # other right names of an expected region
    series: str | None = "confirmed"  # None if the file leaves the name open
    days: int | None = 1  # in a period, or None for a month
    open_start: bool = False  # a first running total includes all earlier events
    headers: list[str] = field(default_factory=list)
    decoys: list[str] = field(default_factory=list)
    rows: int = 0  # under the header row
    idle_rows: int = 0  # those of them that hold no count of any period
    title_rows: int = 0

    def start_of(self, end):
        """Give the first day of the period that ends on this day."""
        return end - timedelta(self.days - 1) if self.days else end.replace(day=1)

    def flags(self):
        """Give the options as the words of a command line."""
        words = []
        for name, given in self.options.items():
            flag = "--column" if name == "columns" else f"--{name.replace('_', '-')}"
            if given is True:
                words.append(flag)
            elif isinstance(given, dict):
                for key, value in given.items():
                    words += [flag, f"{key}={','.join(map(str, value)) if isinstance(value, list) else value}"]
            else:
                words += [flag, str(given)]
        return words


class Draft:
    """A layout in the making. Whenever its `focus` is on offer it is taken, so that rare habits get their turn."""

    def __init__(self, seed, rng: random.Random, focus):
        self.layout, self.rng, self.focus = Layout(seed), rng, focus
        self.options = self.layout.options

    def note(self, habit):
        """Record that the file has a habit."""
        if habit not in self.layout.habits:
            self.layout.habits.append(habit)

    def has(self, *habits):
        """Say whether the file has any of these habits."""
        return any(habit in self.layout.habits for habit in habits)

    def maybe(self, habit, chance):
        """Take up a habit by chance, and say whether it was taken."""
        if taken := habit == self.focus or self.rng.random() < chance:
            self.note(habit)
        return taken

    def pick(self, weights):
        """Take up one of several habits, by their weights."""
        habit = self.focus if self.focus in weights else self.rng.choices(list(weights), list(weights.values()))[0]
        self.note(habit)
        return habit

    def name_column(self, key, header):
        """Have the user say what a column holds."""
        self.options.setdefault("columns", {})[key] = header
