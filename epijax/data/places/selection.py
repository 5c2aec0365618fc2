"""Which regions the clean table holds, and what it calls them."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epijax._errors import InputError, suggest
from epijax._wording import listed
from epijax.data.places import names
from epijax.data.places.placement import Placement
from epijax.data.reading import LEVELS
from epijax.data.schema import Note, Panel, Place, warning
from epijax.data.series import KNOWN, POPULATION, counts_people

UNNAMED = "unnamed"
US = (names.key("US"),)


def select(
    panels: list[Panel], regions: Sequence[str], level: str | None, covariates: Collection[str] = ()
) -> tuple[dict[Place, str], list[Panel]]:
    """Return the chosen places with their names, and the panels, with those that name no region placed."""
    series = [panel for panel in panels if panel.name != POPULATION]
    named = [panel for panel in series if panel.labels]
    labels: dict[Place, str] = {}
    # A table of populations spells a name only if no series does.
    for spellings in _distinct_labels([*named, *panels]):
        labels = {**spellings, **labels}

    if not regions:
        places = list(dict.fromkeys(p for known in _distinct_labels(named) for p in _at_level(known, level)))
        if level is None and not any(panel.name in KNOWN for panel in series):  # their tables stay as released
            places += _nations(named)
    elif named:
        aliases = {region: place for panel in reversed(named) for region, place in panel.aliases.items()}
        places = [_resolve(region, _distinct_labels(named), labels, aliases) for region in regions]
    else:
        places = [_adopt(region, labels) for region in regions]
    chosen = _display_names(list(dict.fromkeys(places)), labels) or {(UNNAMED,): UNNAMED}
    shared = covariates if len(chosen) > 1 else ()
    return chosen, [
        panel if panel.labels else (_for_all if panel.name in shared else _assign)(panel, chosen) for panel in panels
    ]


def rows_within(placement: Placement, regions: Sequence[str]) -> np.ndarray:
    """Mark the rows of those regions and of their parts."""
    asked = [
        place for region in regions if (place := placement.aliases.get(region) or _match(region, placement.labels))
    ]
    is_within = [any(place[: len(each)] == each for each in asked) for place in placement.places]
    return np.array([*is_within, False])[placement.codes.clip(-1)]


def _nations(panels: list[Panel]) -> list[Place]:
    """Return the US, where it has rows of its own among the states'."""
    return [US for panel in panels[:1] if US in panel.places]


def _distinct_labels(panels: list[Panel]) -> list[Mapping[Place, str]]:
    return list({id(panel.labels): panel.labels for panel in panels}.values())


def _at_level(labels: Mapping[Place, str], level: str | None) -> list[Place]:
    """Return the places at a level.

    By default it is that of most of a file's rows: countries in a world file, counties in a file of counties.
    """
    parents = {place[:-1] for place in labels}
    rows = Counter(map(len, labels.keys() - parents))
    depth = LEVELS.index(level) + 1 if level else max(sorted(rows), key=rows.__getitem__)
    return [place for place in labels if len(place) == depth or (len(place) < depth and place not in parents)]


def _full_name(place: Place, labels: Mapping[Place, str], top: int = 1) -> str:
    return f"{labels[place]}, {_full_name(place[:-1], labels, top)}" if len(place) > top else labels[place]


def _match(region: str, known: Mapping[Place, str]) -> Place | None:
    highest = names.places_called(region, known)
    if len(highest) > 1:
        choices = listed(repr(_full_name(place, known)) for place in highest)
        raise InputError(f"Several regions are called {region!r}. Name one in full: {choices}.")
    return highest[0] if highest else None


def _resolve(
    region: str, files: list[Mapping[Place, str]], labels: Mapping[Place, str], aliases: Mapping[str, Place]
) -> Place:
    for known in files:
        if place := _match(region, known):
            return place
    if region in aliases:
        return aliases[region]
    places = sorted({place: None for known in files for place in known}, key=len)
    spellings = [labels[place] for place in places]
    spellings += [other for place in places if len(place) == 1 for other in names.spellings(place[0])]
    raise InputError(f"The data have no region {region!r}. {suggest(region, spellings)}")


def _adopt(region: str, labels: dict[Place, str]) -> Place:
    """Return the place for series that name none. It keeps the user's spelling, and may be in a lookup table."""
    place = _match(region, labels)
    if place is None or len(place) == 1:
        place = place or (names.key(region),)
        labels[place] = region
    return place


def _display_names(places: list[Place], labels: Mapping[Place, str]) -> dict[Place, str]:
    """Name each place. A county carries its state's name, and any other region its parent's only to tell two apart."""
    short = {place: _full_name(place, labels, top=min(len(place), 2)) for place in places}
    uses = Counter(map(names.key, short.values()))
    if len(uses) == len(short):
        return short
    return {place: name if uses[names.key(name)] == 1 else _full_name(place, labels) for place, name in short.items()}


def _for_all(panel: Panel, chosen: Mapping[Place, str]) -> Panel:
    """Give every region a covariate that names none."""
    text = f"{panel.file} names no region, so each of the {len(chosen):,} has the whole of its {panel.name}."
    note = Note(text)
    if counts_people(panel.name, panel.kind):
        note = warning(f"{text} If that is their sum, give each region rows of its own.")
    rows = np.zeros(len(chosen), int)
    days, blank = (None if each is None else each[rows] for each in (panel.days, panel.blank))
    shared = replace(panel, places=list(chosen), values=panel.values[rows], days=days, blank=blank, has_parents=True)
    return shared.noting([note])


def _assign(panel: Panel, chosen: Mapping[Place, str]) -> Panel:
    if len(chosen) > 1:
        raise InputError(
            f"{panel.origin} names no region, so it cannot serve {len(chosen):,} regions. "
            "Choose one with --region, or name its region column with --column region=HEADER."
        )
    ((place, name),) = chosen.items()
    text = f"{panel.file} names no region; it was taken to be {name!r}."
    return replace(panel, places=[place] * len(panel.places)).noting([Note(text)])
