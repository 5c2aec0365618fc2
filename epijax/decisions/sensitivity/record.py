"""What a finished run tells of how one region was fitted, beside its estimate."""

from typing import NamedTuple

import pandas as pd

from epijax.data.series import ACTIVE
from epijax.runs.results import Results
from epijax.runs.summary import BatchSummary, ModelSummary, Summary


class FitRecord(NamedTuple):
    data: pd.DataFrame | None
    seed: int  # the run's own, whatever the Sobol sample is given
    has_converged: bool
    reported: frozenset[str]  # the figures that the run does not withhold
    has_own_active: bool  # whether active cases were read, and not worked out from the other counts
    is_pooled: bool = False


def record_of(results: Results[ModelSummary]) -> FitRecord:
    summary = results.summary
    reported = frozenset(name for name, each in summary.metrics.items() if each.value is not None)
    has_converged = summary.status == "converged" and not summary.no_answer
    return FitRecord(results.tables.get("data"), summary.seed, has_converged, reported, _has_own_active(summary))


def records_by_region(results: Results[BatchSummary], is_pooled: bool) -> dict[str, FitRecord]:
    summary, data = results.summary, results.tables["data"].groupby("region", sort=False)
    return {
        row["region"]: FitRecord(
            data.get_group(row["region"]),
            summary.seed,
            row["status"] == "converged",
            frozenset(name for name, value in row.items() if pd.notna(value)),
            _has_own_active(summary),
            is_pooled,
        )
        for row in results.tables["regions"].to_dict("records")
    }


def _has_own_active(summary: Summary) -> bool:
    return any(column.use == ACTIVE for ledger in summary.data_ledger or () for column in ledger.columns)
