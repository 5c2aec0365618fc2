"""100 scenarios on 1,000 sets of US values, 500 days each, with their outcomes. One core, compilation aside."""

import resource
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measure import Row, duration, fastest, on_cores, timed
from benchmarks.rivals import c_loop
from benchmarks.rivals.task import task_of
from benchmarks.solver import nearby
from benchmarks.usa import usa
from epijax._runtime import computing
from epijax.model.model import values_of
from epijax.model.schedule import sized
from epijax.study.decisions.basis import Basis
from epijax.study.decisions.scenarios import chosen_members, outcomes_by_draw, sweep_for
from epijax.study.file import read_study
from epijax.study.options import Options, with_options
from epijax.study.results import Results


def peak_gigabytes() -> float:
    """On Linux `getrusage` would count the parent's peak too."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def measure() -> None:
    grid = {"grid": {"changes": [{"parameter": ["alpha", "beta"], "scale": np.linspace(0.5, 1.5, 99).tolist()}]}}
    study = with_options(read_study("sipherd-usa"), Options(settings={"scenarios": grid}))
    basis = Basis(Results({}, {}, ""), study, usa(), nearby(usa().problem(), 1000))
    members = chosen_members(basis)
    sweep = sweep_for(basis, members, ())[0]
    with on_cores(1):
        seconds, outcomes = timed(lambda: outcomes_by_draw(basis, sweep, members))
    assert np.isfinite(outcomes["final_deaths"]).sum() == 100_000
    print(seconds, sweep.steps, peak_gigabytes())


def rows() -> Iterator[Row]:
    # In a process of its own, so that its peak memory is its own.
    printed = subprocess.run([sys.executable, "-m", __name__], capture_output=True, check=True).stdout
    seconds, steps, gigabytes = map(float, printed.split())
    problem = usa().problem()
    long = replace(
        problem,
        last_day=500,
        values=sized(values_of(usa().model), 501),
        targets=np.zeros((3, 501)),
        weights=np.zeros((3, 501)),
    )
    with on_cores(1):
        c = fastest(c_loop.solver(task_of(long), nearby(problem, 128), int(steps))) / 128
    each = seconds / 100_000
    yield Row(f"A trajectory, {steps:g} step(s) a day", duration(each), f"C loop, {duration(c)}", each / c, at_most=4)
    yield Row("Peak memory", f"{gigabytes:.2f} GB", "2 GB", gigabytes / 2, at_most=1)


if __name__ == "__main__":
    with computing():
        measure()
