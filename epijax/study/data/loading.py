"""The data that a study and its options name, for one region or many."""

from collections.abc import Collection, Sequence
from dataclasses import fields, replace
from pathlib import Path

import pandas as pd

from epijax._errors import InputError
from epijax._wording import listed
from epijax.data import Dataset, Reading, Source, available, load
from epijax.data.places.selection import UNNAMED
from epijax.data.reading import reading_of
from epijax.data.series import POPULATION, TIME_UNIT, Kind, column_of, counts_people, groups_in, series_in
from epijax.data.sources.download import is_address
from epijax.data.sources.named import on_disk
from epijax.data.vintages.completeness import newest, newest_with_completeness
from epijax.study.data.grouping import axes_of_headers
from epijax.study.data.wanted import series_use, wanted_by
from epijax.study.files.array_files import groups_of
from epijax.study.files.file import Study
from epijax.study.files.options import DataLike, Options
from epijax.study.files.schema import SourceSpec

_POPULATIONS = "jhu-populations"


def load_data(
    study: Study, options: Options, regions: Sequence[str] | None = None, populations: str | None = None
) -> Dataset:
    """Load the study's data up to its last day. Earlier days than its start are kept, for lags and smoothing."""
    spec, notes = study.spec.data, []
    sources: Sequence[DataLike | Source] = options.sources
    if not sources:
        sources = own = [_source(study, entry) for entry in spec.sources]
        absent = [
            s.origin for s in own if isinstance(s.origin, str) and not (available(s.origin) or is_address(s.origin))
        ]
        if absent and spec.fallback:
            sources = own = [_source(study, entry) for entry in spec.fallback]
            notes.append(
                f"{', '.join(absent)} cannot be downloaded and is not in EPIJAX_DATA, so the study used "
                f"{', '.join(str(s.origin) for s in own)}. Results differ between sources."
            )
    if not sources:
        raise InputError(f"The study {study.name} names no data. Give a file with --data FILE.")
    if regions is None:
        regions = [spec.region] if spec.region else []
    reading = reading_of({part.name: getattr(spec, part.name) for part in fields(Reading)})
    dataset = load(
        sources,
        regions=regions,
        reading=reading,
        population=None if reading.by and groups_of(study) else spec.population,  # of all the groups together
        until=spec.until,
        wanted=wanted_by(study),
        day_zero=None if isinstance(spec.start, str) else spec.start,
        populations=populations,
        by_report=study.spec.nowcasts,
        middles=True,
        use=series_use(study),
    )
    return replace(dataset, notes=(*notes, *dataset.notes))


def load_regions(study: Study, options: Options, regions: str | Sequence[str] | None) -> Dataset:
    """Load the data for many regions. If they have no populations, JHU's table of them is tried."""
    asked = [regions] if isinstance(regions, str) else list(regions) if regions else None
    spare = _POPULATIONS if options.sources and on_disk(_POPULATIONS) else None
    return _groups_as_regions(study, load_data(study, options, asked, spare))


def _unmatched_headers(study: Study, dataset: Dataset) -> list[str]:
    """Return the columns of groups that are no dimensions of the model."""
    dimensions = axes_of_headers(study, dataset.table) if dataset.groups else {}
    return [header for header in dataset.groups if header not in dimensions]


def _groups_as_regions(study: Study, dataset: Dataset) -> Dataset:
    """Make each group that the model does not have a region of its own, under a name such as "Norvale (0-14)"."""
    table, groups = dataset.table, _unmatched_headers(study, dataset)
    if not groups:
        return dataset
    table = _with_shared_covariates(table, groups, series_use(study).covariates)
    labels = (
        table[groups[0]].str.cat([table[header] for header in groups[1:]], sep=", ") if groups[1:] else table[groups[0]]
    )
    names = (
        (table["region"] + " (" + labels + ")")
        .where(table["region"] != UNNAMED, labels)
        .where(labels != "", table["region"])
    )
    is_shared = (
        POPULATION in table and labels.nunique() > 1 and table.groupby("region")[POPULATION].nunique().max() == 1
    )
    doubt = "Each group has its whole region's population. If groups are of people, give each row its group's own."
    table = table.assign(region=names).drop(columns=groups)
    kept = tuple(header for header in dataset.groups if header not in groups)
    warnings = (*dataset.warnings, doubt) if is_shared else dataset.warnings
    return replace(dataset, table=table, groups=kept, warnings=warnings)


