"""New counts against running totals: tell which a panel holds, and make it a running total."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epijax._time import DAY
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import has_word, noun_of
from epijax.data.panels.matrices import steps_of
from epijax.data.reading import Choice, Reading, Unsettled, quoted
from epijax.data.schema import Note, Panel, warning
from epijax.data.series import Counting, Kind

# The share of steps from a positive value that go down. Corrections to a total are rare, while noisy
# new counts fall nearly every other time.
_TOTAL_UP_TO = 0.1
_NEW_FROM = 0.25
_FEWEST_NEW_FALLS = 4
_INTO_THE_YEAR = 3  # days: a week that ends sooner is the old year's last
_LEAST_IN_A_YEAR = 20
_LOST = 0.25  # of its peak: no total is corrected by so much, several times running
_LONGER_THAN_A_RISE = 60  # reports: no epidemic's new counts rise for so long without a dip


class _Falls(NamedTuple):
    """How often, and how far, a series falls in its steps from a positive value."""

    down: int
    in_a_row: int
    steps: int
    lost: float  # over the regions' peaks
    longest: int  # the most steps in one region

    @property
    def are_new(self) -> bool:
        return self.down >= max(_FEWEST_NEW_FALLS, _NEW_FROM * self.steps)

    @property
    def rule_out_totals(self) -> bool:
        return self.are_new or (self.in_a_row > 0 and self.down > _TOTAL_UP_TO * self.steps and self.lost >= _LOST)

    @property
    def are_rare(self) -> bool:
        return self.down <= max(1, _TOTAL_UP_TO * self.steps) and self.in_a_row <= 0.02 * self.steps


def with_counting(panels: list[Panel], headers: dict[str, str]) -> list[Panel]:
    """Return one table's panels, each judged to hold new counts or running totals.

    Its unmarked columns count alike, so one that is plainly new speaks for all. `headers` are what --column would name
    each series by.
    """
    events = {
        panel.name: panel
        for panel in panels
        if panel.kind == Kind.EVENTS and not (panel.is_sure and panel.counting == "new")
    }
    falls = {name: _falls([panel for panel in panels if panel.name == name]) for name in events}
    unmarked = [falls[name] for name, panel in events.items() if panel.counting == "unknown"]
    beside_new = any(each.are_new for each in unmarked)
    is_long = any(each.longest >= _LONGER_THAN_A_RISE for each in unmarked)
    found = {name: _judged(panel, falls[name], headers[name], beside_new, is_long) for name, panel in events.items()}
    judged = [_as_judged(p, *found[p.name]) if p.name in found else p for p in panels]
    return [panel.noting(_if_a_rate(panel, headers[panel.name])) for panel in judged]


def _as_judged(panel: Panel, counting: Counting, notes: list[Note]) -> Panel:
    is_sure = counting == "new" or not any(note.is_warning for note in notes)
    return replace(panel, counting=counting, is_sure=is_sure).noting(notes)


def _falls(vintages: list[Panel]) -> _Falls:
    count = in_a_row = steps = longest = 0
    lost = peaks = 0.0
    for panel in vintages:
        before, after = steps_of(panel.values)
        counted = (before > 0) & ~np.isnan(after)
        down = counted & (after < before)
        count, in_a_row = count + int(down.sum()), in_a_row + int((down[:, 1:] & down[:, :-1]).sum())
        steps, longest = steps + int(counted.sum()), max(longest, int(counted.sum(axis=1).max(initial=0)))
        lost += (before[down] - after[down]).sum()
        peaks += np.fmax.reduce(panel.values, axis=1, initial=0).sum()
    return _Falls(count, in_a_row, steps, lost / max(peaks, 1e-300), longest)


def _judged(panel: Panel, falls: _Falls, header: str, beside_new: bool, is_long: bool) -> tuple[Counting, list[Note]]:
    as_new, as_total = (f"--column {quoted(f'{how}_{panel.name}={header}')}" for how in ("new", "total"))
    evidence = f"{panel.origin} falls in {falls.down:,} of {falls.steps:,} steps"
    if panel.counting == "total" or (falls.rule_out_totals and header != panel.file and noun_of(header)[1] == "total"):
        if not falls.rule_out_totals:
            return "total", []
        if panel.is_sure:
            return "total", [warning(f"{evidence}, which a running total cannot. For new counts, give {as_new}.")]
        text = f"{evidence}, which a running total cannot, so it was read as new counts in spite of its header."
        return "new", [warning(f"{text} Confirm that with {as_new}, or overrule it with {as_total}.")]
    if panel.counting == "new":
        doubt = f"{panel.origin} never falls, as a running total would not. It was read as new counts, by its header."
        is_odd = not falls.down and falls.longest >= _LONGER_THAN_A_RISE
        return "new", [warning(f"{doubt} If it is a total, add {as_total}.")] if is_odd else []
    if falls.are_new or (beside_new and (falls.down > 0.02 * falls.steps or falls.steps < 10)):
        return "new", []
    if falls.are_rare and not (beside_new and falls.steps < 30):
        text = f"{panel.origin} was read as running totals, because it {'rarely' if falls.down else 'never'} falls."
        doubt = f"{text} So do the new counts of a rising outbreak. Say which with {as_total} or {as_new}."
        return "total", [Note(text) if is_long or panel.is_sure else warning(doubt)]
    raise Unsettled(
        f"{evidence}, so it could be new counts or running totals. Say which with {as_new} or {as_total}.",
        Choice(Reading({f"new_{panel.name}": header}), f"{panel.name} is given as new counts"),
        Choice(Reading({f"total_{panel.name}": header}), f"{panel.name} is given as running totals"),
    )


def _if_a_rate(panel: Panel, header: str) -> list[Note]:
    says_so = header != panel.file and has_word(header, vocabulary.LEVEL_WORDS | {"incidence"})
    if panel.kind == Kind.LEVEL or not says_so or not np.any(panel.values % 1 > 0):
        return []
    remedy = f"If it is one, read it with --column {quoted(f'level_NAME={header}')}."
    return [warning(f"{panel.origin} has fractions and is named like a rate, but was read as counts. {remedy}")]


def across_years(panel: Panel) -> Panel:
    """Return the panel with totals that start again each January, in most regions, carried on from the year before."""
    is_weekly = len(panel.dates) > 1 and np.diff(panel.dates).astype(int).min() == 7
    years = (panel.dates - DAY * (_INTO_THE_YEAR if is_weekly else 0)).astype("datetime64[Y]")
    if not len(turns := np.flatnonzero(years[1:] != years[:-1])):
        return panel
    before, after = steps_of(panel.values)
    is_large = before[:, turns] >= _LEAST_IN_A_YEAR
    restarts = after[:, turns] < before[:, turns] / 2
    if len(panel.dates) < 2 * len(turns) or 2 * np.sum(restarts & is_large & (after[:, turns] > 0)) <= is_large.sum():
        return panel
    carried = np.zeros(panel.values.shape)
    carried[:, turns + 1] = np.nan_to_num(before[:, turns])
    text = f"{panel.origin} starts again each year, so each year's total was carried into the next."
    return replace(panel, values=panel.values + carried.cumsum(axis=1)).noting([warning(text)])


def added_up(panel: Panel) -> Panel:
    if panel.counting != "new":
        return panel
    totals = np.where(np.isnan(panel.values), np.nan, np.nancumsum(panel.values, axis=1))
    text = (
        f"{panel.origin} was read as new counts and added up; "
        "the totals leave out anything before the first report or missing between reports."
    )
    return replace(panel, values=totals, counting="total", were_new=True).noting([Note(text)])
