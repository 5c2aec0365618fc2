"""Region names: one comparable key for all the spellings of a region."""

import json
import re
import unicodedata
from collections.abc import Collection
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

from epijax.data.schema import Place

# The first spelling of each group is its key.
_SAME_COUNTRY = (
    ("US", "USA", "United States", "United States of America"),
    ("South Korea", "Korea, South", "Republic of Korea", "Korea, Republic of", "Korea, Rep.", "S. Korea"),
    ("North Korea", "Korea, North"),
    ("United Kingdom", "UK", "The United Kingdom", "United Kingdom of Great Britain and Northern Ireland"),
    ("Bolivia", "Bolivia (Plurinational State of)"),
    ("Laos", "Lao People's Democratic Republic"),
    ("Syria", "Syrian Arab Republic"),
    ("Venezuela", "Venezuela (Bolivarian Republic of)"),
    ("United Arab Emirates", "UAE"),
    ("Brunei", "Brunei Darussalam"),
    ("Cabo Verde", "Cape Verde"),
    ("China", "Mainland China"),
    ("Congo", "Congo (Brazzaville)", "Republic of the Congo"),
    (
        "Congo (Kinshasa)",
        "Congo, The Democratic Republic of the",
        "Democratic Republic of Congo",
        "Democratic Republic of the Congo",
        "DR Congo",
    ),
    ("Cote d'Ivoire", "Ivory Coast"),
    ("Czechia", "Czech Republic"),
    ("Eswatini", "Swaziland"),
    ("Holy See", "Vatican", "Vatican City"),
    ("Iran", "Iran (Islamic Republic of)"),
    ("Moldova", "Republic of Moldova"),
    ("Myanmar", "Burma"),
    ("North Macedonia", "Macedonia"),
    ("Palestine", "West Bank and Gaza"),
    ("Russia", "Russian Federation"),
    ("Tanzania", "United Republic of Tanzania"),
    ("Timor-Leste", "Timor", "East Timor"),
    ("Turkey", "Türkiye"),
)


def _fold(name: str) -> str:
    """Return a name without case, accents, spaces and punctuation. Marks such as Hindi's vowels tell names apart."""
    letters = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name).casefold())
    return "".join(each for each in letters if each.isalnum() or unicodedata.category(each)[0] == "M") or name


_ALIASES = {_fold(spelling): _fold(group[0]) for group in _SAME_COUNTRY for spelling in group}


@cache
def _iso(standard: str) -> list[dict[str, str]]:
    """Return ISO 3166's entries from pycountry's own files, as importing it takes longer than reading most tables."""
    folder = Path(next(iter(find_spec("pycountry").submodule_search_locations)))  # type: ignore[union-attr, arg-type]
    return json.loads((folder / "databases" / f"iso{standard}.json").read_bytes())[standard]


@cache
def _countries() -> dict[str, str]:
    """Return the usual name for each three-letter code. Two letters are left alone: CA is a state and a country."""
    return {entry["alpha_3"]: entry.get("common_name", entry["name"]) for entry in _iso("3166-1")}


@cache
def _states() -> dict[str, str]:
    return {entry["code"][3:]: _fold(entry["name"]) for entry in _iso("3166-2") if entry["code"].startswith("US-")}


@lru_cache(maxsize=1 << 17)
def key(name: str) -> str:
    folded = _fold(_countries().get(name, name) if len(name) == 3 and name.isupper() else name)
    return _ALIASES.get(folded, folded)


def state_key(name: str) -> str:
    """Return the key of a name that is known to be a US state's, which may be its postal code."""
    return _states().get(name.upper(), key(name)) if len(name) == 2 else key(name)


def named_by_code(code: str) -> str | None:
    """Return the country of a two-letter code, or the part of one with a code such as GB-SCT."""
    return _by_code("3166-2" if "-" in code else "3166-1").get(code)


@cache
def _by_code(standard: str) -> dict[str, str]:
    return {
        entry.get("alpha_2") or entry["code"]: entry.get("common_name", entry["name"]).partition(" [")[0]
        for entry in _iso(standard)
    }


def is_a_place(name: str) -> bool:
    """Return whether a name is a country's or a US state's, or its code in capitals."""
    return name in _states() or key(name) in _states().values() or is_a_country(name)


def is_a_country(name: str) -> bool:
    """Return whether a name is a country's. The US's territories are left to its states."""
    return key(name) in _country_keys()


@cache
def _country_keys() -> frozenset[str]:
    return frozenset(
        {*map(key, _countries().values()), *_ALIASES.values()} - {*_states().values(), "virginislandsus"} | {"georgia"}
    )


def implied_parent(top_names: Collection[str]) -> str | None:
    """Return the country that a file leaves unsaid, so that its Georgia is not joined to the wrong one."""
    keys = set(map(state_key if len(top_names) > 10 else key, top_names))
    states = keys & set(_states().values()) - {"puertorico", "guam", "americansamoa", "northernmarianaislands"}
    return "US" if states - {"georgia"} and 2 * len(states) > len(keys) else None


def readings(name: str) -> set[Place]:
    """Return the tails of a place that a typed name can mean: "Cook, Illinois" is ("illinois", "cook")."""
    parts = name.split(",")
    found: set[Place] = {(key(name),), (state_key(name.strip()),)}
    if len(parts) <= 5:
        for cut in range(1, len(parts)):
            found |= {(*parent, key(",".join(parts[:cut]))) for parent in readings(",".join(parts[cut:]))}
    return found


def places_called(name: str, known: Collection[Place]) -> list[Place]:
    """Return the highest places that a name can mean: New York is the state before it is the county.

    Failing that, the name may be an ISO code, such as DE or DE-BY.
    """
    tails = readings(name)
    lengths = set(map(len, tails))
    found = [place for place in known if any(place[-length:] in tails for length in lengths)]
    if not found and re.fullmatch(r"[A-Z]{2}(-[A-Z\d]{1,3})?", name) and (meant := named_by_code(name)):
        return [place for place in places_called(meant, known) if "-" in name or len(place) == 1]
    depth = min(map(len, found), default=0)
    return [place for place in found if len(place) == depth]


def spellings(country_key: str) -> tuple[str, ...]:
    return next((group for group in _SAME_COUNTRY if _fold(group[0]) == country_key), ())
