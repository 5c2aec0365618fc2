"""The spellings of a week, a month, a quarter, a year and a span of dates."""

import re
from functools import lru_cache

from epijax.data.time.dates import looks_like_date, month_number, tidied

_YEAR, _MARK = r"(?P<year>(?:1[5-9]|2[01])\d\d)", r"(?P<mark>EW|SE|KW|CW|WK|WEEK|SEMANA|SEMAINE|W|S)\.? ?"
_NUMBER, _NAME = r"(?P<number>\d\d?)", r"(?P<name>[a-z]{3,10})\.?"


def _patterns(*patterns: str) -> list[re.Pattern[str]]:
    return [re.compile(pattern, re.IGNORECASE) for pattern in patterns]


SPELLINGS = {
    "week": _patterns(rf"{_YEAR}[-_/,. ]{{0,3}}{_MARK}{_NUMBER}", rf"{_MARK}{_NUMBER}(?:[-_/,. ]{{1,3}}| of ){_YEAR}"),
    "month": _patterns(rf"{_YEAR}[-_/ ]?(?:M{_NUMBER}|{_NAME})", rf"{_NAME}(?:[-_/, ]{{0,2}}| de ){_YEAR}"),
    "quarter": _patterns(rf"{_YEAR}[-_/ ]?Q(?P<number>[1-4])", rf"Q(?P<number>[1-4])[-_/ ]{_YEAR}"),
    # Only the header, or a number above 12, tells whether these are weeks or months.
    "week or month": _patterns(rf"{_YEAR}[-_/ ]{_NUMBER}", rf"{_YEAR}\.?(?P<number>\d\d)", rf"{_NUMBER}[-/.]{_YEAR}"),
    "year": _patterns(_YEAR),
}
MMWR_MARKS = ("EW", "SE", "SEMANA")
WEEK_ALONE = re.compile(rf"(?:{_MARK})?{_NUMBER}", re.IGNORECASE)
_BETWEEN = re.compile(r" (?:to|-|a|au|al|bis) |--|(?<=\d{4}-\d\d-\d\d)/")


def match_of(text: str, form: str) -> re.Match[str] | None:
    match = next(filter(None, (pattern.fullmatch(text) for pattern in SPELLINGS[form])), None)
    return None if match and (name := match.groupdict().get("name")) and not month_number(name) else match


def number_in(match: re.Match[str]) -> int:
    parts = match.groupdict()
    return month_number(parts["name"]) or 0 if parts.get("name") else int(parts.get("number") or 1)


def ends_of(text: str) -> list[str] | None:
    """Return the two dates of a span such as "2026-01-04 to 2026-01-10", or None for other text."""
    parts = _BETWEEN.split(text)
    return parts if len(parts) == 2 and all(map(looks_like_date, parts)) else None


@lru_cache(maxsize=8192)
def form_of(text: str) -> str | None:
    """Return the form in which a cell writes time: "date", "span", one of SPELLINGS, "number" or "no year"."""
    text = tidied(text)
    if ends_of(text):
        return "span"
    if looks_like_date(text):
        return "date"
    if form := next((form for form in SPELLINGS if match_of(text, form)), None):
        return form
    if re.fullmatch(r"-?\d{1,5}", text) or WEEK_ALONE.fullmatch(text):
        return "number"
    return "no year" if looks_like_date(with_year(text, 2000)) or month_number(text) else None


def with_year(text: str, year: int) -> str:
    mark = re.fullmatch(r"\d\d?([-/.])\d\d?\.?", text)
    if mark:
        return f"{text.rstrip('.')}{mark[1]}{year}"
    return f"{text} {year}" if any(map(str.isalpha, text)) else ""


def heads_a_period(header: str) -> bool:
    """Return whether a header is a date or a period, as in a wide table."""
    form = form_of(header) if any(map(str.isdigit, header)) else None
    return form in ("date", "span", "week", "month", "quarter") or (form == "week or month" and not header.isdecimal())


def dated_headers(headers: tuple[str, ...]) -> list[int]:
    if dated := [position for position, header in enumerate(headers) if heads_a_period(header)]:
        return dated
    numbers = [position for position, header in enumerate(headers) if form_of(header) in ("year", "week or month")]
    return numbers if len(numbers) >= 3 else []
