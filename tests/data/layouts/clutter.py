"""Habits of adding rows that hold no count of any period, and of ordering rows."""

HABITS = ["undated rows", "total row", "shuffled rows", "newest first", "repeated headers", "footnotes", "titles"]


def add_rows_of_no_period(draft, sheet, sums, values):
    """Add rows with no date, and a row with the sum under each header of counts."""
    rng, added = draft.rng, []
    if draft.maybe("undated rows", 0.12):
        word, labelled = rng.choice(["Dato mangler", "Unknown", ""]), {}
        for row in rng.sample(sheet.rows, rng.randint(1, 3)):
            cells = dict(zip(sheet.headers, row, strict=True))
            cells |= dict.fromkeys(sheet.time, "") | {sheet.time[0]: word}
            cells |= {header: values.number(rng.randint(1, 9)) for header in sheet.counts}
            cells |= {header: "" for header, cell in cells.items() if cell == "-"}
            labelled[tuple(cells[header] for header in sheet.labels)] = cells
        added += labelled.values()
    if draft.maybe("total row", 0.12):
        cells = {header: values.number(total) for header, total in sums.items()}
        added.append(cells | {rng.choice(sheet.time + sheet.labels): rng.choice(["Total", "TOTAL"])})
    sheet.rows += [[cells.get(header, "") for header in sheet.headers] for cells in added]


def add_clutter(draft, sheet):
    """Reorder the rows, and put words above, among and below them."""
    rng = draft.rng
    if draft.maybe("shuffled rows", 0.2):
        rng.shuffle(sheet.rows)
    elif draft.maybe("newest first", 0.1):
        sheet.rows.reverse()
    if len(sheet.rows) > 1 and draft.maybe("repeated headers", 0.1):
        sheet.rows.insert(rng.randrange(1, len(sheet.rows)), list(sheet.headers))
    if draft.maybe("footnotes", 0.15):
        notes = ["Source: Office of Public Health", "* Counts are provisional, and may change.", "Updated 3 times"]
        sheet.rows += [[note] for note in rng.sample(notes, rng.randint(1, 2))]
    if draft.maybe("titles", 0.15):
        sheet.titles = [["Table 2. Notified cases"], ["Office of Public Health"], []][: rng.randint(1, 3)]