def _with_shared_covariates(table: pd.DataFrame, groups: list[str], covariates: Collection[str]) -> pd.DataFrame:
    """Give each group the levels that a parameter follows, if the data have them only for its whole region."""
    is_whole = (table[groups] == "").all(axis=1)
    levels = [column_of(name, kind) for name, kind in series_in(table).items() if kind == Kind.LEVEL]
    shared = [column_of(name, Kind.LEVEL) for name in covariates if not counts_people(name, Kind.LEVEL)]
    shared = [column for column in levels if column in shared and table.loc[~is_whole, column].isna().all()]
    if not shared or is_whole.all():
        return table
    keys = [key for key in ("region", *groups_in(table), "as_of", "date", TIME_UNIT) if key in table]
    members = table.loc[~is_whole, ["region", *groups]].drop_duplicates()
    copies = members.merge(table.loc[is_whole, [*keys, *shared]].drop(columns=groups), on="region")
    rest = table.drop(columns=shared)
    rest = rest.dropna(subset=[column_of(name, kind) for name, kind in series_in(rest).items()], how="all")
    return rest.merge(copies.dropna(subset=shared, how="all"), "outer", keys, sort=True)[list(table)]


def with_plans_named(study: Study, dataset: Dataset) -> Study:
    """Return the study with the covariates that were taken as plans stated, so that `as_of` spares them too."""
    planned = [name for name in dataset.planned if name in series_use(study).followed]
    if study.spec.data.planned is not None or not planned:
        return study
    data = study.spec.data.model_copy(update={"planned": planned})
    return replace(study, spec=study.spec.model_copy(update={"data": data}))


def newest_for(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    if study.spec.nowcasts and groups_in(table):
        raise InputError("`nowcast` is for a series that has no groups. Remove it, or leave out --by.")
    return (newest_with_completeness if study.spec.nowcasts else newest)(table)


def load_region(study: Study, options: Options) -> Dataset:
    dataset = load_data(study, options)
    regions = dataset.table["region"].unique()
    if len(regions) > 1:
        raise InputError(
            f"The data have {len(regions):,} regions ({'; '.join(regions[:4])}; ...). Choose one with --region."
        )
    if (unmatched := _unmatched_headers(study, dataset)) and len(
        groups := dataset.table[unmatched].drop_duplicates()
    ) > 1:
        choice = Reading(where={header: (value,) for header, value in groups.iloc[0].items()}).flags()
        own = "; ".join(f"{name} has {listed(labels)}" for name, labels in getattr(groups_of(study), "dimensions", ()))
        message = (
            f"The data have {len(groups):,} groups, and this command takes one. Choose it, as in {choice}, "
            "or run each with `epijax batch`."
        )
        if own:
            message += f" They are none of the model's, whose {own}. If they should be, match them under [data.groups]."
        raise InputError(message)
    dataset = _groups_as_regions(study, dataset)
    return replace(dataset, table=newest_for(study, dataset.table))


def _source(study: Study, entry: str | SourceSpec) -> Source:
    """Return the source that an entry names. A file beside the study comes before a named source."""
    name, only = (entry, ()) if isinstance(entry, str) else (entry.name, tuple(entry.only))
    if is_address(name):
        return Source(name, only)
    path = (study.folder or Path()) / Path(name).expanduser()
    return Source(path if path.is_file() or path.suffix else name, only)
