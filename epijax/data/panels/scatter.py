"""Values put in their slots of a panel's matrix, where two may claim one slot or their periods may overlap."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._time import stamp
from epijax._wording import counted
from epijax.data.groups import strata
from epijax.data.schema import Note, Panel, Times, warning
from epijax.data.series import POPULATION


def scattered(panel: Panel, slots: np.ndarray, values: np.ndarray, days: np.ndarray | None, *, is_tally: bool) -> Panel:
    """Put each value in its slot of the flattened matrix. Of repeated reports, the last in the file stays."""
    shape = (len(panel.places), len(panel.dates))
    matrix, has_row = np.full(shape[0] * shape[1], np.nan), np.zeros(shape[0] * shape[1], bool)
    has_row[slots] = True
    if days is not None:
        lengths = matrix.copy()
        lengths[slots] = days
        panel = replace(panel, days=lengths.reshape(shape))
    if is_tally:
        tally = np.bincount(slots.ravel(), values.ravel(), minlength=len(matrix))
        return replace(panel, values=np.where(has_row, tally, np.nan).reshape(shape))
    slots, values = slots[~np.isnan(values)], values[~np.isnan(values)]
    matrix[slots] = values
    filled = int(np.count_nonzero(~np.isnan(matrix)))
    if filled < len(slots):
        last = ~pd.Series(slots).duplicated(keep="last").to_numpy()
        matrix[slots[last]] = values[last]
        panel = panel.noting(
            _about_repeats(panel, len(slots) - filled, np.unique(slots[matrix[slots] != values]), filled)
        )
    return replace(panel, values=matrix.reshape(shape), blank=(has_row & np.isnan(matrix)).reshape(shape))


def _about_repeats(panel: Panel, count: int, conflicts: np.ndarray, filled: int) -> list[Note]:
    """Return notes on repeated reports, or refuse them if too many conflict.

    New counts that differ may be a correction or a second batch, so none of them may conflict.
    """
    text = f"{panel.origin}: {counted(count, 'repeated report')} were dropped"
    if not len(conflicts):
        may_count = panel.counting == "new" or (panel.counting == "unknown" and count > strata.MOST_CONFLICTS * filled)
        doubt = warning(f"{text}. If each is a count of its own, give it a column that says so, and add --sum HEADER.")
        return [] if panel.name == POPULATION else [doubt if may_count else Note(f"{text}.")]
    rows, columns = np.divmod(conflicts, len(panel.dates))
    example = panel.labels.get(panel.places[rows[0]], "the region")
    example += "" if np.isnat(day := panel.dates[columns[0]]) else f" on {stamp(day)}"
    if panel.counting == "new" or len(conflicts) > max(1, strata.MOST_CONFLICTS * filled) or count > 2 * filled + 1:
        raise InputError(
            f"{panel.origin} has several different values for {example}, and perhaps for others. "
            "Keep one row for each. If a column tells them apart, name it with --column region=HEADER, "
            "--where HEADER=VALUE or --by HEADER."
        )
    if panel.name == POPULATION:
        return []
    places = dict.fromkeys(panel.places[row] for row in rows.tolist())
    text = f"{panel.origin} has different values for one date, and the last in the file was kept"
    return [warning(f"{text} for {panel.labels.get(place, 'the region')}.", place or None) for place in places]


def without_overlaps(
    keys: np.ndarray, times: Times, kept: np.ndarray, are_states: bool, file: str
) -> tuple[np.ndarray, list[Note]]:
    """Mark the rows to keep. Where the periods of one key overlap, as a year does its weeks, the shorter ones stay.

    Levels and running totals `are_states`, which are not added up. Theirs may overlap, if they end on different days.
    """
    table = pd.DataFrame({"key": keys, "start": times.starts.astype(int), "end": times.dates.astype(int)})
    periods = table[kept].drop_duplicates().sort_values(["key", "start"])
    clashes = periods["start"].le(periods["end"].shift()) & periods["key"].eq(periods["key"].shift())
    dropped = []
    for key, own in periods[periods["key"].isin(periods["key"][clashes])].groupby("key"):
        first = own["start"].min()
        is_covered = np.zeros(own["end"].max() - first + 1, bool)
        for start, end in sorted(zip(own["start"], own["end"], strict=True), key=lambda p: (p[1] - p[0], -p[1])):
            days = slice((end if are_states else start) - first, end - first + 1)
            if is_covered[days].any():
                dropped.append((key, start, end))
            else:
                is_covered[days] = True
    if not dropped:
        return kept, []
    span = " to ".join(stamp(np.datetime64(day, "D")) for day in dropped[0][1:])
    text = (
        f"{file}: {counted(len(dropped), 'period')}, such as {span}, overlap shorter or later ones and were left out."
    )
    return kept & ~pd.MultiIndex.from_frame(table).isin(dropped), [
        warning(f"{text} To read them instead, use --where.")
    ]
