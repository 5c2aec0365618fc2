"""Who in a line list died and who survived, and the deaths that have no date."""

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from epijax._errors import InputError
from epijax._wording import counted, listed, percent
from epijax.data.cases import line_list
from epijax.data.cases.checked_dates import Column
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import TIME_WORDS, has_word, words
from epijax.data.columns.roles import given_columns
from epijax.data.formats.cells import is_missing, sample
from epijax.data.reading import Choice, Reading, Unsettled, quoted
from epijax.data.schema import Grid, Note, warning
from epijax.data.series import DEATHS, OUTCOME, RECOVERED
from epijax.data.time.time_columns import usual_form


class Fate(IntEnum):
    OPEN = 0
    DIED = 1
    SURVIVED = 2
    UNCLEAR = 3


FATES = {DEATHS: Fate.DIED, RECOVERED: Fate.SURVIVED}
_WORDS = {Fate.DIED: vocabulary.DIED | vocabulary.DEATH_DATE_WORDS, Fate.SURVIVED: vocabulary.SURVIVED}
_OF_AN_ENDING = vocabulary.VITAL_WORDS | vocabulary.EXIT_WORDS
_MOST_LABELS, _WIDEST = 12, 30  # beyond these a column is free text, which is never quoted
_AGREEING = 0.9
RATIO_IS_OFF = "so the fatality ratio"  # in each warning that must stand beside that ratio
_MATERIAL = 0.05  # a share of cases or deaths that is worth a warning about the fatality ratio


class CaseOutcomes(NamedTuple):
    position: int
    fates: np.ndarray  # for each of the file's rows


def _named_in(text: str) -> set[Fate]:
    return {fate for fate, among in _WORDS.items() if has_word(text, among)}


def is_of_death(header: str) -> bool:
    """Return whether a header is of death alone: `date_of_death` is, and `death_or_discharge` is not."""
    return _named_in(header) == {Fate.DIED} and not has_word(header, frozenset({"or", "outcome", "last"}))


def _fate_of(label: str, header: str) -> Fate:
    if is_missing(label) or words(label) in (*vocabulary.STILL_OPEN, *vocabulary.CASE_LABELS):
        return Fate.OPEN
    if words(label) in vocabulary.YES | vocabulary.NO and len(asked := _named_in(header)) == 1:
        if words(label) in vocabulary.YES:
            return asked.pop()
        return Fate.SURVIVED if asked == {Fate.DIED} else Fate.UNCLEAR  # one who has not recovered may be ill or dead
    named = _named_in(label)
    return named.pop() if len(named) == 1 and not has_word(label, vocabulary.NEGATIONS) else Fate.UNCLEAR


def _outcomes_at(grid: Grid, position: int) -> CaseOutcomes:
    cells = grid.file.coded(position)
    fates = np.array([_fate_of(text, grid.headers[position]) for text in cells.texts], np.int8)
    return CaseOutcomes(position, fates[cells.codes])


def outcomes_of(grid: Grid, name: str, column: Column) -> CaseOutcomes | None:
    """Return the outcomes in the column that the user names, or else in the one whose header and words show it."""
    if (position := given_columns(grid).get(OUTCOME)) is not None:
        return _outcomes_at(grid, position)
    named, others = [], []
    for position, header in enumerate(grid.headers):
        if position == column.position or line_list.is_personal(header):
            continue
        labels = sample(grid.file.column(position))
        if has_word(header, TIME_WORDS) and usual_form(labels):
            continue
        known = [label for label in labels if _fate_of(label, header) in FATES.values()]
        if labels and has_word(header, vocabulary.VITAL_WORDS):
            named.append(_outcomes_at(grid, position))
        elif known and (2 * len(known) >= len(labels) or has_word(header, vocabulary.STATUS_WORDS)):
            others.append(_outcomes_at(grid, position))
    is_own = _is_own(grid, name, column)
    if is_own:  # the dates say who it was, so a yes or no that they belie is about something else
        others = [each for each in others if not _named_in(grid.headers[each.position]) or _agrees(each, name, column)]
    found = [each for each in named if np.isin(each.fates, list(FATES.values())).any()] or others or named
    if len({(each.fates == FATES[name]).tobytes() for each in found}) > 1 and not is_own:
        headers = [grid.headers[each.position] for each in found]
        raise Unsettled(
            f"{grid.name}: {listed(map(repr, headers))} may be the outcome. Name one with --column outcome=HEADER.",
            *(Choice(Reading({OUTCOME: header}), f"{header!r} is the outcome") for header in headers),
        )
    return max(found, key=lambda each: np.count_nonzero(each.fates == FATES[name]), default=None)


