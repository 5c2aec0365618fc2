"""The shapes of a table, each of which combines habits of time, places and values."""

from dataclasses import replace
from datetime import date, timedelta

from . import clutter, places, truth, vintages
from .draft import Key, Sheet, Unfit
from .places import Places
from .times import Calendar
from .values import Values


def long(draft):
    """Write a row for each period, place and age group."""
    calendar, values = Calendar(draft), Values(draft)
    grouped = draft.maybe("age groups", 0.3)
    where = Places(draft, most=3 if grouped else 8)
    ages = draft.rng.choice(truth.AGE_GROUPS) if grouped else [None]
    records = truth.epidemic(draft, calendar.ends, where.names, ages, values.sizes)
    if grouped:
        records = truth.ask_for_ages(draft, records, "age")
    where.ask(records)
    records = values.treat(records)
    labels = where.columns([record.place for record in records])
    if grouped:
        labels["age"] = [record.age for record in records]
    return _long_sheet(draft, records, calendar.columns([record.end for record in records]), labels, values)


def single_ages(draft):
    """Write a row for each year of age, which the user wants in bands."""
    calendar, values, where = Calendar(draft), Values(draft, ["every count"]), Places(draft, most=2)
    records = truth.epidemic(draft, calendar.ends, where.names, truth.SINGLE_AGES, values.sizes)
    truth.ask_for_bands(draft, records)
    where.ask(records)
    records = values.treat(records)
    labels = where.columns([record.place for record in records]) | {"age": [record.age for record in records]}
    return _long_sheet(draft, records, calendar.columns([record.end for record in records]), labels, values)


def nested_areas(draft):
    """Write states, zones and the nation in one column."""
    calendar, values = Calendar(draft), Values(draft, ["every count", "flagged zeros"])
    records = values.treat(places.nested(draft, calendar.ends))
    labels = {draft.rng.choice(["Reporting Area", "region"]): [record.place for record in records]}
    return _long_sheet(draft, records, calendar.columns([record.end for record in records]), labels, values)


def by_vintage(draft):
    """Write the counts as each release had them."""
    calendar, values, where = Calendar(draft), Values(draft, ["every count"]), Places(draft, most=3)
    records = truth.epidemic(draft, calendar.ends, where.names, sizes=values.sizes)
    where.ask(records)
    header, records = vintages.published(draft, records, calendar.ends)
    records = values.treat(records)
    labels = {header: calendar.dates([record.known for record in records])}
    labels |= where.columns([record.place for record in records])
    return _long_sheet(draft, records, calendar.columns([record.end for record in records]), labels, values)


def by_report(draft):
    """Write the counts by their date and by the date on which they were reported."""
    calendar, values, where = Calendar(draft, plain=True), Values(draft, ["every count"]), Places(draft, most=3)
    records = truth.epidemic(draft, calendar.ends, where.names, sizes=["middling counts", "large counts"])
    where.ask(records)
    header, records = vintages.reported(draft, records, calendar.ends)
    records = values.treat(records)
    time = {draft.rng.choice(["date", "reference_date"]): calendar.dates([record.end for record in records])}
    labels = {"report_date": calendar.dates([record.known for record in records])}
    labels |= where.columns([record.place for record in records])
    return _long_sheet(draft, records, time, labels, values, header)


def _long_sheet(draft, records, time, labels, values, header=None):
    header, counts = values.columns(records, header)
    columns = (time | labels if draft.rng.random() < 0.6 else labels | time) | counts
    sheet = Sheet.of(columns, time=list(time), labels=list(labels), counts=[header])
    if draft.has("long"):
        clutter.add_other_rows(draft, sheet, values)
    if not draft.has("running totals"):
        clutter.add_rows_of_no_period(draft, sheet, {header: sum(record.count for record in records)}, values)
    return sheet


