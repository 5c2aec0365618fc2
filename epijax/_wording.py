"""Numbers, dates and lists as a reader would say them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from functools import partial
from typing import Any

from epijax._time import from_stamp, numbered

Writer = Callable[[Any], str]  # of a number or of a date
UNKNOWN = "–"
_MOST_NAMES = 6


def number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    rounded = float(f"{value:.{digits}g}")
    if rounded and not 1e-4 <= abs(rounded) < 1e12:
        figures, _, power = f"{rounded:.{digits}e}".partition("e")
        return f"{float(figures):g} × 10^{int(power)}"
    return f"{rounded:,.0f}" if abs(rounded) >= 1000 else f"{rounded:g}"


def people(value: float | None, digits: int = 3) -> str:
    if value is not None and 1e6 <= abs(value) < 1e12:
        return f"{number(value / 1e6, digits)} million"
    return number(value if value is None or not math.isfinite(value) else round(value), digits)


def amount(value: float | None, digits: int = 3) -> str:
    """Write a value of a series that may be a rate or a share, and so is not rounded to whole people."""
    return number(value, digits) if value is not None and abs(value) < 100 else people(value, digits)


def percent(value: float | None, digits: int = 2) -> str:
    return UNKNOWN if value is None or not math.isfinite(value) else f"{number(100 * value, digits)}%"


def chance(value: float | None) -> str:
    """Write a share of runs, which never proves that something is certain or impossible."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return "under 1%" if value < 0.01 else "over 99%" if value > 0.99 else f"{value:.0%}"


def telling_apart(write: Callable[..., str], lower: object, upper: object) -> Writer:
    """Return `write`, with a digit or two more if the ends of a narrow range would otherwise read the same."""
    finer = (3, 4) if write is percent else (4, 5) if write in (number, people, amount) else ()
    writers: list[Writer] = [write, *(partial(write, digits=digits) for digits in finer)]
    return next((each for each in writers if each(lower) != each(upper)), write)


def day(when: date | str | None, *, year: bool = True) -> str:
    if not when:
        return UNKNOWN
    when = from_stamp(when) if isinstance(when, str) and when[0].isalpha() else date.fromisoformat(str(when)[:10])
    if moment := numbered(when):
        return str(moment._replace(number=round(moment.number, 2 if moment.unit == "year" else 1)))
    return f"{when.day} {when:%B} {when.year}" if year else f"{when.day} {when:%B}"


def counted(count: int, noun: str) -> str:
    """Write a count of things with its noun. The count is never rounded."""
    return f"{count:,} {noun if count == 1 else noun + 's'}"


def alike_but_for_numbers(texts: Mapping[str, Iterable[str]]) -> list[dict[str, str]]:
    """Gather the sentences of many owners that differ only in their numbers and dates, with one for each owner."""
    alike: dict[str, dict[str, str]] = {}
    for owner, own in texts.items():
        for text in own:
            alike.setdefault(re.sub(r"-?\d[\d.,-]*%?( million)?|s\b", "", text), {}).setdefault(owner, text)
    return list(alike.values())


def said_once(warnings: Mapping[str, list[str]], count: int | None = None) -> list[str]:
    """Say once what the regions' warnings say alike, with the regions named unless it is the same in all `count`."""
    found = []
    for texts in alike_but_for_numbers(warnings):
        (region, text), where = next(iter(texts.items())), f"For {counted(len(texts), 'region')} ({listed(texts)})"
        if len(set(texts.values())) > 1:
            found.append(f"{where}, such as {region}: {text}")
        else:
            found.append(text if len(texts) == (count or len(warnings)) else f"{where}: {text}")
    return found


def listed(names: Iterable[str], most: int = _MOST_NAMES, separator: str = ", ") -> str:
    """Name each once, or if there are over `most`, the first few and how many more."""
    *first, last = dict.fromkeys(names)
    if len(first) >= most:
        first, last = first[: most - 1], f"{len(first) - most + 2:,} more"
    return f"{separator.join(first)} and {last}" if first else last
