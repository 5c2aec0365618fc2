"""Which columns hold series, what each is called, and what its header says of how it counts."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from epijax.data.columns import vocabulary
from epijax.data.columns.headers import MARKERS, best_for, first_of, has_word, name_for, noun_of, quantity_of, words
from epijax.data.formats.cells import sample
from epijax.data.formats.numbers import are_numbers
from epijax.data.schema import Grid
from epijax.data.series import (
    CASES,
    IMPORTED,
    KNOWN,
    PERIOD,
    POPULATION,
    QUANTITIES,
    TIME_UNIT,
    Counting,
    bounds_of,
    named_by,
)
from epijax.data.time.time_columns import TimeColumns

WHOLE_FILE = "*"
_OF_A_TRIANGLE = ("count", "counts", "n")  # the cases, as tools for nowcasts have them


@dataclass(frozen=True)
class Measure:
    name: str
    columns: tuple[int, ...]  # they are added up, or in a wide table each is a date's. A line list has none
    counting: Counting
    is_sure: bool = False  # the user or the layout says how it counts, so that is no guess
    is_extra: bool = False  # nobody named it, and it has no known meaning
    wide: bool = False
    periods: int | None = None  # a clean table's column of the days in each period


def measures_of(
    grid: Grid,
    given: Mapping[str, int],
    free: Mapping[int, str],
    time: TimeColumns | None,
    dated: Sequence[int],
    wanted: Collection[str],
    *,
    is_by_report: bool = False,
) -> tuple[Measure, ...]:
    # `date_of_death` is no count of deaths, as `deaths_by_date` is.
    free = {at: header for at, header in free.items() if header.partition(" ")[0] not in vocabulary.DATE_WORDS}
    found = {name: _known(grid, name, free, *best) for name in QUANTITIES if (best := best_for(name, free))}
    if POPULATION in found and not _has_a_number(grid, found[POPULATION].columns[0]):
        del found[POPULATION]  # it says who is counted, as in "All cases"
    found |= {measure.name: measure for measure in (_stated(grid, key, column) for key, column in given.items())}
    if time is None and dated:
        found = {name: measure for name, measure in found.items() if name == POPULATION}
        found |= {name: Measure(name, tuple(dated), how, sure, wide=True) for name, how, sure in _named_by_file(grid)}
    elif time is not None:
        if found.keys() <= {POPULATION} or (CASES not in found and not given):
            found = _cases_by_custom(grid, free, time, is_alone=found.keys() <= {POPULATION}) | found
        if is_by_report and found.keys() <= {POPULATION} and (count := first_of(free, _OF_A_TRIANGLE)) is not None:
            found[CASES] = Measure(CASES, (count,), "new")
        if IMPORTED in wanted and IMPORTED not in found and CASES in found:
            found |= _imported(free, found[CASES])
        used = {column for measure in found.values() for column in measure.columns}
        rest = [position for position in free if position not in used]
        found |= _extras(grid, rest, wanted, found.keys(), is_alone=found.keys() <= {POPULATION})
    places = {header.removeprefix(PERIOD): at for at, header in enumerate(grid.headers) if header.startswith(PERIOD)}
    return tuple(replace(measure, periods=places.get(name)) for name, measure in found.items())


def is_clean(grid: Grid) -> bool:
    """Return whether the table has the clean table's columns and no others, so that they mean what the manual says."""
    own = ("date", "region", "as_of", TIME_UNIT, *grid.reading.by)
    is_marked = grid.headers[:2] == ("date", "region") or {"date", CASES} <= set(grid.headers)
    return is_marked and all(header in own or header.startswith(PERIOD) or named_by(header) for header in grid.headers)


def seeming(header: str) -> Counting | None:
    """Return how a header or label of no known series seems to count, if its words tell."""
    if key := named_by(header):
        return key[1]
    if has_word(header, vocabulary.LEVEL_WORDS) or words(header).endswith("rate"):
        return "level"
    counting = noun_of(header)[1]
    return counting if counting != "unknown" or has_word(header, vocabulary.EVENT_WORDS) else None


def own_name(header: str) -> str:
    if key := named_by(header):
        return key[0]
    name = name_for(header)
    return name if name not in QUANTITIES and named_by(f"new_{name}") else f"{name}_count".removeprefix("level_")


def _has_a_number(grid: Grid, position: int) -> bool:
    texts = sample(grid.column(position))
    return not texts or any(are_numbers([text]) for text in texts)


def _known(grid: Grid, name: str, free: Mapping[int, str], column: int, counting: Counting) -> Measure:
    others = (noun_of(header) for position, header in free.items() if position != column)
    is_beside_new = any(how == "new" and noun in vocabulary.NOUNS.get(name, ()) for noun, how in others)
    is_clean_total = grid.headers[column] == name and is_clean(grid)
    return Measure(name, (column,), counting, is_sure=counting == "unknown" and (is_beside_new or is_clean_total))


def _stated(grid: Grid, key: str, column: int) -> Measure:
    name, counting = named_by(key) or (key, "unknown")
    if counting != "unknown":
        return Measure(name, (column,), counting, is_sure=True)
    return Measure(name, (column,), _counting_of(grid.headers[column]))


