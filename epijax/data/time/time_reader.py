"""The distinct texts of a table's time columns to their periods, in whichever way they are written."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import NoReturn

import numpy as np

from epijax._errors import InputError
from epijax._time import DAY, MONTH, NO_DATE, UNIT_DAYS, Numbered
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import has_word
from epijax.data.formats.cells import combined, first_rows
from epijax.data.reading import ANY_YEAR, Choice, Reading, Unsettled
from epijax.data.schema import Grid, Note, Times, warning
from epijax.data.series import TIME_UNIT
from epijax.data.time.dates import full_year, month_number, read_dates, unreadable
from epijax.data.time.periods import MMWR_MARKS, WEEK_ALONE, ends_of, match_of, number_in, with_year
from epijax.data.time.time_columns import edge_named, unit_named, usual_form
from epijax.data.time.weeks import YearWeek, system_named, week_ends
from epijax.data.time.years import turns_the_year, years_of

_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_FIRST_WEEK_OF_A_SEASON = 27
_LEAP_YEAR = 2000
_DECIMAL_YEAR = re.compile(r"(1[5-9]|20)\d\d(\.\d+)?")
_A_YEAR = Choice(Reading(year=ANY_YEAR), "YEAR is that of the first date")


@dataclass(frozen=True)
class TimesRead:
    times: Times
    rows: np.ndarray | None = None  # each dated row's place in `times`, if one text can mean several years


@dataclass(frozen=True)
class TimeReader:
    """A reader of the distinct texts of the time columns."""

    grid: Grid
    where: str
    header: str
    rows: Callable[[], tuple[np.ndarray, np.ndarray]]  # each dated row's text and series

    def read(self, texts: dict[str, list[str]]) -> TimesRead:
        roles, form = texts.keys(), usual_form(next(iter(texts.values()))[:200])
        if roles == {"start", "end"}:
            return TimesRead(self._spans(texts["start"], texts["end"]))
        if roles == {"year", "month", "day"}:
            months = [str(month_number(text) or text) for text in texts["month"]]
            years = [str(full_year(text)) if text.isdecimal() and len(text) <= 2 else text for text in texts["year"]]
            return TimesRead(self._dates(list(map("-".join, zip(years, months, texts["day"], strict=True)))))
        if roles == {"month", "day"}:
            names = [vocabulary.MONTHS[number - 1].split()[0] for number in self._months(texts["month"])]
            return self._dates_without_year(list(map(" ".join, zip(texts["day"], names, strict=True))))
        if len(roles) == 2 and roles & {"week", "month"} and "year" in roles:
            [unit] = roles - {"year"}
            if usual_form(texts[unit]) in ("number", "no year"):
                return TimesRead(self._year_and(unit, texts["year"], texts[unit]))
            return self._one(texts[unit], usual_form(texts[unit]), unit)
        if len(roles) > 1:
            raise InputError(f"{self.where}: {' and '.join(roles)} do not make one time. Name other columns.")
        [(role, cells)] = texts.items()
        if TIME_UNIT in self.grid.headers and form == "number":  # a clean table
            unit = str(self.grid.column(self.grid.headers.index(TIME_UNIT)).iloc[0]).strip()
            return TimesRead(
                replace(self._numbered(self._integers(cells), unit if unit in UNIT_DAYS else None), days=None)
            )
        found = self._one(cells, form, role if role in vocabulary.UNIT_WORDS else unit_named(self.header))
        edge = role if role in ("start", "end") else edge_named(self.header)
        is_weekly = has_word(self.header, vocabulary.UNIT_WORDS["week"] | {"inise"})
        return replace(found, times=replace(found.times, edge=edge, is_weekly=is_weekly))

    def _one(self, texts: list[str], form: str | None, unit: str | None) -> TimesRead:
        if all(map(_DECIMAL_YEAR.fullmatch, texts)) and max(map(len, texts)) > len("2025.01"):
            return TimesRead(self._decimal_years(texts))
        if form == "span":
            ends = [ends_of(text) or self._fail(text) for text in texts]
            return TimesRead(self._spans(*map(list, zip(*ends, strict=True))))
        if form == "week or month":
            return TimesRead(self._labels(texts, self._week_or_month(texts, unit), form))
        if form == "number" or (form == "year" and unit not in (None, "year")):
            return self._numbers(texts, unit)
        if form in ("week", *_MONTHS_IN):
            return TimesRead(self._labels(texts, form, form))
        if form == "no year":
            return self._numbers(texts, "month") if month_number(texts[0]) else self._dates_without_year(texts)
        return TimesRead(self._dates(texts))

    def _dates(self, texts: list[str]) -> Times:
        dates, notes = read_dates(texts, self.where, self.grid)
        return Times(dates, notes=tuple(notes), obeyed=frozenset({"dated"}))

    def _decimal_years(self, texts: list[str]) -> Times:
        years, shares = np.divmod(np.array(texts, float), 1)
        first, following = (
            (years.astype(int) - 1970 + n).astype("datetime64[Y]").astype("datetime64[D]") for n in (0, 1)
        )
        dates = first + DAY * np.round(shares * (following - first).astype(int)).astype(int)
        note = Note(f"{self.where} was read as years with fractions.")
        return Times(dates, notes=(note,), obeyed=frozenset({"dated"}))

    def _spans(self, starts: list[str], ends: list[str]) -> Times:
        if usual_form(starts[:200]) == "number":
            both = self._numbered(self._integers([*starts, *ends]), None)
        else:
            both = self._dates([*starts, *ends])
        first, last = np.split(both.starts, 2)[0], np.split(both.dates, 2)[1]
        if (last < first).any():
            at = int((last < first).argmax())
            raise InputError(f"{self.where}: a period from {starts[at]} ends earlier, on {ends[at]}. Correct that row.")
        starts_in_order = np.unique(first)
        following = np.append(starts_in_order, NO_DATE)[np.searchsorted(starts_in_order, first, "right")]
        if 2 * np.sum(last == following) > len(last):
            note = Note(f"{self.where}: each period ends where the next starts, so that day was given to the next.")
            return Times(np.maximum(last - DAY, first), (last - first).astype(int).clip(1), notes=(*both.notes, note))
        return Times(last, (last - first).astype(int) + 1, notes=both.notes)

    def _week_or_month(self, texts: list[str], unit: str | None) -> str:
        matches = [match_of(text, "week or month") or self._fail(text) for text in texts]
        if unit == "week" or self.grid.reading.weeks or any(number_in(match) > 12 for match in matches):
            return "week"
        periods = {(int(match["year"]), number_in(match)) for match in matches}
        has_december = any((year + 1, 1) in periods for year, number in periods if number == 12)
        if unit == "month" or has_december or all(re.fullmatch(r"\d{4}-\d\d", text) for text in texts):
            return "month"
        raise Unsettled(
            f"{self.where}: {texts[0]!r} could be a week or a month. For weeks add --weeks iso or --weeks mmwr, "
            f"and for months --column month={self.header}.",
            *(Choice(Reading(weeks=system), f"they are {system.upper()} weeks") for system in ("mmwr", "iso")),
            *([Choice(Reading({"month": self.header}), "they are months")] if self.header else []),
        )

    def _labels(self, texts: list[str], unit: str, form: str) -> Times:
        matches = [match_of(text, form) or self._fail(text) for text in texts]
        periods = [(int(match["year"]), number_in(match)) for match in matches]
        if unit != "week":
            return self._whole_months(periods, unit)
        mark = (matches[0].groupdict().get("mark") or "").upper()
        # 2025-W07 is ISO 8601's own notation.
        spelt = "mmwr" if mark in MMWR_MARKS else "iso" if mark in ("W", "KW") else None
        return self._weeks(periods, spelt, "mmwr" if texts[0].isdecimal() else "iso")

    def _weeks(self, weeks: list[YearWeek], spelt: str | None, usual: str) -> Times:
        ends, note = week_ends(weeks, self.where, self.grid.reading.weeks, system_named(self.header) or spelt, usual)
        return Times(np.array(ends, "datetime64[D]"), np.full(len(ends), 7), notes=(note,), obeyed=frozenset({"weeks"}))

    def _whole_months(self, periods: list[tuple[int, int]], unit: str) -> Times:
        years, numbers = np.array(periods).T
        length = _MONTHS_IN[unit]
        if (wrong := (numbers < 1) | (numbers * length > 12)).any():
            raise InputError(f"{self.where}: a year has no {unit} {numbers[wrong][0]}. Correct that row.")
        first = ((years - 1970) * 12 + (numbers - 1) * length).astype("datetime64[M]")
        starts, following = first.astype("datetime64[D]"), (first + length * MONTH).astype("datetime64[D]")
        return Times(following - DAY, (following - starts).astype(int))

    def _year_and(self, unit: str, years: list[str], texts: list[str]) -> Times:
        numbers, periods = self._months(texts) if unit == "month" else self._integers(texts), []
        for text, number in zip(years, numbers, strict=True):
            match = re.fullmatch(r"([12]\d{3})( ?[-/] ?\d\d(?:\d\d)?)?", text) or self._fail(text)
            turn = _FIRST_WEEK_OF_A_SEASON if unit == "week" else 7
            periods.append((int(match[1]) + bool(match[2] and number < turn), number))
        return self._weeks(periods, None, "mmwr") if unit == "week" else self._whole_months(periods, unit)

    def _numbers(self, texts: list[str], unit: str | None) -> TimesRead:
        is_named = unit == "month" and not texts[0].isdecimal()
        numbers, year = self._months(texts) if is_named else self._integers(texts), self.grid.reading.year
        unit = "week" if unit is None and texts[0][:1].isalpha() else unit
        in_a_year = {"week": 53, "month": 12, "day": 366}.get(unit or "day", 0)
        is_cyclic = min(numbers) >= 1 and max(numbers) <= in_a_year
        starts_over = is_cyclic and turns_the_year(np.array(numbers), in_a_year, *self.rows())
        if year is None or not in_a_year:
            if is_named or (starts_over and unit in ("week", "month")):
                raise Unsettled(
                    f"{self.where} has {unit}s of no stated year. Give the first one's with --year YEAR.", _A_YEAR
                )
            return TimesRead(self._numbered(numbers, unit))
        is_cyclic &= starts_over or np.diff(sorted(numbers)).max(initial=0) > in_a_year / 2
        if is_cyclic:
            rows, years, numbers = self._with_years(np.array(numbers), (np.array(numbers) - 1) / in_a_year)
        else:  # they are counted on from the first of that year
            rows, years = None, [year] * len(numbers)
        if unit == "week":
            times = self._weeks([(y, n if is_cyclic else 1) for y, n in zip(years, numbers, strict=True)], None, "mmwr")
            times = replace(times, dates=times.dates + DAY * (0 if is_cyclic else 7 * (np.array(numbers) - 1)))
        elif unit == "month":
            periods = [(y + (n - 1) // 12, (n - 1) % 12 + 1) for y, n in zip(years, numbers, strict=True)]
            times = self._whole_months(periods, unit)
        else:
            dates = np.array([date(y, 1, 1) for y in years], "datetime64[D]") + DAY * (np.array(numbers) - 1)
            times = Times(dates, notes=(Note(f"{self.where}: day 1 was taken to be 1 January."),))
        return TimesRead(replace(times, obeyed=times.obeyed | {"year"}), rows)

    def _numbered(self, numbers: list[int], unit: str | None) -> Times:
        notes = [Note(f"{self.where} has {unit or 'day'} numbers and no calendar, so time stays numbered.")]
        if unit is None:
            remedy = "name the column with --column week=HEADER, and likewise for day, month or year"
            notes.append(warning(f"{self.where} was taken to count days. If it counts weeks, {remedy}."))
        try:
            ends, before = (
                np.array([Numbered(unit or "day", n - back).carried() for n in numbers], "datetime64[D]")
                for back in (0, 1)
            )
        except ValueError as error:
            raise InputError(f"{self.where}: {error}. Name the time column with --column date=HEADER.") from None
        if unit in (None, "day"):
            return Times(ends, notes=tuple(notes), obeyed=frozenset({"dated"}))
        return Times(ends, (ends - before).astype(int), notes=tuple(notes))

    def _dates_without_year(self, texts: list[str]) -> TimesRead:
        if self.grid.reading.year is None:
            raise Unsettled(
                f"{self.where}: dates such as {texts[0]!r} have no year. Give the first one's with --year YEAR.",
                _A_YEAR,
            )
        try:
            leap = self._dates([with_year(text, _LEAP_YEAR) or text for text in texts])
        except InputError as error:
            error.args = (re.sub(rf"[-/. ]{_LEAP_YEAR}'", "'", str(error)),)
            raise
        day_of_year = (leap.dates - leap.dates.astype("datetime64[Y]")).astype(int)
        rows, years, indices = self._with_years(np.arange(len(texts)), day_of_year / 366)
        try:
            dates = [leap.dates[index].item().replace(year=year) for year, index in zip(years, indices, strict=True)]
        except ValueError:
            raise InputError(f"{self.where} has 29 February in a year that had none. Correct --year.") from None
        return TimesRead(replace(leap, dates=np.array(dates, "datetime64[D]"), obeyed=leap.obeyed | {"year"}), rows)

    def _with_years(self, numbers: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, list[int], list[int]]:
        """Return each row's place among the distinct pairs of year and number, and those pairs' years and numbers."""
        index, series = self.rows()
        years = years_of(shares[index], series) + (self.grid.reading.year or 0)
        rows = combined(years, index)
        return rows, years[first_rows(rows)].tolist(), numbers[index[first_rows(rows)]].tolist()

    def _integers(self, texts: list[str]) -> list[int]:
        matches = (WEEK_ALONE.fullmatch(t) or re.fullmatch(r"(?P<number>-?\d{1,5})", t) or self._fail(t) for t in texts)
        return [int(match["number"]) for match in matches]

    def _months(self, texts: list[str]) -> list[int]:
        numbers = [month_number(text) or self._integers([text])[0] for text in texts]
        return [n if 1 <= n <= 12 else self._fail(text) for n, text in zip(numbers, texts, strict=True)]

    def _fail(self, text: str) -> NoReturn:
        raise unreadable(self.where, text)
