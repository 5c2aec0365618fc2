"""A batch from its plan to its results."""

import time
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax._wording import counted, listed, said_once
from epijax.data import Dataset, write_csv
from epijax.estimation.batch.plan import Plan
from epijax.estimation.batch.work import rows_of
from epijax.estimation.describing.against_counts import DISAGREE
from epijax.estimation.describing.residuals import MISSES, UNFOLLOWED
from epijax.estimation.describing.row import RegionRow, regions_table
from epijax.estimation.methods.inference import Resources
from epijax.estimation.methods.pooled.method import JointEstimate, Pooling
from epijax.estimation.methods.stochastic.pooled import ParticlePooling
from epijax.execute.regions.chunks import Chunk
from epijax.execute.regions.cluster import Cluster
from epijax.execute.regions.faults import Ended
from epijax.execute.regions.journal import Journal
from epijax.execute.regions.running import run_chunks
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.execute.storage.disk import write_atomically
from epijax.runs.provenance import begun
from epijax.runs.regions import estimates_tables
from epijax.runs.results import Results
from epijax.runs.summary import BatchSummary
from epijax.study.across import about_linked_times
from epijax.study.files.file import Study
from epijax.study.files.writing import portable_toml
from epijax.study.setup import Method

_SECONDS_BETWEEN_TABLES = 10
_STATUSES = ("converged", "not_converged", "failed", "skipped")
Rows = Mapping[str, RegionRow | Ended]


def run_plan(plan: Plan, folder: Path | None, gigabytes: float, cluster: Cluster | None = None) -> Rows:
    journal, saved = Journal(RegionRow, folder), time.monotonic()
    journal.add(plan.unfit)

    def save(is_last: bool = False) -> None:
        nonlocal saved
        if folder and journal.rows and (is_last or time.monotonic() - saved > _SECONDS_BETWEEN_TABLES):
            write_atomically(folder / "regions.csv", write_csv(regions_table(journal.rows)))
            saved = time.monotonic()

    try:
        return plan.unfit | run_chunks(list(plan.chunks(gigabytes)), journal, cluster=cluster, on_rows=save)
    finally:
        save(is_last=True)


class Joined(NamedTuple):
    rows: Rows
    joint: JointEstimate


def run_jointly(plan: Plan, method: str, folder: Path | None, gigabytes: float, cluster: Cluster | None) -> Joined:
    is_posterior = plan.method == Method.POSTERIOR
    setups = {name: setup for family in plan.families for name, setup in family.items()}
    pooling = (
        ParticlePooling(is_posterior)
        if any(setup.stochastic for setup in setups.values())
        else Pooling(method if is_posterior else "fit", cluster, plan.regions_within(gigabytes))
    )
    joint = pooling.estimate(setups, Resources(Checkpoint(folder), will_refine=plan.intervals))
    chunks = Chunk(rows_of, joint.regions).singly()
    return Joined(plan.unfit | joint.ended | run_chunks(chunks, Journal(RegionRow), cluster=cluster), joint)


def batch_results(study: Study, dataset: Dataset, plan: Plan, method: str, found: Rows) -> Results[BatchSummary]:
    """Gather the regions' rows into the results of a batch. `method` is as the user named it."""
    found = {region: found[region] for region in dataset.table["region"].unique()}
    rows = {region: row for region, row in found.items() if isinstance(row, RegionRow)}
    counts = Counter[str](row.status for row in found.values())
    unsettled, warnings = counts["not_converged"] + counts["failed"], []
    if unsettled:
        warnings.append(f"{counted(unsettled, 'region')} did not converge or failed: do not rely on their rows.")
    if unlucky := sum(isinstance(row, Ended) and row.is_worth_retrying for row in found.values()):
        warnings.append(
            f"{counted(unlucky, 'region')} failed for want of memory, a worker or a file: see their `reason`. "
            "The same command tries them again."
        )
    if unfollowed := [region for region, row in rows.items() if UNFOLLOWED in row.warnings + row.reason]:
        warnings.append(
            f"{UNFOLLOWED} in {counted(len(unfollowed), 'region')}, so no interval there is to be trusted: "
            f"{listed(unfollowed)}."
        )
    if missed := sorted(
        (region for region, row in rows.items() if MISSES in row.warnings),
        key=lambda name: -np.nan_to_num(rows[name].error),
    ):
        warnings.append(
            f"{MISSES} widely in {counted(len(missed), 'region')}, the worst first: {listed(missed)}. Look at their "
            "plots before you rely on them, or on a total that has them."
        )
    if apart := [region for region, row in rows.items() if DISAGREE in row.warnings]:
        warnings.append(f"{DISAGREE} in {counted(len(apart), 'region')}, so look at their plots: {listed(apart)}.")
    warnings += dataset.warnings
    if not (plan.has_draws or plan.intervals):
        warnings.append(
            "Each row is one best fit, with no range, and others may fit as well. For ranges add --intervals."
        )
    warnings += said_once({region: row.cautions for region, row in rows.items()})
    if unchecked := sum(row.notes is None and "r0" in row.metrics for row in rows.values()):
        warnings.append(
            f"The rows of {counted(unchecked, 'region')} were done by epijax 0.1.0, which did not check R0 and Rt and "
            "could get them wrong. To have them checked, run the batch into a new folder."
        )
    flags = f"study.toml --method {method}" + (" --intervals" if plan.intervals else "")
    summary = begun("batch", f"{study.spec.title or study.name}, by region", dataset, study.spec.seed, flags).extended(
        BatchSummary,
        status="failed" if not rows else "not_converged" if unsettled else "converged",
        synthetic=study.spec.data.synthetic,
        method=method,
        metrics={status: counts[status] for status in _STATUSES},
        warnings=warnings,
    )
    summary.notes += dict.fromkeys(note for row in rows.values() for note in row.notes or ())
    kept = estimates_tables({region: row.estimate for region, row in rows.items() if row.estimate})
    return Results(
        summary,
        {"data": dataset.table, "regions": regions_table(found), "plots": _plots(rows), **kept},
        portable_toml(study, dataset.groups),
        opened=study,
    )


def joint_results(study: Study, dataset: Dataset, plan: Plan, method: str, joined: Joined) -> Results[BatchSummary]:
    results = batch_results(study, dataset, plan, method, joined.rows)
    summary, joint = results.summary, joined.joint
    summary.common, summary.notes = joint.common, [*joint.notes, *summary.notes]
    summary.warnings[:0] = [*joint.warnings, *about_linked_times([each.setup for each in joint.regions.values()])]
    if joint.checks:
        summary.diagnostics = joint.checks
    if len(joint.table):
        results.tables["pooling"] = joint.table
    if len(joint.shared_walks):
        results.tables["shared_walks"] = joint.shared_walks
    return results


def _plots(rows: Mapping[str, RegionRow]) -> pd.DataFrame:
    plots = [row.plot for row in rows.values()]
    sizes = [len(plot.day) for plot in plots]
    starts = np.repeat(np.array([row.start for row in rows.values()], "datetime64[D]"), sizes)
    columns = {
        "region": np.repeat(list(rows), sizes),
        "series": np.repeat([plot.series for plot in plots], sizes),
        "date": starts + np.array([day for plot in plots for day in plot.day], int),
        "data": np.array([value for plot in plots for value in plot.data], float),
        "model": np.array([value for plot in plots for value in plot.model], float),
    }
    return pd.DataFrame(columns)
