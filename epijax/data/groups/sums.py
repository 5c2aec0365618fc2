"""A panel's rows for groups, kept apart or summed to their region."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import starmap

import numpy as np

from epijax.data.groups.labels import label_key
from epijax.data.panels.matrices import longest_period, sum_of
from epijax.data.schema import Group, Panel, Place, warning
from epijax.data.series import POPULATION


def spelt_alike(panels: Sequence[Panel]) -> list[Panel]:
    """Return the panels with the first spelling of each group's header and label, where only their typing differs."""
    first: dict[tuple[str, ...], str] = {}

    def respelt(header: str, label: str) -> tuple[str, str]:
        key = label_key(header)
        return first.setdefault((key,), header), first.setdefault((key, label_key(label)), label)

    return [replace(panel, group=tuple(starmap(respelt, panel.group))) if panel.group else panel for panel in panels]


def by_group(panel: Panel, groups: Sequence[Group], absent: str | None) -> Iterator[Panel]:
    """Yield a panel for each group that is kept apart, with one row for each place."""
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
            else np.array([longest_period(panel.values[p], panel.days[p]) for p in places.values()])
        )
        text = f"{panel.origin}: where only some groups have a row for a period, the others were taken to have none."
        doubt = f"{text} Confirm that with --absent zero, or leave such periods out with --absent missing."
        notes = [warning(doubt, place or None) for place, (_, guessed) in zip(places, sums, strict=True) if guessed]
        values = np.array([values for values, _ in sums])
        lost = np.zeros(panel.values.shape, bool)
        for (place, parts), total in zip(places.items(), values, strict=True):
            lost[parts] = np.isnan(total) & ~np.isnan(panel.values[parts])
            if panel.counting == "new" and lost[parts].any() and not panel.is_width:
                text = f"{panel.origin}: a period in which one of the groups has no value is missing from their sum."
                notes.append(warning(f"{text} To read the others, choose them with --where or --by.", place or None))
        summed = replace(panel, places=list(places), values=values, days=days, blank=None, group=group)
        yield replace(summed, lost=lost if lost.any() else None).noting(notes)


def _sum_of_groups(panel: Panel, rows: list[int], absent: str | None) -> tuple[np.ndarray, bool]:
    """Return the sum of some groups' rows, and whether it took a guess at a period that only some of them have."""
    parts = panel.values[rows]
    if panel.name == POPULATION and (parts == parts[0]).all():  # the region's, repeated in each row
        return parts[0], False
    parts = parts[~np.isnan(parts).all(axis=1)] if absent != "missing" and not np.isnan(parts).all() else parts
    if panel.counting != "new" or absent == "missing":
        return sum_of(parts, cumulative=panel.counting == "total"), False
    is_unknown = np.isnan(parts).all(axis=0)
    if panel.blank is not None:
        is_unknown |= panel.blank[rows][~np.isnan(panel.values[rows]).all(axis=1)].any(axis=0)
    return np.where(is_unknown, np.nan, np.nansum(parts, axis=0)), bool(np.isnan(parts[:, ~is_unknown]).any())