def wide_by_place(draft):
    """Write a column for each place, and perhaps one for their total."""
    calendar, values = Calendar(draft), Values(draft, ["every count", "running totals", "suppressed"])
    where = Places(draft, ["towns", "countries", "states"], least=2)
    records = truth.epidemic(draft, calendar.ends, where.names, sizes=values.sizes)
    where.ask(records)
    if draft.maybe("total column", 0.7):
        records = places.with_total(draft, records, draft.rng.choice(places.TOTALS))
    time, counts = calendar.columns(calendar.ends), {}
    for record in values.treat(records):
        counts.setdefault(record.place, []).append(values.cell(record))
    sheet = Sheet.of(time | counts, time=list(time), counts=list(counts))
    if not draft.has("running totals"):
        clutter.add_rows_of_no_period(draft, sheet, truth.summed(records, lambda record: record.place), values)
    return sheet


def wide_by_date(draft):
    """Write a column for each period."""
    calendar, values = Calendar(draft, plain=True), Values(draft, ["every count", "running totals", "suppressed"])
    where = Places(draft, [kind for kind in places.KINDS if kind != "no place"])
    records = truth.epidemic(draft, calendar.ends, where.names, sizes=values.sizes)
    where.ask(records)
    headers = dict(zip(calendar.ends, map(str, calendar.dates(calendar.ends)), strict=True))
    if len(where.names) > 1 and draft.maybe("row of all places", 0.3):
        records = places.with_total(draft, records, "Total")
    labels, counts = where.columns(list(dict.fromkeys(record.place for record in records))), {}
    for record in values.treat(records):
        counts.setdefault(headers[record.end], []).append(values.cell(record))
    return Sheet.of(labels | counts, labels=list(labels), counts=list(counts))


def line_list(draft):
    """Write a row for each case."""
    rng, calendar, where = draft.rng, Calendar(draft, plain=True, daily=True), Places(draft, most=3)
    days = truth.epidemic(draft, calendar.ends, where.names, sizes=["small counts"])
    cases = [
        replace(day, count=1, age=rng.choice(truth.SINGLE_AGES), known=day.end + timedelta(rng.randint(0, 5)))
        for day in days
        for _ in range(day.count)
    ]
    if draft.maybe("age bands", 0.3):
        truth.ask_for_bands(draft, cases)
    where.ask(cases)
    columns = {"case_id": [f"C{number:04}" for number in range(1, len(cases) + 1)]}
    onset = rng.choice(["date_onset", "onset_date", "Date of onset"])
    columns[onset] = calendar.dates([case.end for case in cases])
    known = cases
    if draft.maybe("dates of report", 0.7):
        columns[rng.choice(["date_report", "report_date"])] = calendar.dates([case.known for case in cases])
        last = vintages.day_asked_for(draft, [*calendar.ends, max(case.known for case in cases)])
        known = [case for case in cases if case.known <= last]
    columns |= where.columns([case.place for case in cases]) | {"age": [case.age for case in cases]}
    if not draft.maybe("line list with no flag", 0.2):
        draft.options["line_list"] = True
    _expect_quiet_days(draft, known, {case.key.region for case in cases if case.key})
    sheet = Sheet.of(columns, time=[onset])
    clutter.add_undated_cases(draft, sheet)
    return sheet


def _expect_quiet_days(draft, cases, regions):
    counts = truth.expected(cases)
    groups = {key[1:] for key in counts}
    if not groups or len(groups) < len(regions) * (len(truth.BANDS) if draft.has("age bands") else 1):
        raise Unfit  # a group with no case may be 0 or absent
    first, last = cases[0].end, cases[-1].end
    draft.layout.expected = _zeros(groups, first, last) | counts
    if "as_of" in draft.options:
        draft.layout.optional = _zeros(groups, last + timedelta(1), date.fromisoformat(draft.options["as_of"]))


def _zeros(groups, first, last):
    return {Key(first + timedelta(day), *group): 0 for day in range((last - first).days + 1) for group in groups}


SHAPES = {
    "long": (long, 12),
    "single ages": (single_ages, 1),
    "nested areas": (nested_areas, 2),
    "vintages": (by_vintage, 3),
    "counts by report date": (by_report, 2),
    "wide by place": (wide_by_place, 6),
    "wide by date": (wide_by_date, 2),
    "line list": (line_list, 3),
}
HABITS = [*SHAPES, "dates of report", "line list with no flag"]


def draw(draft):
    """Take up a shape, and fill a sheet in it."""
    write, _ = SHAPES[draft.pick({name: weight for name, (_, weight) in SHAPES.items()})]
    return write(draft)
