"""The known table: noisy epidemic counts by period, place and age."""

import math
from collections import defaultdict
from datetime import date, timedelta
from itertools import pairwise

from .draft import Key, Record, Suppressed, Unfit

SIZES = {"small counts": (1.5, 6), "middling counts": (20, 300), "large counts": (700, 40_000)}
AGE_GROUPS = [["0-17", "18-64", "65+"], ["0-4", "5-14", "15-64", "65+"], ["<18", "18-49", "50-64", "65+"]]
SINGLE_AGES = [0, 4, 5, 14, 15, 37, 64, 65, 91]
BANDS = {0: "0-4", 5: "5-14", 15: "15-64", 65: "65+"}
HABITS = [*SIZES, "age groups", "row for all ages", "ages kept apart", "one age group asked for", "age bands"]


def period_ends(draft, weekday=None, years=(2009, 2023)):
    """Draw the last days of the periods. Weeks end on `weekday`, if it is given."""
    rng, days = draft.rng, draft.layout.days
    first = date(rng.randint(*years), 1, 1) + timedelta(rng.choice([rng.randrange(365), rng.randrange(320, 365)]))
    if days is None:
        months = [12 * first.year + first.month + step for step in range(rng.randint(18, 24))]
        return [date(month // 12, month % 12 + 1, 1) - timedelta(1) for month in months]
    if weekday is not None:
        first += timedelta((weekday - first.weekday()) % 7)
    return [first + timedelta(days * step) for step in range(rng.randint(18, 32))]


def poisson(rng, mean):
    """Draw a Poisson count, or its normal likeness if the mean is large."""
    if mean > 30:
        return max(0, round(rng.gauss(mean, math.sqrt(mean))))
    count, waited = 0, rng.expovariate(1)
    while waited < mean:
        count, waited = count + 1, waited + rng.expovariate(1)
    return count


def epidemic(draft, ends, places, ages=(None,), sizes=SIZES):
    """Draw a wave in each place and age, as records that each stand for themselves."""
    rng, records = draft.rng, []
    low, high = SIZES[draft.pick(dict.fromkeys(sizes, 1))]
    peak, width = rng.uniform(0.3, 0.6) * len(ends), rng.uniform(0.15, 0.3) * len(ends)
    heights = {(place, age): low * (high / low) ** rng.random() for place in places for age in ages}
    for step, end in enumerate(ends):
        wave = 0.3 + math.exp(-(((step - peak) / width) ** 2))
        for (place, age), height in heights.items():
            count = poisson(rng, height * wave * rng.gammavariate(20, 1 / 20))
            records.append(Record(end, place, count, age, key=Key(end, place)))
    return records


def summed(records, label):
    """Add up the counts of the records that share a label."""
    sums = defaultdict(int)
    for record in records:
        sums[label(record)] += record.count
    return sums


def ask_for_ages(draft, records, header):
    """Add a row for all ages, or not, and settle which ages the user wants."""
    groups, totals = sorted({record.age for record in records}), []
    if draft.maybe("row for all ages", 0.5):
        word = draft.rng.choice(["total", "All ages", "00+", "Total"])
        sums = summed(records, lambda record: (record.end, record.place))
        totals = [Record(end, place, count, word) for (end, place), count in sums.items()]
    if draft.maybe("ages kept apart", 0.25):
        draft.options["by"] = header
        for record in records:
            record.key = record.key._replace(age=record.age)
    elif draft.maybe("one age group asked for", 0.15):
        draft.options["where"] = {header: (wanted := draft.rng.choice(groups))}
        for record in records:
            record.key = record.key if record.age == wanted else None
    elif totals:
        for record in records:
            record.key = None
        for record in totals:
            record.key = Key(record.end, record.place)
    return sorted(records + totals, key=lambda record: (record.end, record.place))


def ask_for_bands(draft, records):
    """Have the user ask for single ages in bands."""
    draft.note("age bands")
    draft.options["bands"] = {"age": list(BANDS)}
    for record in records:
        record.key = record.key._replace(age=BANDS[max(edge for edge in BANDS if edge <= record.age)])


def expected(records):
    """Give the table that the records stand for."""
    counted = [record for record in records if record.key]
    hidden = {record.key for record in counted if record.hidden}
    sums = summed([record for record in counted if not record.missing], lambda record: record.key)
    return {key: Suppressed(count) if key in hidden else count for key, count in sums.items()}


def require_plainly_new(records):
    """Reject counts that fall too seldom to be told from running totals, by the documented rule."""
    series = defaultdict(list)
    for key, count in sorted(expected(records).items()):
        series[key.region, key.age] += [] if isinstance(count, Suppressed) else [count]
    for counts in series.values():
        if sum(later < earlier for earlier, later in pairwise(counts)) < max(4, len(counts) / 4):
            raise Unfit
