"""A file's ledger: how many rows met each fate, and what each column was used as."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, get_args

import numpy as np

from epijax._wording import counted, listed
from epijax.data.cases.line_list import is_personal
from epijax.data.ledger.entries import EMPTY, NO_VALUE, OTHER_REGION, OTHER_SERIES, USED, Entry, RowFate
from epijax.data.places import names
from epijax.data.schema import Grid, Panel, Place, RowTrace
from epijax.data.series import POPULATION

IGNORED = "ignored"
_FATES: tuple[RowFate, ...] = get_args(RowFate)  # from the best
_IN_A_SUM = Entry("added", "parts of a region")
_SUBTOTAL = Entry("left out", "subtotals of other areas")
_INSIDE = Entry("left out", "inside an area that has its own row")
_OTHER_SOURCE = Entry("left out", "given by an earlier source")
_BEFORE = Entry("left out", "before the first day asked for, though in any running total")
_BESIDE_A_GAP = Entry("left out", "a period in which another group has no value")
_LAST_RESORTS = {OTHER_REGION: 1, OTHER_SERIES: 2}  # any other reason says more
_UNFINISHED = Entry("left out", "a period that ends after the newest vintage")
_AFTER = Entry("left out", "after the last day asked for")


@dataclass(frozen=True)
class RowCount:
    fate: RowFate
    why: str
    count: int


@dataclass(frozen=True)
class ColumnUse:
    header: str
    use: str


@dataclass(frozen=True)
class Ledger:
    """The account of one file. Every row that is not empty is counted once, and every column is listed once."""

    file: str
    rows: list[RowCount]
    columns: list[ColumnUse]

    def for_sharing(self) -> "Ledger":
        """Return the ledger for a run folder, without the headers of ignored columns that could identify people."""
        unnamed = ColumnUse("", IGNORED)
        columns = [unnamed if each.use == IGNORED and is_personal(each.header) else each for each in self.columns]
        return replace(self, columns=columns)

    def document(self) -> dict[str, Any]:
        """Return the ledger as plain lists and dictionaries, as a table's `attrs` hold it."""
        return {
            "file": self.file,
            "rows": [{**vars(row)} for row in self.rows],
            "columns": [{**vars(column)} for column in self.columns],
        }

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> "Ledger":
        rows, columns = (RowCount(**row) for row in document["rows"]), (ColumnUse(**c) for c in document["columns"])
        return cls(document["file"], list(rows), list(columns))

    def lines(self) -> list[str]:
        """Put the ledger in words: a line for the rows, one for the columns that were used, and one for the others."""
        fates = [f"{each.count:,} {each.fate}" + (f" ({each.why})" if each.why else "") for each in self.rows]
        headers: dict[str, list[str]] = {}
        for number, column in enumerate(self.columns, 1):
            headers.setdefault(column.use, []).append(repr(column.header) if column.header else f"column {number}")
        ignored = headers.pop(IGNORED, [])
        lines = [f"{self.file} has {counted(sum(each.count for each in self.rows), 'row')}: {'; '.join(fates)}."]
        if headers:
            lines.append(f"Columns used: {'; '.join(f'{listed(own)} as {use}' for use, own in headers.items())}.")
        if ignored:
            lines.append(f"Columns ignored: {listed(ignored, most=12)}.")
        return lines


class Selection(NamedTuple):
    """What the clean table took from the panels."""

    given: Sequence[tuple[Panel, Sequence[Place]]]
    regions: Collection[Place]
    first: np.datetime64 | None
    last: np.datetime64 | None
    planned: Collection[str] = ()  # the series that go on past `last`


def ledger_of(file: Grid, parts: Sequence[Grid], panels: Sequence[Panel], selection: Selection) -> Ledger:
    """Return a file's ledger.

    A row that several series read has the best of its fates. `parts` are the file once reshaped.
    """
    newest: dict[RowTrace, list[Panel]] = {}  # a panel for each group
    for panel in (panel for panel in panels if not panel.is_width):
        for trace in panel.traces:
            newest[trace] = [each for each in newest.get(trace, []) if each.as_of == panel.as_of] + [panel]
    fates: dict[RowTrace, dict[Place, Entry]] = {trace: {} for trace in newest}
    for panel, places in selection.given:
        for trace in (trace for trace in panel.traces if trace in fates):
            fates[trace] |= _places_behind(panel, places)
    accounts = [*(part.account for part in parts), *(trace.account for trace in newest)]
    claims = list({id(claim): claim for account in accounts for claim in account.claims}.values())
    # A population comes with every row of its region, so it says nothing of the row.
    counting = [trace for trace in newest if trace.name != POPULATION] or list(newest)
    laid = [(trace.rows, *_marks(trace, newest[trace], fates[trace], selection)) for trace in counting]

    entries = [*(claim.entry for claim in claims), *(entry for _, own, _ in laid for entry in own), OTHER_SERIES]
    ranked = sorted(dict.fromkeys(entries), key=lambda entry: (_FATES.index(entry.fate), _LAST_RESORTS.get(entry, 0)))
    best = np.full(len(file.cells), len(ranked) - 1, np.uint8)
    for entry, rows in claims:
        best[rows] = np.minimum(best[rows], ranked.index(entry))
    for rows, own, marks in laid:
        np.minimum.at(best, rows, np.array([ranked.index(entry) for entry in own], np.uint8)[marks])
    counts = [int(np.count_nonzero(best == rank)) for rank in range(len(ranked))]

    uses = [use for account in accounts for use in account.uses]
    uses += [(column, trace.name) for trace in newest for column in _columns_used(trace, fates[trace])]
    by_column: dict[int, dict[str, None]] = {}
    for column, use in uses:
        by_column.setdefault(column, {})[use] = None
    return Ledger(
        file.name,
        [RowCount(*entry, count) for entry, count in zip(ranked, counts, strict=True) if count and entry != EMPTY],
        [ColumnUse(header, listed(by_column.get(at, [IGNORED]))) for at, header in enumerate(file.headers)],
    )


