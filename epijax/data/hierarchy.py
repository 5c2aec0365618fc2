"""Counties and provinces summed to their parents, with nothing counted twice."""

from dataclasses import replace

import numpy as np

from epijax.data.schema import CUMULATIVE, Note, Panel, Place

# A parent's own row is either the total of its parts or a mainland beside small territories.
# Parts that reach this share of it are taken to be inside it.
_INSIDE_FROM = 0.5


def add_parents(panel: Panel) -> Panel:
    rows = dict(zip(panel.places, panel.values, strict=True))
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
            start = f"{panel.labels[parent]}: {panel.quantity} is"
            count = f"{len(parts):,} {'part' if len(parts) == 1 else 'parts'}"
            if parent not in reported:
                text = f"{start} the sum of {count}."
                if panel.quantity == "population":
                    text += " It is too high if they overlap; a lookup table or --population settles it."
            elif panel.quantity == "population":
                continue
            elif _is_total(rows[parent], values):
                notes.append(Note(f"{start} its own row, taken to include its {count}.", parent))
                continue
            else:
                text = f"{start} its own row plus {count}, taken to lie outside that row."
                parts, values = [parent, *parts], np.vstack([rows[parent], values])
            rows[parent] = _sum(values, cumulative=panel.quantity in CUMULATIVE)
            reported.add(parent)
            summed[parent] = tuple(parts)
            notes.append(Note(text, parent))
    if summed:
        position = {place: row for row, place in enumerate(rows)}
        matrix = np.empty((len(rows), panel.values.shape[1]))
        matrix[: len(panel.values)] = panel.values
        matrix[[position[place] for place in summed]] = [rows[place] for place in summed]
        panel = replace(panel, places=list(rows), values=matrix, summed=summed)
    return panel.noting(notes)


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
