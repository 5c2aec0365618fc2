"""What a user or a study asks of a table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Request:
    regions: Sequence[str] = ()
    only: Collection[str] = ()  # the series to take; empty means all
    wanted: Collection[str] = ()  # names that a study reads, so that a header such as new_doses needs no flag
    region: str | None = None  # what the file is about, if it does not say
    by_report: bool = False  # a line list's cases are also wanted by the day of their report
    start: date | int | None = None
    until: date | int | None = None