def _counting_of(header: str) -> Counting:
    """Return how a header says that it counts. In `dengue_total` that is unknown: it may mean all kinds of case."""
    noun, counting = noun_of(header)
    is_vague = noun in vocabulary.PATHOGENS and words(header).endswith("total")
    return "unknown" if is_vague else counting


def _imported(free: Mapping[int, str], cases: Measure) -> dict[str, Measure]:
    """Find the series of imported cases. It is counted as the cases are, unless its header says how."""
    for position, header in free.items():
        noun, counting = noun_of(header)
        if IMPORTED in noun.split() and set(noun.split()) <= {IMPORTED, *vocabulary.NOUNS[CASES]}:
            return {IMPORTED: Measure(IMPORTED, (position,), cases.counting if counting == "unknown" else counting)}
    return {}


def _cases_by_custom(grid: Grid, free: Mapping[int, str], time: TimeColumns, *, is_alone: bool) -> dict[str, Measure]:
    """Find cases under a disease's name, in the layouts of EpiEstim and incidence2, or as the file's name says."""
    of_a_disease = [
        position
        for position, header in free.items()
        if (noun := noun_of(header)[0].split())
        and not vocabulary.PATHOGENS.isdisjoint(noun)
        and " ".join(word for word in noun if word not in vocabulary.PATHOGENS) in ("", *vocabulary.NOUNS[CASES])
        and (len(noun) > 1 or has_word(header, MARKERS))
    ]
    if len(of_a_disease) == 1:
        return {CASES: Measure(CASES, (of_a_disease[0],), _counting_of(free[of_a_disease[0]]))}
    at = {header: position for position, header in free.items()}
    if "onset" in at and _has_a_number(grid, at["onset"]):
        return {CASES: Measure(CASES, (at["onset"],), "new")}
    if not is_alone:
        return {}
    is_of_r = time.date is not None and words(grid.headers[time.date]) in ("dates", "date index")
    customs = {("local", IMPORTED): True, ("i",): "s" not in at, ("count",): is_of_r, ("counts",): is_of_r}
    for headers, applies in customs.items():
        if applies and at.keys() >= set(headers):
            return {CASES: Measure(CASES, tuple(at[header] for header in headers), "new")}
    found = quantities_in_name(grid)
    column = next((i for i, header in free.items() if noun_of(header) == ("", "total")), None)
    column = first_of(free, ("value", "count")) if column is None else column
    if column is None or len(found) != 1:
        return {}
    counting = named_by(found[0]) or (found[0], "unknown")
    return {found[0]: Measure(found[0], (column,), "level" if counting[1] == "level" else noun_of(free[column])[1])}


def _extras(
    grid: Grid, positions: Sequence[int], wanted: Collection[str], taken: Collection[str], *, is_alone: bool
) -> dict[str, Measure]:
    """Find series of other names: those that a study reads, and those that are plain where there is no known one."""
    found: dict[str, Measure] = {}
    clean = is_clean(grid)
    for position in positions:
        header = grid.headers[position]
        name, counting = own_name(header), seeming(header)
        is_plain = (
            header.startswith("new_")
            or (counting != "level" and has_word(header, vocabulary.EVENT_WORDS))
            or (grid.subject != "" and header.endswith(grid.subject))
        )
        is_asked = name in wanted or (bool(wanted) and clean)  # a run is repeated from all of its data.csv
        is_asked |= any(name in bounds_of(each) for each in taken)
        is_read = is_asked or (is_alone and is_plain and _has_a_number(grid, position)) or clean
        if counting and is_read and name not in (*taken, *found, *QUANTITIES) and not quantity_of(header):
            found[name] = Measure(name, (position,), counting, is_extra=not is_asked)
    return found


def is_about(grid: Grid, key: str, header: str) -> bool:
    return header in (grid.name, WHOLE_FILE) or key == grid.subject


def quantities_in_name(grid: Grid) -> list[str]:
    """Return what a table counts, by the user's word or else by its label or its file's name."""
    for key, header in grid.reading.columns.items():
        if is_about(grid, key, header) and (found := named_by(key)):
            return [found[0]]
    name = f" {words(grid.subject or grid.name)} "
    known = vocabulary.NOUNS | vocabulary.WHOLE_HEADERS
    named = [quantity for quantity in KNOWN if any(f" {noun} " in name for noun in known[quantity])]
    # In "confirmed_deaths" and "active_cases", the other word says what is counted.
    return [quantity for quantity in named if quantity != CASES] or named


def _named_by_file(grid: Grid) -> list[tuple[str, Counting, bool]]:
    for key, header in grid.reading.columns.items():
        if is_about(grid, key, header) and (found := named_by(key)) and found[1] != "unknown":
            return [(*found, True)]
    if len(names := quantities_in_name(grid)) != 1:
        return []
    if (named_by(names[0]) or ("", ""))[1] == "level":
        return [(names[0], "level", True)]
    if grid.subject:
        return [(names[0], noun_of(grid.subject)[1], False)]
    name = words(grid.name).split()  # in which "new" may be a part of "New York"
    return [(names[0], "total" if "cumulative" in name else "new" if "daily" in name else "unknown", False)]
