"""Another file of covariates, read as a run read its own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import pandas as pd

from epijax._errors import InputError
from epijax._wording import listed
from epijax.data import Reading, Source, load
from epijax.data.daily.observed import Observed, observed_from
from epijax.data.places.names import readings
from epijax.data.places.selection import UNNAMED
from epijax.data.reading import reading_of
from epijax.data.series import Kind, column_of, named_by
from epijax.data.tables import UnrecognisedError
from epijax.data.vintages.completeness import newest
from epijax.study.files.schema import DataSpec


@dataclass(frozen=True)
class _Wanted:
    """Some series of a file. Two are equal if they would read alike, so that a batch reads its file once."""

    version: str
    flags: str
    names: tuple[str, ...]
    source: Path = field(compare=False)
    reading: Reading = field(compare=False)


def other_covariates(source: Path, names: Sequence[str], data: DataSpec, own: Observed) -> Observed:
    """Return what a file has of these series for a run's region. `data` and `own` are the run's."""
    reading = reading_of({**(data.covariate_reading or {}), "by": own.headers})
    stated = {named[0] for key in reading.columns if (named := named_by(key))}
    levels = [name for name in names if own.kind(name) == Kind.LEVEL and name not in stated]
    reading = replace(reading, columns={**{column_of(name, Kind.LEVEL): name for name in levels}, **reading.columns})
    wanted = _Wanted(_version_of(source), reading.flags(), tuple(names), source, reading)
    found = observed_from(_rows_of(data.region or UNNAMED, wanted))
    for name in (name for name in found.series if name in names and found.kind(name) != own.kind(name)):
        raise InputError(
            f"{name} is {'a level' if own.kind(name) == Kind.LEVEL else 'a count of events'} in the run, and not in "
            f"{source.name}. Head its column as the run's file does."
        )
    return found


def _version_of(source: Path) -> str:
    try:
        found = source.stat()
    except OSError:  # a fault for the reader to tell
        return str(source)
    return f"{source.resolve()} {found.st_mtime_ns} {found.st_size}"


def _rows_of(region: str, wanted: _Wanted) -> pd.DataFrame:
    tables = _by_region(wanted, ())
    if UNNAMED in tables or (region == UNNAMED and len(tables) == 1):
        return next(iter(tables.values()))
    if region == UNNAMED:
        raise InputError(f"{wanted.source.name} has {len(tables):,} regions, and the run names none. Keep one.")
    if region in tables:
        return tables[region]
    whole = re.sub(r" \(.*\)$", "", region)  # of a group that a batch ran as a region
    for spellings in (readings(region), readings(whole)):
        if len(alike := [name for name in tables if readings(name) & spellings]) == 1:
            return tables[alike[0]]
    try:
        return next(iter(_by_region(wanted, (region,)).values()))  # it may be a sum of parts, or at another level
    except InputError as error:
        raise InputError(f"{wanted.source.name} has no covariates for {region}. {error}") from None


@lru_cache(maxsize=8)
def _by_region(wanted: _Wanted, regions: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    names, reading = wanted.names, wanted.reading
    try:
        dataset = load(
            [Source(wanted.source, names)],
            regions=regions,
            reading=reading,
            wanted=names,
            hashed=False,
            middles=True,
            is_excerpt=True,
        )
    except UnrecognisedError:
        headers = {found[0]: header for key, header in reading.columns.items() if (found := named_by(key))}
        said = [name if headers.get(name, name) == name else f"{name} (column {headers[name]!r})" for name in names]
        raise InputError(
            f"By date, {wanted.source.name} has no series that the model follows: {listed(said)}. "
            "Head its columns as the run's own file does."
        ) from None
    return {str(region): rows for region, rows in newest(dataset.table).groupby("region", sort=False)}
