"""A batch from its plan to its table."""

import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from epijax._progress import step
from epijax.data import Dataset, write_csv
from epijax.solve.batching import in_parallel
from epijax.study.batch.cluster import Cluster, ClusterError
from epijax.study.batch.journal import Journal
from epijax.study.batch.plan import Chunk, Plan, Row, to_retry
from epijax.study.batch.work import work
from epijax.study.disk import write_atomically
from epijax.study.file import Study
from epijax.study.results import Results, strict
from epijax.study.summary import survey_summary

_SECONDS_BETWEEN_TABLES = 10
_FIRST = ("region", "status", "reason", "cost")
_NESTED = ("parameters", "metrics", "plot", "cautions", "notes")


def run_plan(plan: Plan, folder: Path | None, gigabytes: float, cluster: Cluster | None = None) -> dict[str, Row]:
    journal = Journal(folder)
    journal.add(plan.unfit)
    chunks = list(plan.chunks(set(journal.rows), gigabytes))

    def here(chunk: Chunk) -> list[Row]:
        journal.add(rows := work(chunk))  # at once, and not when the chunks before it are done
        return rows

    def save() -> None:
        if folder and journal.rows:
            write_atomically(folder / "regions.csv", write_csv(regions_table(list(journal.rows.values()))))

    count, saved = sum(len(chunk.regions) for chunk in chunks), time.monotonic()
    resumed = f", after {earlier:,} done before" if (earlier := len(journal.rows) - len(plan.unfit)) else ""
    finished: Iterator[list[Row]] = cluster.run(chunks) if cluster else in_parallel(here, chunks)
    try:
        with step(f"Running {count:,} region(s){resumed}", count) as advance:
            for rows in finished:
                journal.add(rows)
                advance(len(rows))
                if time.monotonic() - saved > _SECONDS_BETWEEN_TABLES:
                    save()
                    saved = time.monotonic()
    except ClusterError as error:
        done = sum(not to_retry(row) for row in journal.rows.values()) - len(plan.unfit)
        kept = (
            f" The {done:,} finished region(s) are kept, and the same command resumes." if folder and done > 0 else ""
        )
        raise ClusterError(f"{error}{kept}") from error.__cause__
    finally:
        finished.close()  # type: ignore[attr-defined]
        save()
    return journal.rows


def regions_table(rows: list[Row]) -> pd.DataFrame:
    flat = [{key: value for key, value in row.items() if key not in _NESTED} for row in rows]
    table, parameters, metrics = (
        pd.DataFrame(part) for part in (flat, *([row.get(key, {}) for row in rows] for key in _NESTED[:2]))
    )
    order = {name: index for index, name in enumerate(dict.fromkeys(label.partition("[")[0] for label in parameters))}
    parameters = parameters[sorted(parameters, key=lambda label: order[label.partition("[")[0]])]
    taken = {*table, *metrics, *_FIRST}
    parameters = parameters.rename(columns=lambda label: f"parameter_{label}" if label in taken else label)
    return pd.concat(
        [table.reindex(columns=list(_FIRST)), parameters, metrics, table.drop(columns=list(_FIRST), errors="ignore")],
        axis=1,
    )


def batch_results(study: Study, text: str, dataset: Dataset, method: str, found: dict[str, Row]) -> Results:
    rows = [found[region] for region in dataset.table["region"].unique()]
    counts = Counter(row["status"] for row in rows)
    plotted = [row for row in rows if "plot" in row]
    cautions = Counter(caution for row in rows for caution in row.get("cautions", ()))
    warnings = [
        text if count == len(plotted) else f"For {count:,} region(s): {text}" for text, count in cautions.items()
    ]
    if method == "fit":
        warnings.insert(
            0,
            "Each row is one best fit, with no range, and others may fit as well. "
            "For ranges use --method sample, or --full REGION.",
        )
    if unchecked := sum("notes" not in row and "r0" in row["metrics"] for row in plotted):
        warnings.append(
            f"{unchecked:,} region(s) were done by epijax 0.1.0, which did not check R0 and Rt and could get them "
            "wrong. To have them checked, run the batch into a new folder."
        )
    if unlucky := sum(map(to_retry, rows)):
        warnings.insert(
            0,
            f"{unlucky:,} region(s) failed for want of memory, a worker or a file: see their `reason`. "
            "The same command tries them again.",
        )
    if unsettled := counts["not_converged"] + counts["failed"]:
        warnings.insert(0, f"{unsettled:,} region(s) did not converge or failed: do not rely on their rows.")
    summary = survey_summary("batch", f"{study.spec.title or study.name}, by region", dataset, study.spec.seed)
    summary |= {
        "status": "failed" if not plotted else "not_converged" if unsettled else "converged",
        "synthetic": study.spec.data.synthetic,
        "method": method,
        "metrics": {status: counts[status] for status in ("converged", "not_converged", "failed", "skipped")},
        "warnings": warnings,
        "repeat": f"epijax batch study.toml --method {method}",
    }
    summary["notes"] += dict.fromkeys(note for row in rows for note in row.get("notes", ()))
    sizes = [len(row["plot"]["day"]) for row in plotted]

    def column(key: str) -> np.ndarray:
        return np.array([value for row in plotted for value in row["plot"][key]], float)

    starts = np.repeat(np.array([row["start"] for row in plotted], "datetime64[D]"), sizes)
    plots = {
        "region": np.repeat([row["region"] for row in plotted], sizes),
        "series": np.repeat([row["plot"]["series"] for row in plotted], sizes),
        "date": starts + column("day").astype(int),
        "data": column("data"),
        "model": column("model"),
    }
    return Results(
        strict(summary), {"data": dataset.table, "regions": regions_table(rows), "plots": pd.DataFrame(plots)}, text
    )
