"""Which of a hub's location codes is which region. Where that is in doubt, none is."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from epijax._errors import InputError
from epijax._wording import listed
from epijax.data.formats.grid import grid_of
from epijax.data.places import names
from epijax.data.reading import Reading
from epijax.forecasting.hubs.cells import texts

# The FIPS codes of US states, from 1 up, and of its territories.
_FIPS = (
    "AL AK - AZ AR CA - CO CT DE DC FL GA - HI ID IL IN IA KS KY LA ME MD MA MI MN MS MO MT NE NV NH NJ NM NY NC ND "
    "OH OK OR PA - RI SC SD TN TX UT VT VA - WA WV WI WY"
)
_STATES = {str(number): code for number, code in enumerate(_FIPS.split(), 1) if code != "-"}
_STATES |= {"60": "AS", "66": "GU", "69": "MP", "72": "PR", "78": "VI"}
WITH_CODES = "--locations locations.csv"  # in a run's folder
_KIND = re.compile(r" (County|Parish|Borough|Census Area|Municipio)$")


class Location(NamedTuple):
    code: str
    name: str


def _bare(code: str) -> str:
    """Return a code without its case, or without its leading zeros, which a spreadsheet drops."""
    return code.lstrip("0") if code.isdecimal() else code.casefold()


def _key(name: str) -> str:
    return names.key(name.strip().removesuffix(", US"))


def _state(name: str) -> str:
    """Return the key of a name that may be a US state's FIPS or postal code."""
    return names.state_key(_STATES.get(name.lstrip("0"), name.strip().removesuffix(", US")))


def read_locations(origin: str | Path | pd.DataFrame) -> list[Location]:
    grid = grid_of(origin, "The locations", Reading())
    columns = texts(grid, "location", "iso2_code", "code"), texts(grid, "location_name", "name")
    rows = [Location(*row) for row in dict.fromkeys(zip(*columns, strict=True)) if all(row)]
    if not rows:
        raise InputError(f"{grid.name} has no row with both a location and a location_name. Fill them in.")
    if any(code.lstrip("0") in _STATES and _state(code) == _key(name) for code, name in rows):
        return [Location(f"0{code}" if re.fullmatch(r"\d|\d{4}", code) else code, name) for code, name in rows]
    return rows


def codes_table(codes: Mapping[str, str]) -> pd.DataFrame:
    """Return the codes as a table that `read_locations` reads."""
    return pd.DataFrame({"location": list(codes.values()), "location_name": list(codes)})


def codes_of(regions: Sequence[str], locations: Sequence[Location], warnings: list[str]) -> dict[str, str]:
    """Return the code of each region that a locations file has beyond doubt, and warn of the others."""
    by_name: dict[str, set[str]] = {}
    for code, name in locations:
        for key in {_key(name), _key(_KIND.sub("", name))}:
            by_name.setdefault(key, set()).add(code)
    by_code = {_bare(code): code for code, _ in locations}
    is_abroad = _are_countries(regions) and any(_state(code) == _key(name) != "us" for code, name in locations)

    def candidates(region: str) -> set[str]:
        name, _, state = region.partition(", ")
        if _bare(region) in by_code:
            return {by_code[_bare(region)]}
        if found := by_name.get(_key(region)) or by_name.get(_state(region)):
            return {code for code in found if not (is_abroad and code.isdecimal())}
        within = tuple(number.zfill(2) for number in _STATES if state and _state(number) == _state(state))
        return {code for code in by_name.get(_key(name), ()) if len(code) > 2 and code.zfill(5).startswith(within)}

    found = {region: candidates(region) for region in regions}
    # Washington is the state among states, and one of many counties among counties.
    lengths = Counter(min(map(len, codes)) for codes in found.values() if codes)
    usual = max(sorted(lengths), key=lengths.__getitem__, default=0)
    found = {region: {code for code in codes if len(code) == usual} or codes for region, codes in found.items()}
    uses = Counter(code for codes in found.values() if len(codes) == 1 for code in codes)
    sure = {region: min(codes) for region, codes in found.items() if len(codes) == 1 == uses[min(codes)]}
    if lacking := [region for region in regions if not found[region]]:
        warnings.append(f"The locations file lacks {'; '.join(lacking[:8])}, so they keep their names.")
    if unsure := [region for region in regions if found[region] and region not in sure]:
        warnings.append(
            f"The locations file does not tell which place is meant by {listed(unsure)}, so they keep their names. "
            "Give the data a column of states, or name the regions by their codes."
        )
    return sure


def _are_countries(regions: Collection[str]) -> bool:
    abroad = [region for region in regions if names.is_a_country(region) and _key(region) not in ("georgia", "us")]
    return 2 * len(abroad) >= len(regions)


def regions_by_code(codes: Collection[str], regions: Collection[str], known: Mapping[str, str]) -> dict[str, str]:
    """Return each code's region, by its `known` code, or else by its name as a US state or as ISO 3166 has it."""
    direct = {_bare(known.get(region, region)): region for region in regions}
    # DE is Delaware in a hub of the US and Germany in any other. Only if the hub could be either do the data decide.
    letters, is_abroad = [code for code in codes if len(code) == 2 and code.isalpha()], _are_countries(regions)
    is_of_states = {*letters} <= {*_STATES.values(), "US"} and not (
        is_abroad and all(map(names.named_by_code, letters))
    )

    def place(code: str) -> str:
        if code.isdecimal() or (is_of_states and code in letters):
            return "" if is_abroad else _state(code)
        return _key(names.named_by_code(code) or code)

    keys = {region: (_key if is_abroad else _state)(region) for region in regions if region not in known}
    uses = Counter(keys.values())
    by_name = {key: region for region, key in keys.items() if uses[key] == 1}
    found = {code: direct.get(_bare(code)) or by_name.get(place(code)) for code in codes}
    return {code: region for code, region in found.items() if region}
