"""Counties and provinces summed to their parents, with nothing counted twice."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epijax._errors import InputError
from epijax._time import stamp
from epijax._wording import counted, listed
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import has_word
from epijax.data.panels.matrices import longest_period, previous_column, previous_value, rises_of, sum_of
from epijax.data.places import names
from epijax.data.places.subtotals import subtotals_among, total_among
from epijax.data.schema import Note, Panel, Place, warning
from epijax.data.series import POPULATION, Kind, counts_people

# A parent's own row is either the total of its parts or a mainland beside small territories.
# Parts that reach this share of it are taken to be inside it.
_INSIDE_FROM = 0.5
_MOST_IN_OTHER_AREAS = 0.25  # of the sum of a file of US states: more than this is not territories and cities


@dataclass
class _Sums:
    """A panel's rows, as parents are added to them from the bottom up."""

    panel: Panel
    rows: dict[Place, np.ndarray]
    periods: dict[Place, np.ndarray]
    widths: dict[Place, np.ndarray]
    reported: set[Place]
    summed: dict[Place, tuple[Place, ...]] = field(default_factory=dict)
    subtotals: set[Place] = field(default_factory=set)
    notes: list[Note] = field(default_factory=list)

    def matrix(self, places: Sequence[Place]) -> np.ndarray:
        return np.array([self.rows[place] for place in places])

    def note(self, parent: Place, text: str, *, is_warning: bool = False) -> None:
        self.notes.append(Note(f"{self.panel.labels[parent]}: {self.panel.name} is {text}", parent, None, is_warning))


def add_parents(
    panel: Panel, wanted: Collection[Place] | None = None, width: Panel | None = None
) -> tuple[Panel, Panel | None]:
    """Return the panel with its parents, and `width` with the same sums.

    `width` is how much more than shown each suppressed count may be. Only the places that are `wanted`, and their own
    parts, are summed.
    """
    parents = {place[:depth] for place in {place[:-1] for place in panel.places} for depth in range(1, len(place) + 1)}
    if wanted is not None:
        parents = {place for place in parents if any(place[:depth] in wanted for depth in range(1, len(place) + 1))}
    if panel.has_parents or not counts_people(panel.name, panel.kind) or not parents:
        return panel, width
    sums = _Sums(
        panel,
        dict(zip(panel.places, panel.values, strict=True)),
        {} if panel.days is None else dict(zip(panel.places, panel.days, strict=True)),
        {} if width is None else dict(zip(width.places, width.values, strict=True)),
        {place for place, has in zip(panel.places, ~np.isnan(panel.values).all(axis=1), strict=True) if has},
    )
    for depth in range(max(map(len, sums.rows), default=0), 1, -1):
        families: dict[Place, list[Place]] = {}
        for place in sums.rows:
            if len(place) == depth and place in sums.reported and place[:-1] in parents:
                families.setdefault(place[:-1], []).append(place)
        for parent, family in families.items():
            if parts := _parts_to_add(sums, parent, family, is_asked=wanted is not None):
                _add(sums, parent, parts)
    if not sums.summed:
        return panel.noting(sums.notes), width
    places = list(sums.rows)
    days = np.array([sums.periods[place] for place in places]) if sums.periods else None
    panel = replace(panel, places=places, values=sums.matrix(places), days=days, blank=None, summed=sums.summed)
    panel = replace(panel, subtotals=frozenset(sums.subtotals)).noting(sums.notes)
    if width is None:
        return panel, None
    return panel, replace(width, places=places, values=np.array([sums.widths[place] for place in places]))


def _parts_to_add(sums: _Sums, parent: Place, family: list[Place], *, is_asked: bool) -> list[Place]:
    """Return the places whose rows are to be added into the parent's, or none if its own row stands."""
    panel = sums.panel
    if parent not in sums.reported:
        parts = _without_subtotals(sums, parent, family, is_asked)
        doubt = " It is too high if they overlap; a lookup table or --population settles it."
        sums.note(parent, f"the sum of {counted(len(parts), 'part')}." + (doubt if panel.name == POPULATION else ""))
        return parts
    if panel.name == POPULATION:
        return []
    own, values = sums.rows[parent], sums.matrix(family)
    has_parts = ~np.isnan(values).all(axis=0)
    if panel.are_apart or not _is_total(own, values):
        sums.note(parent, f"its own row plus {counted(len(family), 'part')}, taken to lie outside that row.")
        return [parent, *family]
    if 2 * np.count_nonzero(~np.isnan(own)) >= has_parts.sum():
        sums.note(parent, f"its own row, taken to include its {counted(len(family), 'part')}.")
        return []
    parts = _without_subtotals(sums, parent, family, is_asked)
    text = f"the sum of {counted(len(parts), 'part')}, since its own row has under half of their dates."
    sums.note(parent, text, is_warning=True)
    return parts


