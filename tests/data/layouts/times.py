"""Habits of writing time."""

from datetime import date, timedelta

from . import truth

MONTHS = {
    "en": "January February March April May June July August September October November December",
    "es": "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "fr": "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "de": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
}
SATURDAY, SUNDAY = 5, 6


def _month(day, language):
    return MONTHS[language].split()[day.month - 1]


def _week(end):
    # In both systems a week belongs to the year of its fourth day.
    middle = (end - timedelta(3)).timetuple()
    year, week = middle.tm_year, (middle.tm_yday + 6) // 7
    first = year if week >= 27 else year - 1
    return {"year": year, "week": week, "season": f"{first}/{(first + 1) % 100:02}"}


SPELLINGS = {
    "ISO dates": lambda day: day,  # a workbook keeps it as a date
    "day first": lambda day: f"{day:%d/%m/%Y}",
    "month first": lambda day: f"{day.month}/{day.day}/{day.year}",
    "dates with points": lambda day: f"{day:%d.%m.%Y}",
    "year first with slashes": lambda day: f"{day:%Y/%m/%d}",
    "time stamps": lambda day: f"{day}T17:00:00",
    "English month names": lambda day: f"{_month(day, 'en')[:3]} {day.day}, {day.year}",
    "Spanish month names": lambda day: f"{day.day} {_month(day, 'es')} {day.year}",
    "French month names": lambda day: f"{day.day} {_month(day, 'fr')} {day.year}",
    "German month names": lambda day: f"{day.day} {_month(day, 'de')} {day.year}",
}
# The headers, the system, a week's cells, and whether they leave the system open.
WEEKS = {
    "ISO weeks": (["week"], "iso", ["{year}-W{week:02}"], False),
    "German weeks": (["Meldewoche"], "iso", ["KW{week:02}/{year}"], False),
    "MMWR weeks": (["week"], "mmwr", ["{year}-EW{week:02}"], False),
    "six-digit weeks": (["epiweek"], "mmwr", ["{year}{week:02}"], False),
    "MMWR year and week": (["MMWR Year", "MMWR Week"], "mmwr", ["{year}", "{week}"], True),
    "ISO year and week": (["year", "week"], "iso", ["{year}", "{week}"], True),
    "season and week": (["season", "week"], "mmwr", ["{season}", "{week}"], True),
}
WHOLE_MONTHS = {
    "months as numbers": {"month": lambda end: f"{end:%Y-%m}"},
    "months as names": {"month": lambda end: f"{_month(end, 'en')[:3]} {end.year}"},
    "year and month": {"year": lambda end: end.year, "month": lambda end: end.month},
}
# These would leave a second column of dates open, so they stand alone.
LONE_DATES = {"serial numbers": 1, "no year": 1}
EXCEL_ZERO = date(1899, 12, 30)
SHORT_PARTS = [("day", "mon", "year"), ("dd", "mm", "yy"), ("d", "m", "y"), ("dia", "mes", "ano")]
OTHER_ENDS = [
    ("DateMin", "DateMax"),
    ("from", "to"),
    ("date_from", "date_to"),
    ("first_day", "last_day"),
    ("desde", "hasta"),
    ("von", "bis"),
]
PARTS = {"year, month and day": 1, "short names for day, month and year": 2}
SPANS = {"dated by the first day": 2, "week_start and week_end": 1, "other names for both ends": 4, "date ranges": 1}
DAYS = {"daily": 1, "weekly": 7, "monthly": None}
HABITS = [*DAYS, "one date", "two-digit years", *SPELLINGS, *WEEKS, *WHOLE_MONTHS, *LONE_DATES, *PARTS, *SPANS]


