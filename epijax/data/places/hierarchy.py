"""Groups summed to their region, and counties and provinces to their parents, with nothing counted twice."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import starmap

import numpy as np

from epijax.data.groups.labels import label_key
from epijax.data.panels.matrices import previous_column
from epijax.data.schema import Group, Note, Panel, Place, warning
from epijax.data.series import POPULATION, Kind, counts_people

# A parent's own row is either the total of its parts or a mainland beside small territories.
# Parts that reach this share of it are taken to be inside it.
_INSIDE_FROM = 0.5
_NEAR = 0.01  # a part so near to the sum of the others is their total under another name


def spelt_alike(panels: Sequence[Panel]) -> list[Panel]:
    """Headers and labels of groups that differ between files only in how they were typed take the first spelling."""
    first: dict[tuple[str, ...], str] = {}

    def respelt(header: str, label: str) -> tuple[str, str]:
        key = label_key(header)
        return first.setdefault((key,), header), first.setdefault((key, label_key(label)), label)

    return [replace(panel, group=tuple(starmap(respelt, panel.group))) if panel.group else panel for panel in panels]


def by_group(panel: Panel, groups: Sequence[Group], absent: str | None) -> Iterator[Panel]:
    """A panel for each group that is kept apart, with one row for each place."""
    if len(set(groups)) == 1 and len(set(panel.places)) == len(panel.places):
        yield replace(panel, group=groups[0])
        return
    rows: dict[Group, dict[Place, list[int]]] = {}
    for row, (group, place) in enumerate(zip(groups, panel.places, strict=True)):
        rows.setdefault(group, {}).setdefault(place, []).append(row)
    for group, places in rows.items():
        sums = [_sum_of_groups(panel, parts, absent) for parts in places.values()]
        days = (
            None
            if panel.days is None
            else np.array([_longest(panel.values[p], panel.days[p]) for p in places.values()])
        )
        text = f"{panel.origin}: where only some groups have a row for a period, the others were taken to have none."
        doubt = f"{text} Confirm that with --absent zero, or leave such periods out with --absent missing."
        notes = [warning(doubt, place or None) for place, (_, guessed) in zip(places, sums, strict=True) if guessed]
        values = np.array([values for values, _ in sums])
        yield replace(panel, places=list(places), values=values, days=days, blank=None, group=group).noting(notes)


def _sum_of_groups(panel: Panel, rows: list[int], absent: str | None) -> tuple[np.ndarray, bool]:
    """And whether that took a guess."""
    parts = panel.values[rows]
    if panel.name == POPULATION and (parts == parts[0]).all():  # the region's, repeated in each row
        return parts[0], False
    parts = parts[~np.isnan(parts).all(axis=1)] if absent != "missing" and not np.isnan(parts).all() else parts
    if panel.counting != "new" or absent == "missing":
        return _sum(parts, cumulative=panel.counting == "total"), False
    is_unknown = np.isnan(parts).all(axis=0)
    if panel.blank is not None:
        is_unknown |= panel.blank[rows][~np.isnan(panel.values[rows]).all(axis=1)].any(axis=0)
    return np.where(is_unknown, np.nan, np.nansum(parts, axis=0)), bool(np.isnan(parts[:, ~is_unknown]).any())


def _longest(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(np.where(np.isnan(values), np.nan, days), axis=0)


def add_parents(panel: Panel, wanted: Collection[Place] | None = None) -> Panel:
    """The work is spared if none of the places `wanted` has parts."""
    parents = {place[:depth] for place in {place[:-1] for place in panel.places} for depth in range(1, len(place) + 1)}
    if (
        panel.has_parents
        or not counts_people(panel.name, panel.kind)
        or (wanted is not None and parents.isdisjoint(wanted))
    ):
        return panel
    rows = dict(zip(panel.places, panel.values, strict=True))
    periods = {} if panel.days is None else dict(zip(panel.places, panel.days, strict=True))
    reported = {place for place, has in zip(rows, ~np.isnan(panel.values).all(axis=1), strict=True) if has}
    summed: dict[Place, tuple[Place, ...]] = {}
    notes = []
    for depth in range(max(map(len, rows), default=0), 1, -1):
        families: dict[Place, list[Place]] = {}
        for place in rows:
            if len(place) == depth and place in reported:
                families.setdefault(place[:-1], []).append(place)
        for parent, parts in families.items():
            values = np.array([rows[part] for part in parts])
            start = f"{panel.labels[parent]}: {panel.name} is"
            count, is_guess = f"{len(parts):,} {'part' if len(parts) == 1 else 'parts'}", False
            if parent not in reported and not panel.are_apart and (whole := total_among(values)) is not None:
                text = f"{start} that of {panel.labels[parts[whole]]}, which equals the sum of its other parts."
                parts, values, is_guess = [parts[whole]], values[[whole]], True
            elif parent not in reported:
                text = f"{start} the sum of {count}."
                if panel.name == POPULATION:
                    text += " It is too high if they overlap; a lookup table or --population settles it."
            elif panel.name == POPULATION:
                continue
            elif not panel.are_apart and _is_total(rows[parent], values):
                notes.append(Note(f"{start} its own row, taken to include its {count}.", parent))
                continue
            else:
                text = f"{start} its own row plus {count}, taken to lie outside that row."
                parts, values = [parent, *parts], np.vstack([rows[parent], values])
            rows[parent] = _sum(values, cumulative=panel.kind == Kind.EVENTS)
            if periods:
                periods[parent] = _periods_of_sum(rows[parent], values, np.array([periods[part] for part in parts]))
            reported.add(parent)
            summed[parent] = tuple(parts)
            notes.append(Note(text, parent, is_warning=is_guess))
    if summed:
        position = {place: row for row, place in enumerate(rows)}
        matrix = np.empty((len(rows), panel.values.shape[1]))
        matrix[: len(panel.values)] = panel.values
        matrix[[position[place] for place in summed]] = [rows[place] for place in summed]
        days = np.array([periods[place] for place in rows]) if periods else None
        panel = replace(panel, places=list(rows), values=matrix, days=days, blank=None, summed=summed)
    return panel.noting(notes)


def _periods_of_sum(total: np.ndarray, parts: np.ndarray, days: np.ndarray) -> np.ndarray:
    """What some parts report while the sum is missing is in its next rise, which so reaches back to its last."""
    own, of_parts = previous_column(total[None])[0], previous_column(np.fmax.reduce(parts, axis=0)[None])[0]
    return np.where(own == of_parts, _longest(parts, days), np.nan)


def total_among(parts: np.ndarray, least_parts: int = 3) -> int | None:
    """The row that is the sum of the others, if one is."""
    if len(parts) <= least_parts or parts.shape[1] < 5:
        return None
    sizes = np.nansum(parts[:, :: max(1, parts.shape[1] // 20)], axis=1)  # a first look
    largest = int(sizes.argmax())
    if sizes[largest] < 100 or abs(2 * sizes[largest] - sizes.sum()) > _NEAR * sizes[largest]:
        return None
    misfit = np.nansum(np.abs(2 * parts[largest] - np.nansum(parts, axis=0)))
    return largest if misfit <= _NEAR * np.nansum(parts[largest]) else None


def _is_total(own: np.ndarray, parts: np.ndarray) -> bool:
    both = ~np.isnan(own) & ~np.isnan(parts).all(axis=0)
    return bool(np.nansum(parts[:, both]) >= _INSIDE_FROM * own[both].sum())


def _sum(parts: np.ndarray, *, cumulative: bool) -> np.ndarray:
    """Missing wherever a part is, except that a running total adds nothing before its first report."""
    missing = np.isnan(parts)
    if not missing.any():
        return parts.sum(axis=0)
    gaps = missing & np.logical_or.accumulate(~missing, axis=1) if cumulative else missing
    return np.where(gaps.any(axis=0) | missing.all(axis=0), np.nan, np.nansum(parts, axis=0))
