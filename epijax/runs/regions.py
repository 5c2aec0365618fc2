"""The estimates of a batch's regions as tables, and those tables as the estimates again."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError, suggest
from epijax._progress import step
from epijax._wording import counted, listed
from epijax.data.places.names import readings
from epijax.infer.estimate import Draws, at_one_point
from epijax.runs.estimates import check_can_be_built_on, study_in
from epijax.runs.kept import ChangedParametersError, KeptEstimate, KeptFilters, estimate_from
from epijax.runs.results import Estimated, Results
from epijax.runs.summary import BatchSummary
from epijax.study.across import is_joint
from epijax.study.resolve import set_up
from epijax.study.setup import Method, Setup, method_of_fit

SAMPLERS = ("laplace", "sample")  # the methods of a batch that give a posterior
_ESTIMATES, _DRAWS, _REDRAWN, _FILTERS = "estimates", "region_draws", "region_redrawn", "region_filters"
_SPREAD = "spread of "  # begins a column of the draws. No label has a space before its bracket
_KEYS = ("region", "draw")


class Regions(NamedTuple):
    """What a batch found, for the regions that have an estimate."""

    estimated: dict[str, Estimated]
    is_joint: bool  # whether they were estimated together, so that one draw runs through them all
    warnings: list[str]


def estimates_tables(regions: Mapping[str, KeptEstimate]) -> dict[str, pd.DataFrame]:
    """Return a table of what each region's draws are, and tables of the draws. Draw 0 is the central value."""
    rows = [
        {"region": region, "kind": kept.kind.value, "steps_per_day": (kept.filters or kept).steps_per_day}
        | {"last_informed_day": kept.last_informed, "particles": kept.filters and kept.filters.particles}
        for region, kept in regions.items()
    ]
    parts = {
        _DRAWS: [_draws_of(region, kept) for region, kept in regions.items()],
        _REDRAWN: [
            _with_keys(known, [f"day_{day}" for day in range(known.shape[1])], region=region, parameter=name)
            for region, kept in regions.items()
            for name, known in kept.redrawn.items()
        ],
        _FILTERS: [
            _with_keys(each.z, [f"z_{axis}" for axis in range(each.z.shape[1])], region=region, seed=each.seeds)
            for region, kept in regions.items()
            if (each := kept.filters)
        ],
    }
    tables = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items() if frames}
    return {_ESTIMATES: pd.DataFrame(rows).dropna(axis=1, how="all"), **tables} if rows else {}


def _draws_of(region: str, kept: KeptEstimate) -> pd.DataFrame:
    numbers = np.column_stack([kept.numbers, *(np.append(np.nan, spread) for spread in kept.spreads.values())])
    columns = [*map(_column_of, kept.labels), *(_SPREAD + name for name in kept.spreads)]
    return _with_keys(numbers, columns, region=region, draw=np.arange(len(numbers)))


def _column_of(label: str) -> str:
    return f"parameter_{label}" if label in _KEYS else label


