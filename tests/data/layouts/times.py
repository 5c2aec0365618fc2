"""Habits of writing time."""

from datetime import timedelta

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


SPELLINGS = {
    "ISO dates": lambda day: day,  # a workbook keeps it as a date
    "day first": lambda day: f"{day:%d/%m/%Y}",
    "month first": lambda day: f"{day.month}/{day.day}/{day.year}",
    "dates with points": lambda day: f"{day:%d.%m.%Y}",
    "year first with slashes": lambda day: f"{day:%Y/%m/%d}",
    "time stamps": lambda day: f"{day}T17:00:00",
    "English month names": lambda day: f"{_month(day, 'en')[:3]} {day.day}, {day.year}",
    "other month names": lambda day: f"{day.day} {_month(day, ['es', 'fr', 'de'][day.year % 3])} {day.year}",
}
# The headers, the system, a week's cells, and whether they leave the system open.
WEEKS = {
    "ISO weeks": (["week"], "iso", ["{year}-W{week:02}"], False),
    "German weeks": (["Meldewoche"], "iso", ["KW{week:02}/{year}"], False),
    "MMWR weeks": (["week"], "mmwr", ["{year}-EW{week:02}"], False),
    "six-digit weeks": (["epiweek"], "mmwr", ["{year}{week:02}"], False),
    "MMWR year and week": (["MMWR Year", "MMWR Week"], "mmwr", ["{year}", "{week}"], True),
    "ISO year and week": (["year", "week"], "iso", ["{year}", "{week}"], True),
}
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
HABITS = ["daily", "weekly", "one date", "two-digit years", *SPELLINGS, *WEEKS, *PARTS, *SPANS]


class Calendar:
    """The periods of a file, and how it writes them."""

    def __init__(self, draft, plain=False, daily=False):
        """A `plain` calendar writes each period as its last date."""
        self.draft, self.spelling = draft, "ISO dates"
        weekly = draft.pick({"daily": 1} if daily else {"daily": 2, "weekly": 3}) == "weekly"
        draft.layout.days = 7 if weekly else 1
        forms = {"one date": 8}
        if not plain:
            forms |= PARTS | (SPANS | dict.fromkeys(WEEKS, 1) if weekly else {})
        self.form = draft.pick(forms)
        if self.form in WEEKS:
            self.ends = truth.period_ends(draft, SUNDAY if WEEKS[self.form][1] == "iso" else SATURDAY)
        elif self.form == "short names for day, month and year" and draft.maybe("two-digit years", 0.4):
            self.ends = truth.period_ends(draft, years=draft.rng.choice([(1972, 1999), (2001, 2024)]))
        else:
            self.ends = truth.period_ends(draft, draft.rng.choice([SATURDAY, SUNDAY, None]) if weekly else None)
        if self.form not in {*WEEKS, *PARTS, "date ranges"}:
            self.spelling = draft.pick(dict.fromkeys(SPELLINGS, 1) | {"ISO dates": 7})

    def dates(self, days):
        """Spell a column of dates. The user gives the order of day and month if the column leaves it open."""
        if self.spelling in ("day first", "month first") and all(day.day <= 12 for day in days):
            self.draft.options["dates"] = self.spelling.replace(" ", "-")
        return [SPELLINGS[self.spelling](day) for day in days]

    def columns(self, ends):
        """Give the columns that say which period each row is about."""
        rng, starts = self.draft.rng, [end - timedelta(self.draft.layout.days - 1) for end in ends]
        if self.form in WEEKS:
            return self._weeks(ends)
        if self.form in PARTS:
            return self._parts(ends)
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
        return {rng.choice(headers): self.dates(ends)}

    def _weeks(self, ends):
        headers, system, forms, is_open = WEEKS[self.form]
        if is_open:
            self.draft.options["weeks"] = system
        # In both systems a week belongs to the year of its fourth day.
        middles = [(end - timedelta(3)).timetuple() for end in ends]
        return {
            header: [form.format(year=middle.tm_year, week=(middle.tm_yday + 6) // 7) for middle in middles]
            for header, form in zip(headers, forms, strict=True)
        }

    def _parts(self, ends):
        if self.form == "year, month and day":
            return {part: [getattr(end, part) for end in ends] for part in ("year", "month", "day")}
        day, month, year = self.draft.rng.choice(SHORT_PARTS)
        return {
            day: [end.day for end in ends],
            month: [end.month for end in ends],
            year: [f"{end:%y}" if self.draft.has("two-digit years") else end.year for end in ends],
        }