def _is_own(grid: Grid, name: str, column: Column) -> bool:
    """Return whether the header says that the dates are of this series alone."""
    header = grid.headers[column.position]
    if name == DEATHS:
        return is_of_death(header)
    return _named_in(header) == {Fate.SURVIVED} and not has_word(header, vocabulary.VITAL_WORDS)


def _agrees(outcomes: CaseOutcomes, name: str, column: Column) -> bool:
    belied = column.is_dated & (outcomes.fates != FATES[name]) & (outcomes.fates != Fate.OPEN)
    return bool(belied.sum() <= max(1, (1 - _AGREEING) * column.is_dated.sum()))


def of_that_fate(grid: Grid, name: str, column: Column, outcomes: CaseOutcomes | None) -> tuple[Column, list[Note]]:
    """Return the column with the dates of deaths alone, or of recoveries alone, and notes on the doubtful rows."""
    header, where, is_own = grid.headers[column.position], grid.naming(column.position), _is_own(grid, name, column)
    is_of_any = not is_own and (has_word(header, _OF_AN_ENDING) or bool(_named_in(header)))
    if outcomes is None and not column.is_dated.any():
        return column, []
    if outcomes is None:
        if is_of_any:
            own = "date_of_death" if name == DEATHS else "date_of_recovery"
            raise InputError(
                f"{where} seems to date any outcome, and no column says which rows are {name}. Name one with "
                f"--column outcome=HEADER. If every date there is of that outcome, rename the column {own}."
            )
        text = f"{where}: every date was counted in {name}. If some are of other outcomes, add --column outcome=HEADER."
        return column, [] if is_own else [warning(text)]
    fates, chosen, told = outcomes.fates, grid.chosen, repr(grid.headers[outcomes.position])
    is_other = (fates != FATES[name]) & np.isin(fates, list(FATES.values()))
    is_unclear = (fates == Fate.UNCLEAR) & chosen
    notes = []
    if is_own:
        if name == DEATHS and (rows := is_other & column.is_dated & chosen).any():
            fault = f"{column.header} has a date but {told} is not a death, so none was counted. Correct one of them."
            notes.append(warning(f"{grid.name}, {line_list.naming_rows(grid, rows)}: {fault}"))
        if name == DEATHS and (rows := is_unclear & ~column.is_dated).any():
            fault = f"With no date under {column.header}, they were not counted as deaths. If any is one, write Died."
            notes.append(warning(f"{_unclear(grid, outcomes, rows)} {fault}"))
        return column.without(is_other), notes
    if is_unclear.any():
        raise InputError(
            f"{_unclear(grid, outcomes, is_unclear)} Write Died or Recovered there, or leave the cell empty for an "
            "open case. If another column has the outcome, name it with --column outcome=HEADER."
        )
    notes.append(Note(f"{where} was counted in {name} only where {told} says so."))
    return column.without(fates != FATES[name]), notes


def _unclear(grid: Grid, outcomes: CaseOutcomes, rows: np.ndarray) -> str:
    cells = grid.file.coded(outcomes.position)
    labels = [cells.texts[code] for code in np.unique(cells.codes[rows])]
    is_quotable = len(cells.texts) <= _MOST_LABELS and max(map(len, labels)) <= _WIDEST
    what = listed(map(repr, labels)) if is_quotable else "its text"
    where = f"{grid.naming(outcomes.position)}, {line_list.naming_rows(grid, rows)}"
    return f"{where}: it is not known whether {what} means death or recovery."