def _with_keys(numbers: np.ndarray, columns: list[str], **keys: str | np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(numbers, columns=columns)
    for place, (name, values) in enumerate(keys.items()):
        table.insert(place, name, values)
    return table


def regions_in(results: Results[BatchSummary], only: Sequence[str] = ()) -> Regions:
    """Set each region up again from the batch's study and data, and give it the estimate that was kept."""
    check_can_be_built_on(results)
    study, summary, rows = study_in(results), results.summary, results.tables["regions"].set_index("region", drop=False)
    rows = rows.loc[list(dict.fromkeys(_region_called(name, rows.index) for name in only))] if only else rows
    jointly, kept = is_joint(study), dict(_kept_in(results.tables))
    method = Method.POSTERIOR if jointly or summary.method in SAMPLERS else method_of_fit(study.spec)
    has_results = rows["status"].isin(["converged", "not_converged"])
    data, estimated = results.tables["data"].groupby("region", sort=False), {}
    with step(f"Setting up {counted(int(has_results.sum()), 'region')}", int(has_results.sum())) as advance:
        for region in rows.index[has_results]:
            setup = set_up(study, data.get_group(region), method, jointly=jointly)
            try:
                estimate = estimate_from(setup, kept.get(region) or _from_its_row(setup, rows.loc[region]))
            except ChangedParametersError:
                raise InputError(
                    "The free parameters in the batch's study.toml have been changed. Restore them, or run it again."
                ) from None
            estimated[region] = Estimated(setup, estimate)
            advance(1)
    if not estimated:
        raise InputError(f"{rows.index[0]} has no estimate. {rows['reason'].iloc[0]}")
    unsettled, warnings = list(rows.index[rows["status"] == "not_converged"]), []
    if lacking := list(rows.index[~has_results]):
        warnings.append(f"There is no estimate for {counted(len(lacking), 'region')}, left out: {listed(lacking)}.")
    if unsettled:
        warnings.append(f"This rests on {counted(len(unsettled), 'fit')} that did not converge: {listed(unsettled)}.")
    if old := [region for region in estimated if region not in kept]:
        warnings.append(
            f"An earlier release kept no draws of {counted(len(old), 'region')}, so there only the central values in "
            "regions.csv are used. For ranges, run the batch again into a new folder."
        )
    return Regions(estimated, jointly, warnings)


def _region_called(name: str, regions: pd.Index) -> str:
    if name in regions:
        return name
    alike = [region for region in regions if readings(region) & readings(name)]
    if len(alike) != 1:
        raise InputError(f"The batch has no region {name!r}. {suggest(name, alike or list(regions))}")
    return alike[0]


def _kept_in(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, KeptEstimate]]:
    def by_region(name: str) -> dict[str, pd.DataFrame]:
        groups = tables[name].groupby("region", sort=False) if name in tables else ()
        return {str(region): rows.dropna(axis=1, how="all") for region, rows in groups}

    draws, redrawn, filters = map(by_region, (_DRAWS, _REDRAWN, _FILTERS))
    for row in tables[_ESTIMATES].to_dict("records") if _ESTIMATES in tables else ():
        region, informed = row["region"], row.get("last_informed_day", np.nan)
        own = draws[region].drop(columns=list(_KEYS))
        spreads = [column for column in own if column.startswith(_SPREAD)]
        labels = {_column_of(key): key for key in _KEYS}
        kept = KeptEstimate(
            kind=row["kind"],
            labels=[labels.get(column, column) for column in own.drop(columns=spreads)],
            numbers=own.drop(columns=spreads).to_numpy(float),
            steps_per_day=row["steps_per_day"],
            last_informed=None if pd.isna(informed) else int(informed),
            spreads={column.removeprefix(_SPREAD): own[column].to_numpy(float)[1:] for column in spreads},
        )
        for name, rows in redrawn[region].groupby("parameter", sort=False) if region in redrawn else ():
            kept.redrawn[str(name)] = rows.iloc[:, 2:].dropna(axis=1).to_numpy(float)
        if (seeds := filters.get(region)) is not None:
            kept.filters = KeptFilters(
                particles=row["particles"],
                steps_per_day=row["steps_per_day"],
                seeds=seeds["seed"].to_numpy(),
                z=seeds.iloc[:, 2:].to_numpy(float),
            )
        yield region, kept


def _from_its_row(setup: Setup, row: pd.Series) -> KeptEstimate:
    """Return the central values in regions.csv, which are all that release 0.2.0 kept."""
    columns = {label: f"parameter_{label}" for label in at_one_point(setup.model).space.labels}
    values = {label: row.get(column, row.get(label)) for label, column in columns.items()}
    values = {label: value for label, value in values.items() if pd.notna(value)}
    return KeptEstimate(kind=Draws.NONE, labels=list(values), numbers=np.array([list(values.values())], float))
