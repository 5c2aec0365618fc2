"""Damage to a generated file, after which nothing is known of its table."""

import csv
import gzip
import io

from .saving import DELIMITERS, ENCODINGS, workbook

CELLS = [
    *("", " ", "-", "X", "NA", "NaN", "inf", "-inf", "1e999", "1e-999", "-1", "0", "0.5", "9" * 40, "1,2,3", "50%"),
    *("<", "<0", "<11", "≤", "4-1", "1-", "٣", "²", "Total", "Unknown", "US", "TRUE", '"', "a\nb", "=1+1", "x" * 5000),
    *("0000-00-00", "0001-01-01", "9999-12-31", "2021-02-30", "31/12/99", "2020-W54", "2020-W00", "202099", "1e18"),
    *("2020-03-01T00:00:00+14:00", "2020-03-08 to 2020-03-01", "2020-Q5", "2024/25"),
]
HEADERS = [
    *("", "date", "start", "end", "year", "month", "day", "week", "region", "age", "value", "indicator", "series"),
    *("kind", "as_of", "issue", "report_date", "flag", "Total", "population", "new_cases", "total_cases", "deaths"),
    *("level_", "new_", "least_confirmed", "time_unit", "2020-01-01", "0", "id"),
]
BYTES = [
    b"\0",
    b'"',
    b"\r",
    b"\n",
    b",",
    b";",
    b"\t",
    b"\xff\xfe",
    b"\xef\xbb\xbf",
    b"\x81",
    b"\x1f\x8b",
    b"PK\x03\x04",
]


def mutate(layout, rng):
    """Give the name and bytes of a damaged file, and the names of the kinds of damage."""
    if not layout.name.startswith("cases.csv") or rng.random() < 0.25:
        return layout.name, _bytes(layout.content, rng), ["bytes"]
    encoding = next(ENCODINGS[habit] for habit in layout.habits if habit in ENCODINGS)
    delimiter = next(DELIMITERS[habit] for habit in layout.habits if habit in DELIMITERS)
    content = gzip.decompress(layout.content) if layout.name.endswith(".gz") else layout.content
    rows = [row for row in csv.reader(io.StringIO(content.decode(encoding)), delimiter=delimiter) if row]
    top = rows.index(layout.headers)
    titles, rows = rows[:top], rows[top:]
    kinds = rng.choices([_cell, _column, _row, _header], k=rng.randint(1, 3))
    for kind in kinds:
        kind(rows, rng)
    names = [kind.__name__.lstrip("_") for kind in kinds]
    if rng.random() < 0.1:
        return "cases.xlsx", workbook(titles + rows), names
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(titles + rows)
    return "cases.csv", text.getvalue().encode(encoding, "replace"), names


def _bytes(content, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randint(0, len(content))
        head, tail = content[:at], content[at:]
        content = rng.choice(
            [
                head,
                tail,
                head + rng.choice(BYTES) + tail,
                head + rng.randbytes(1) + tail[1:],
                head + tail[rng.randint(1, 40) :],
            ]
        )
    return content


def _cell(rows, rng):
    row = rng.choice(rows)
    row[rng.randrange(len(row))] = rng.choice([rng.choice(CELLS), rng.choice(rng.choice(rows))])


def _column(rows, rng):
    at, cell, how = rng.randrange(len(rows[0])), rng.choice(CELLS), rng.choice(["fill", "drop", "repeat"])
    for row in rows:
        if at >= len(row):
            continue
        if how == "repeat":
            row.append(row[at])
        elif how == "drop" and len(row) > 1:
            del row[at]
        elif how == "fill" and row is not rows[0]:
            row[at] = cell


def _row(rows, rng):
    at, how = rng.randrange(len(rows)), rng.choice(["repeat", "shorten", "lengthen", "cut after", "cut before"])
    if how == "repeat":
        rows.insert(rng.randint(0, len(rows)), list(rows[at]))
    elif how == "shorten":
        del rows[at][rng.randint(1, len(rows[at])) :]
    elif how == "lengthen":
        rows[at] += rng.choices(CELLS, k=2)
    elif how == "cut after":
        del rows[rng.choice([1, 2, 3, at + 1]) :]
    else:
        del rows[:at]


def _header(rows, rng):
    if rng.random() < 0.2:
        rng.shuffle(rows[0])
    else:
        rows[0][rng.randrange(len(rows[0]))] = rng.choice([rng.choice(HEADERS), rng.choice(rows[0])])
