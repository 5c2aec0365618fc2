"""Habits of publishing counts that are later revised."""

from dataclasses import replace
from datetime import timedelta

from .draft import Unfit

HEADERS = {f"vintages under {header}": header for header in ("as_of", "issue", "version", "vintage", "release_date")}
LISTINGS = ["full vintages", "recent dates alone", "changed values alone"]
REPORTS = {"reports as increments": "increments", "reports as running values": "running"}
HABITS = [*HEADERS, *LISTINGS, *REPORTS, "revised down", "kind of reports given", "as known on a day"]


def day_asked_for(draft, days):
    """Have the user ask what was known on a late day, or not. Give the last day that counts."""
    if not draft.maybe("as known on a day", 0.3):
        return days[-1]
    day = draft.rng.choice(days[-4:]) + timedelta(draft.rng.randrange(draft.layout.days))
    draft.options["as_of"] = str(day)
    return day


def count_newest(records, day):
    """Leave a key only on each count's newest value that was known on the day."""
    seen = set()
    for record in sorted(records, key=lambda record: record.known, reverse=True):
        if record.known > day or (count := (record.end, record.place, record.age)) in seen:
            record.key = None
        else:
            seen.add(count)


def published(draft, records, ends):
    """Give the header of the vintages, and the records that each of them lists."""
    rng, days = draft.rng, draft.layout.days
    header, listing = HEADERS[draft.pick(dict.fromkeys(HEADERS, 1))], draft.pick(dict.fromkeys(LISTINGS, 1))
    shares = [1.5, 1.2, 1.05] if draft.maybe("revised down", 0.2) else [0.6, 0.85, 0.95]
    lag = timedelta(rng.randint(1, 5) if days == 7 else rng.randint(0, 2))
    newest_ends = ends[-rng.randint(4, 6) :]
    listed, before = [], {}
    for newest in newest_ends:
        for index, record in enumerate(records):
            if (age := (newest - record.end).days // days) < 0:
                continue
            count = round(record.count * shares[age]) if age < len(shares) else record.count
            is_old = listing == "recent dates alone" and age > len(shares) and index in before
            if not is_old and not (listing == "changed values alone" and before.get(index) == count):
                listed.append(replace(record, count=count, known=newest + lag))
            before[index] = count
    count_newest(listed, day_asked_for(draft, [newest + lag for newest in newest_ends]))
    return header, listed


def reported(draft, records, ends):
    """Give the header of the counts, and the records by their day of report."""
    rng, kind = draft.rng, REPORTS[draft.pick(dict.fromkeys(REPORTS, 1))]
    if draft.maybe("kind of reports given", 0.4):
        draft.options["reports"] = kind
    shares = rng.choice([[0.4, 0.8, 1], [0.2, 0.55, 0.8, 0.95, 1], [0.5, 0.7, 0.85, 0.9, 0.95, 0.99, 1]])
    listed = []
    for record in records:
        running = sorted(min(record.count, round(record.count * share * rng.uniform(0.85, 1.15))) for share in shares)
        running[-1] = record.count
        if not running[0]:
            raise Unfit  # with no row yet, the date could be 0 or missing
        for delay, (earlier, later) in enumerate(zip([0, *running], running, strict=False)):
            known, count = record.end + timedelta(delay * draft.layout.days), later
            if kind == "increments":
                count -= earlier
            if count and known <= ends[-1]:
                listed.append(replace(record, count=count, known=known))
    day = day_asked_for(draft, ends)
    if kind == "running":
        count_newest(listed, day)
        return "confirm", listed
    for record in listed:
        record.key = record.key if record.known <= day else None
    return rng.choice(["count", "new_confirm"]), listed