class Calendar:
    """The periods of a file, and how it writes them."""

    def __init__(self, draft, plain=False, daily=False):
        """A `plain` calendar writes each period as its last date."""
        self.draft, self.spelling = draft, "ISO dates"
        is_free = not plain and not draft.has("vintages")
        step = draft.pick({"daily": 1} if daily else {"daily": 4, "weekly": 7} | ({"monthly": 1} if is_free else {}))
        draft.layout.days, weekly = DAYS[step], step == "weekly"
        forms = {"one date": 8}
        if step == "monthly":
            forms = dict.fromkeys(WHOLE_MONTHS, 1)
        elif not plain:
            forms |= PARTS | (SPANS | dict.fromkeys(WEEKS, 1) if weekly else {}) | (LONE_DATES if is_free else {})
        self.form = draft.pick(forms)
        if self.form in WEEKS:
            self.ends = truth.period_ends(draft, SUNDAY if WEEKS[self.form][1] == "iso" else SATURDAY)
        elif self.form == "short names for day, month and year" and draft.maybe("two-digit years", 0.4):
            self.ends = truth.period_ends(draft, years=draft.rng.choice([(1972, 1999), (2001, 2024)]))
        else:
            self.ends = truth.period_ends(draft, draft.rng.choice([SATURDAY, SUNDAY, None]) if weekly else None)
        if self.form not in {*WEEKS, *WHOLE_MONTHS, *LONE_DATES, *PARTS, "date ranges"}:
            self.spelling = draft.pick(dict.fromkeys(SPELLINGS, 1) | {"ISO dates": 7})
        # A week's bare date could be its first day, unless it is a Saturday.
        if weekly and self.form in {"one date", *LONE_DATES, *PARTS} and self.ends[0].weekday() != SATURDAY:
            draft.options["dated"] = "end"

    def dates(self, days):
        """Spell a column of dates. The user gives the order of day and month if the column leaves it open."""
        if self.spelling in ("day first", "month first") and all(day.day <= 12 for day in days):
            self.draft.options["dates"] = self.spelling.replace(" ", "-")
        return [SPELLINGS[self.spelling](day) for day in days]

    def columns(self, ends):
        """Give the columns that say which period each row is about."""
        rng, starts = self.draft.rng, [self.draft.layout.start_of(end) for end in ends]
        if self.form in WEEKS:
            return self._weeks(ends)
        if self.form in PARTS:
            return self._parts(ends)
        if self.form in WHOLE_MONTHS:
            return {header: list(map(spell, ends)) for header, spell in WHOLE_MONTHS[self.form].items()}
        if self.form == "serial numbers":
            self.draft.options["dates"] = "excel-1900"
            return {"date": [(end - EXCEL_ZERO).days for end in ends]}
        if self.form == "no year":
            self.draft.options["year"] = ends[0].year
            return {"date": [f"{end.day} {_month(end, 'en')[:3]}" for end in ends]}
        if self.form == "date ranges":
            return {"week": [f"{start} to {end}" for start, end in zip(starts, ends, strict=True)]}
        if self.form == "dated by the first day":
            if (header := rng.choice(["week_start", "date"])) == "date":
                self.draft.options["dated"] = "start"
            return {header: self.dates(starts)}
        if self.form in SPANS:
            first, last = rng.choice(OTHER_ENDS) if self.form.startswith("other") else ("week_start", "week_end")
            return {first: self.dates(starts), last: self.dates(ends)}
        headers = ["date", "Date", "fecha", "Datum", "data", *["week_ending"] * 3 * self.draft.has("weekly")]
        if (header := rng.choice(headers)) == "week_ending":
            self.draft.options.pop("dated", None)
        return {header: self.dates(ends)}

    def _weeks(self, ends):
        headers, system, forms, is_open = WEEKS[self.form]
        if is_open:
            self.draft.options["weeks"] = system
        weeks = [_week(end) for end in ends]
        return {header: [form.format(**week) for week in weeks] for header, form in zip(headers, forms, strict=True)}

    def _parts(self, ends):
        if self.form == "year, month and day":
            return {part: [getattr(end, part) for end in ends] for part in ("year", "month", "day")}
        day, month, year = self.draft.rng.choice(SHORT_PARTS)
        return {
            day: [end.day for end in ends],
            month: [end.month for end in ends],
            year: [f"{end:%y}" if self.draft.has("two-digit years") else end.year for end in ends],
        }
