"""What every summary says of how its run was made."""

import platform
from importlib.metadata import version

from epijax.data import Dataset
from epijax.data.time.moments import unit_in
from epijax.execute.compiling import backend
from epijax.runs.summary import Summary


def versions() -> dict[str, str]:
    packages = ("epijax", "jax", "jaxlib", "diffrax", "optax", "numpyro", "numpy", "pandas")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


def begun(command: str, title: str, dataset: Dataset | None, seed: int, flags: str = "") -> Summary:
    """Return a summary with no results yet. `flags` repeat the run in its folder."""
    unit = unit_in(dataset.table["date"]) if dataset else None
    summary = Summary(
        command=command,
        title=title,
        region=None,
        synthetic=False,
        status="converged",
        cost=None,
        warnings=list(dataset.warnings) if dataset else [],
        notes=backend.notes(),
        data_notes=list(dataset.notes) if dataset else [],
        data_hashes=dict(dataset.hashes) if dataset else {},
        versions=versions(),
        seed=seed,
        repeat=f"epijax {command} {flags}".strip(),
    )
    if dataset and dataset.ledgers:
        summary = summary.changed(data_ledger=[ledger.for_sharing() for ledger in dataset.ledgers])
    return summary.changed(time_unit=unit) if unit else summary