def _columns_used(trace: RowTrace, fates: Mapping[Place, Entry]) -> list[int]:
    """Return the columns that a series used. Of a column for each place, those are the ones whose place was taken."""
    if not fates or not trace.account.places:
        return list(trace.columns) if fates else []
    taken = {place[-1:] for place, entry in fates.items() if entry.fate != "left out"}
    unused = {column for column, name in trace.account.places if not names.readings(name) & taken}
    return [column for column in trace.columns if column not in unused]


def _places_behind(panel: Panel, places: Sequence[Place]) -> dict[Place, Entry]:
    """Return the places whose rows gave those of the table, and the subtotals that were left out of their sums."""

    def parts_of(place: Place) -> Iterator[Place]:
        for part in panel.summed.get(place, ()):
            yield part
            yield from parts_of(part) if part != place else ()

    parts = {part: _IN_A_SUM for place in places if place in panel.summed for part in parts_of(place)}
    subtotals = {place: _SUBTOTAL for place in panel.subtotals if place[:-1] in parts or place[:-1] in places}
    own = {place: USED for place in places if place not in panel.summed}
    return subtotals | parts | own | ({} if panel.labels else {(): USED})


def _marks(
    trace: RowTrace, panels: Sequence[Panel], fates: Mapping[Place, Entry], selection: Selection
) -> tuple[list[Entry], np.ndarray]:
    """Return the ledger's entries that apply to the trace, and for each of its rows the index of the one it has."""
    by_place = [fates.get(place) or _why_unused(place, fates, selection.regions) for place in trace.places]
    entries = list(dict.fromkeys(by_place))
    index = {entry: at for at, entry in enumerate(entries)}
    marks = np.array([index[entry] for entry in by_place], np.uint8)[trace.series]
    later = [*trace.fates, *_unsummed(trace, panels), *_outside(trace, panels[0], selection)]
    if not later:
        return entries, marks
    is_taken = np.array([entry.fate != "left out" for entry in entries], bool)[marks]
    is_wanted = is_taken | (marks == index.get(_OTHER_SOURCE, len(entries)))
    for entry, rows in later:
        if entry not in entries:
            entries.append(entry)
        marks[rows & (is_wanted if entry in (NO_VALUE, _BEFORE, _AFTER) else is_taken)] = entries.index(entry)
    return entries, marks


def _why_unused(place: Place, fates: Mapping[Place, Entry], regions: Collection[Place]) -> Entry:
    above = [place[:depth] for depth in range(len(place) + 1)]
    if any(each in fates for each in above):
        return _INSIDE
    return _OTHER_SOURCE if not place or any(each in regions for each in above) else OTHER_REGION


def _unsummed(trace: RowTrace, panels: Sequence[Panel]) -> Iterator[tuple[Entry, np.ndarray]]:
    for panel in panels:
        if panel.lost is not None and trace.dates is not None and trace.name == panel.name != POPULATION:
            periods = np.searchsorted(panel.dates, trace.dates).clip(max=len(panel.dates) - 1)
            yield _BESIDE_A_GAP, panel.lost[trace.series, periods]


def _outside(trace: RowTrace, panel: Panel, selection: Selection) -> Iterator[tuple[Entry, np.ndarray]]:
    """Yield the rows that lie before or after the window, or end after the newest vintage, with their entries.

    A row may be dated by its period's first day, and the window goes by the panel's dates, which are the last.
    """
    if trace.dates is None or trace.name == POPULATION:
        return
    is_cut = panel.name not in selection.planned
    if is_cut and panel.as_of is not None and (panel.dates > panel.as_of).any():
        yield _UNFINISHED, _is_after(trace.dates, panel, panel.as_of)
    if selection.first is not None and len(before := panel.dates[panel.dates < selection.first]):
        yield _BEFORE, trace.dates <= before[-1]
    if is_cut and selection.last is not None and (panel.dates > selection.last).any():
        yield _AFTER, _is_after(trace.dates, panel, selection.last)


def _is_after(dates: np.ndarray, panel: Panel, last: np.datetime64) -> np.ndarray:
    within = panel.dates[panel.dates <= last]
    return dates > within[-1] if len(within) else np.ones(len(dates), bool)
