"""The particle filter on Consett's measles of 1948, beside pypomp's, and stochastic runs beside exact answers."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import epijax
from benchmarks.consett import POPULATION, REFERENCE, SIZE, VALUES, WEEKS, study
from benchmarks.measure import Row, duration, fastest, in_its_own_environment, on_cores, timed
from benchmarks.small_outbreaks import final_sizes
from epijax.api.opening import open_region
from epijax.execute.compiling.runtime import computing
from epijax.execute.layout.batching import joined
from epijax.infer.particles.filter import filter_of, filtered
from epijax.study.files.options import Options
from epijax.study.resolve import set_up

PARTICLES = (2000, 20_000)
_FILTERS, _RUNS = 8, 1_000_000


def rows() -> Iterator[Row]:
    yield from _beside_exact_sizes()
    if not (folder := os.environ.get("EPIJAX_DATA")):
        yield Row("Consett", "skipped: set EPIJAX_DATA")
        return
    path = Path(folder) / "measles_consett" / "Measles_Consett_1948.csv"
    for cores in (1, 2):
        yield from _beside_pypomp(path, cores)
    seconds, run = timed(lambda: epijax.fit(study(), data=path))
    best = run.summary["log_likelihood"]
    yield Row(
        f"A search from the bounds, with intervals, in {duration(seconds)}",
        f"{best:.2f}",
        f"the course's best, {REFERENCE}",
        REFERENCE - best,
        at_most=1,
    )


def _beside_exact_sizes() -> Iterator[Row]:
    flows = {"infection": "S -> I: 0.4 * S * I / N", "recovery": "I -> R: 0.2 * I"}
    model = epijax.Model(compartments=["S", "I", "R"], flows=flows, parameters={"N": 30}, initial={"I": 1})
    seconds, run = timed(lambda: epijax.simulate(model, stochastic=True, runs=_RUNS))
    below = np.bincount(run.tables["runs"]["R"]).cumsum() / _RUNS
    gap, by_chance = np.abs(below - final_sizes(30, 2).cumsum()).max(), 1.63 / _RUNS**0.5
    what = f"The largest gap to the exact distribution of sizes among 30, in {_RUNS:,} runs and {duration(seconds)}"
    yield Row(
        what, f"{gap:.5f}", f"the most that chance gives 99% of the time, {by_chance:.5f}", gap / by_chance, at_most=1
    )


def _beside_pypomp(path: Path, cores: int) -> Iterator[Row]:
    given = {"cases": pd.read_csv(path)["cases"][:WEEKS].tolist(), "values": VALUES, "particles": PARTICLES}
    python = (
        sys.executable if sys.version_info >= (3, 12) else os.environ.get("PYPOMP_PYTHON") or shutil.which("python3.13")
    )
    # Each has a process of its own, whose threads then match its cores.
    with on_cores(cores):
        # It is quicker without the flags that epijax sets for itself.
        theirs = in_its_own_environment(
            "pypomp", "pypomp_consett.py", given | {"population": POPULATION, "size": SIZE}, python, XLA_FLAGS=""
        )
        ours = json.loads(subprocess.check_output([sys.executable, "-m", "benchmarks.particles", path]))
    for particles, (seconds, likelihood), peer in zip(PARTICLES, ours, theirs, strict=True):
        against = f"pypomp {peer['version']}, {duration(peer['seconds'])}, {peer['log_likelihood']:.2f}"
        what = f"A filter of {particles:,} particles and its log likelihood, on {cores} of the cores"
        yield Row(what, f"{duration(seconds)}, {likelihood:.2f}", against, peer["seconds"] / seconds, at_least=1)
    (few, _), (many, _) = ours
    yield Row("Ten times the particles", duration(many), duration(few), many / few, at_most=12)


def _own_filter(path: Path, particles: int) -> tuple[float, float]:
    """Its time and its log likelihood."""
    opened, dataset = open_region(study(**VALUES), Options(path))
    setup = set_up(opened, dataset.table)
    own = filter_of(setup.posterior, setup.stochastic, particles)

    def filters() -> float:
        return joined(filtered(own, np.zeros((_FILTERS, 0)), np.arange(_FILTERS))).increments.sum() / _FILTERS

    return fastest(filters, 3) / _FILTERS, float(filters())


if __name__ == "__main__":
    with computing():
        print(json.dumps([_own_filter(Path(sys.argv[1]), particles) for particles in PARTICLES]))
