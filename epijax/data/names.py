"""Region names: one comparable key for all the spellings of a region."""

import re
import unicodedata
from collections.abc import Collection

from epijax.data.schema import Place

# The first spelling of each group is its key.
_SAME_COUNTRY = (
    ("US", "USA", "United States", "United States of America"),
    ("South Korea", "Korea, South", "Republic of Korea", "Korea, Republic of", "Korea, Rep.", "S. Korea"),
    ("North Korea", "Korea, North"),
    ("United Kingdom", "UK"),
    ("United Arab Emirates", "UAE"),
    ("Brunei", "Brunei Darussalam"),
    ("Cabo Verde", "Cape Verde"),
    ("China", "Mainland China"),
    ("Congo", "Congo (Brazzaville)", "Republic of the Congo"),
    ("Congo (Kinshasa)", "Democratic Republic of Congo", "Democratic Republic of the Congo", "DR Congo"),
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

_US_STATES = (
    "Alabama,Alaska,Arizona,Arkansas,California,Colorado,Connecticut,Delaware,District of Columbia,Florida,"
    "Georgia,Hawaii,Idaho,Illinois,Indiana,Iowa,Kansas,Kentucky,Louisiana,Maine,Maryland,Massachusetts,"
    "Michigan,Minnesota,Mississippi,Missouri,Montana,Nebraska,Nevada,New Hampshire,New Jersey,New Mexico,"
    "New York,North Carolina,North Dakota,Ohio,Oklahoma,Oregon,Pennsylvania,Rhode Island,South Carolina,"
    "South Dakota,Tennessee,Texas,Utah,Vermont,Virginia,Washington,West Virginia,Wisconsin,Wyoming"
)


def _fold(name: str) -> str:
    """A name without case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold()) or name


_ALIASES = {_fold(spelling): _fold(group[0]) for group in _SAME_COUNTRY for spelling in group}
_STATE_KEYS = frozenset(map(_fold, _US_STATES.split(",")))


def key(name: str) -> str:
    folded = _fold(name)
    return _ALIASES.get(folded, folded)


def implied_parent(top_names: Collection[str]) -> str | None:
    """The country that a file leaves unsaid, so that its Georgia is not joined to the wrong one."""
    keys = set(map(key, top_names))
    states = keys & _STATE_KEYS
    return "US" if states - {"georgia"} and 2 * len(states) > len(keys) else None


def readings(name: str) -> set[Place]:
    """The tails of a place that a typed name can mean: "Cook, Illinois" is ("illinois", "cook")."""
    parts = name.split(",")
    found: set[Place] = {(key(name),)}
    if len(parts) <= 5:
        for cut in range(1, len(parts)):
            found |= {(*parent, key(",".join(parts[:cut]))) for parent in readings(",".join(parts[cut:]))}
    return found


def spellings(country_key: str) -> tuple[str, ...]:
    return next((group for group in _SAME_COUNTRY if _fold(group[0]) == country_key), ())