def _without_subtotals(sums: _Sums, parent: Place, family: list[Place], is_asked: bool) -> list[Place]:
    panel, values = sums.panel, sums.matrix(family)
    if panel.are_apart or panel.name == POPULATION:
        return family
    widths = np.array([sums.widths[place] for place in family]) if sums.widths else None
    if panel.kind == Kind.EVENTS:
        counts, widths = rises_of(values), None if widths is None else rises_of(widths)
    else:
        counts = values
    if (whole := total_among(values)) is not None:
        text = f"that of {panel.labels[family[whole]]}, which equals the sum of its other parts."
        sums.note(parent, text, is_warning=True)
        return [family[whole]]
    if found := [family[row] for row in subtotals_among(counts, widths)]:
        sums.subtotals.update(found)
        text = f"without {listed(panel.labels[place] for place in found)}, whose rows are sums of other areas."
        sums.note(parent, text, is_warning=True)
    parts = [place for place in family if place not in found]
    if is_asked:
        _check_apart(panel, parent, dict(zip(family, np.nansum(counts, axis=1), strict=True)), parts)
    return parts


def _check_apart(panel: Panel, parent: Place, sizes: Mapping[Place, float], parts: list[Place]) -> None:
    """Refuse to add up parts whose names say that they may contain others."""
    doubtful = [place for place in parts if has_word(panel.labels[place], vocabulary.SUM_WORDS)]
    if parent == (names.key("US"),):
        others = [place for place in parts if not names.is_a_place(panel.labels[place])]
        is_much = sum(sizes[place] for place in others) > _MOST_IN_OTHER_AREAS * sum(sizes[place] for place in parts)
        doubtful += others if is_much and 2 * len(others) < len(parts) else []
    if doubtful and len(parts) > 1:
        raise InputError(
            f"{panel.file} has no row for {panel.labels[parent]}, and its areas cannot be added up: "
            f"{listed(panel.labels[place] for place in doubtful)} may contain others. "
            "Choose the areas to add with --where HEADER=AREA, once for each."
        )


def _add(sums: _Sums, parent: Place, parts: list[Place]) -> None:
    panel, values = sums.panel, sums.matrix(parts)
    has_part = ~np.isnan(values).all(axis=0)

    def total(matrix: np.ndarray) -> np.ndarray:
        if panel.is_sparse:
            matrix = np.where(np.isnan(matrix) & has_part, previous_value(matrix), matrix)
        return sum_of(matrix, cumulative=panel.kind == Kind.EVENTS)

    sums.rows[parent] = total(values)
    if panel.is_sparse and np.isnan(sum_of(values, cumulative=True)[has_part]).any():
        text = f"{panel.origin} has no zeros, so a part with no row for a period was taken to have none in it."
        doubt = f"{text} Confirm that with --absent zero, or leave such periods out with --absent missing."
        sums.notes.append(warning(doubt, parent))
    is_late = np.isnan(values[:, has_part.argmax()])
    if panel.were_new and not (panel.is_sparse or panel.are_apart) and is_late.any():
        starts = panel.dates[np.isnan(values).argmin(axis=1)]
        late = listed(f"{panel.labels[parts[at]]} before {stamp(starts[at])}" for at in np.flatnonzero(is_late))
        remedy = "If they had no cases then, add --absent zero, or else give a later --start."
        sums.note(parent, f"without {late}, so it rises when they join. {remedy}", is_warning=True)
    if sums.periods:
        days = longest_period(values, np.array([sums.periods[part] for part in parts]))
        # What some parts report while the sum is missing is in its next rise, which so reaches back to its last.
        own, of_parts = (previous_column(each[None])[0] for each in (sums.rows[parent], np.fmax.reduce(values)))
        sums.periods[parent] = np.where(own == of_parts, days, np.nan)
    if sums.widths:
        sums.widths[parent] = total(np.array([sums.widths[part] for part in parts]))
    sums.reported.add(parent)
    sums.summed[parent] = tuple(parts)


def _is_total(own: np.ndarray, parts: np.ndarray) -> bool:
    both = ~np.isnan(own) & ~np.isnan(parts).all(axis=0)
    return bool(np.nansum(parts[:, both]) >= _INSIDE_FROM * own[both].sum())
