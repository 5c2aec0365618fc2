"""Habits of adding rows that must not be counted, and of ordering rows."""

HABITS = [
    *("another pathogen", "repeated row", "undated rows", "total row"),
    *("shuffled rows", "newest first", "repeated headers", "footnotes", "titles"),
]
FOOTNOTES = ["Source: Office of Public Health", "* Counts are provisional, and may change.", "Updated 3 times"]
NO_DATE = ["Dato mangler", "Unknown", ""]


def add_other_rows(draft, sheet, values):
    """Add the rows of a pathogen that the user does not want, and write one row twice."""
    rng = draft.rng
    if draft.maybe("another pathogen", 0.1):
        draft.options.setdefault("where", {})["pathogen"] = "Influenza"
        at, rows = sheet.headers.index(sheet.counts[0]), []
        for row in sheet.rows:
            other = [*row[:at], values.number(rng.randint(1, 999)), *row[at + 1 :]]
            rows += [[*row, "Influenza"], [*other, "RSV"]]
        sheet.headers.append("pathogen")
        sheet.labels.append("pathogen")
        sheet.rows = rows
    if draft.maybe("repeated row", 0.08):
        at = rng.randrange(len(sheet.rows))
        sheet.rows.insert(at, list(sheet.rows[at]))


def add_rows_of_no_period(draft, sheet, sums, values):
    """Add rows with no date, and a row with the sum under each header of counts."""
    rng, added = draft.rng, []
    if draft.maybe("undated rows", 0.15):
        word, labelled = rng.choice(NO_DATE), {}
        for row in rng.sample(sheet.rows, rng.randint(1, 3)):
            cells = dict(zip(sheet.headers, row, strict=True))
            cells |= dict.fromkeys(sheet.time, "") | {sheet.time[0]: word}
            cells |= {header: values.number(rng.randint(1, 9)) for header in sheet.counts}
            cells |= {header: "" for header, cell in cells.items() if cell == "-"}
            labelled[tuple(cells[header] for header in sheet.labels)] = cells
        added += labelled.values()
    if draft.maybe("total row", 0.15):
        cells = {header: values.number(total) for header, total in sums.items()}
        added.append(cells | {rng.choice(sheet.time + sheet.labels): rng.choice(["Total", "TOTAL"])})
    for cells in added:
        _insert_idle(draft, sheet, [cells.get(header, "") for header in sheet.headers])


def add_undated_cases(draft, sheet):
    """Add cases that lack the date by which a line list is counted. The first column is the identifier."""
    if draft.maybe("undated rows", 0.3):
        word = draft.rng.choice(NO_DATE)
        for number, row in enumerate(draft.rng.sample(sheet.rows, draft.rng.randint(1, 3))):
            cells = dict(zip(sheet.headers, row, strict=True)) | {sheet.headers[0]: f"C9{number:03}"}
            _insert_idle(draft, sheet, list((cells | {sheet.time[0]: word}).values()))


def _insert_idle(draft, sheet, row):
    last = len(sheet.rows)
    sheet.rows.insert(draft.rng.choice([0, draft.rng.randint(0, last), last, last]), row)
    draft.layout.idle_rows += 1


def add_clutter(draft, sheet):
    """Reorder the rows, and put words above, among and below them."""
    rng = draft.rng
    if not draft.has("no year"):  # or else the order tells the year
        if draft.maybe("shuffled rows", 0.2):
            rng.shuffle(sheet.rows)
        elif draft.maybe("newest first", 0.1):
            sheet.rows.reverse()
    if len(sheet.rows) > 1 and draft.maybe("repeated headers", 0.1):
        sheet.rows.insert(rng.randrange(1, len(sheet.rows)), list(sheet.headers))
        draft.layout.idle_rows += 1
    if draft.maybe("footnotes", 0.15):
        notes = rng.sample(FOOTNOTES, rng.randint(1, 2))
        sheet.rows += [[note] for note in notes]
        draft.layout.idle_rows += len(notes)
    if draft.maybe("titles", 0.15):
        sheet.titles = [["Table 2. Notified cases"], ["Office of Public Health"], []][: rng.randint(1, 3)]