def with_undated(grid: Grid, cases: Column, deaths: Column, died: np.ndarray, end: float) -> tuple[Column, list[Note]]:
    """Date each undated death at the median delay after its case, of the delays that it has had time for by `end`."""
    undated = died & ~deaths.is_dated & cases.is_dated
    if not (told := undated & grid.chosen).any():
        return deaths, []
    delays = np.sort((deaths.days - cases.days)[deaths.is_dated & cases.is_dated])
    lacking = f"{grid.name}: no date under {deaths.header} is known for {counted(int(told.sum()), 'death')}"
    if not len(delays):
        by_case = quoted(f"deaths={grid.headers[cases.position]}")
        raise InputError(
            f"{lacking}, and no other shows how long it takes. Fill the dates in, or count each death on the day of "
            f"its case with --column {by_case}."
        )
    room = end - cases.days[undated]
    possible = np.searchsorted(delays, room, "right")
    days = cases.days[undated] + np.where(possible > 0, delays[(possible - 1) // 2], room)
    dates, lengths = deaths.times.dates.copy(), deaths.times.days
    if deaths.is_weekly or lengths is not None:  # each joins the nearest period that has a death
        known, rows = np.unique(deaths.days[deaths.is_dated], return_index=True)
        nearest = np.flatnonzero(deaths.is_dated)[rows[np.searchsorted((known[1:] + known[:-1]) / 2, days)]]
        days = deaths.days[nearest]
        if lengths is not None:
            lengths = lengths.copy()
            lengths[undated] = lengths[nearest]
    dates[undated] = days.astype(int).astype("datetime64[D]")
    text = (
        f"{lacking} ({line_list.naming_rows(grid, told)}). So that the fatality ratio is not too low, each was put the "
        f"usual delay after its case, as learnt from {counted(len(delays), 'dated death')}. Fill in what you can."
    )
    return replace(deaths, times=replace(deaths.times, dates=dates, days=lengths)), [warning(text)]


def about_ratio(grid: Grid, cases: Column, deaths: Column, outcomes: CaseOutcomes | None, end: float) -> list[Note]:
    """Warn of what else biases deaths over cases: deaths that are not among the cases, and cases lost to follow-up."""
    is_case, has_died, notes = cases.is_dated & grid.chosen, deaths.is_dated & grid.chosen, []
    if not has_died.any():
        return [warning(f"{grid.name}: no death is dated under {deaths.header}, so deaths are 0 throughout.")]
    if (apart := int(np.sum(has_died & ~is_case))) > _MATERIAL * has_died.sum():
        text = f"{grid.name}: {apart:,} of {counted(int(has_died.sum()), 'death')} have no date under {cases.header}"
        remedy = "Fill those in, or count cases by another date with --column date=HEADER."
        notes.append(warning(f"{text}. They are not among the cases, {RATIO_IS_OFF} is too high. {remedy}"))
    if outcomes is None or not (has_died & is_case).any() or not np.any(outcomes.fates == Fate.SURVIVED):
        return notes
    is_old = is_case & (end - cases.days > np.quantile((deaths.days - cases.days)[has_died & is_case], 1 - _MATERIAL))
    old, lost = int(is_old.sum()), int(np.sum(is_old & ~has_died & (outcomes.fates == Fate.OPEN)))
    if _MATERIAL * old < lost < old:
        died = int(np.sum(is_old & has_died))
        notes.append(
            warning(
                f"{grid.naming(outcomes.position)}: {lost:,} of the {old:,} cases that are past the usual time of "
                f"death have no outcome. They count as survivors, {RATIO_IS_OFF} may be too low: "
                f"{percent(died / old)} of them died, and {percent(died / (old - lost))} of those with an outcome."
            )
        )
    return notes
