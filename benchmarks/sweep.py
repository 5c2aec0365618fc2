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
from epijax.decisions.baseline import Baseline
from epijax.decisions.scenarios.experiment import scenarios_experiment
from epijax.decisions.scenarios.members import chosen_members
from epijax.decisions.scenarios.solutions import RegionSolutions
from epijax.execute.compiling.runtime import computing
from epijax.infer.estimate import Draws, Estimate
from epijax.model.model import values_of
from epijax.model.parameters.schedule import sized
from epijax.study.files.file import read_study
from epijax.study.files.options import Options, with_options


def peak_gigabytes() -> float:
    """On Linux `getrusage` would count the parent's peak too."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def measure() -> None:
    grid = {"grid": {"changes": [{"parameter": ["alpha", "beta"], "scale": np.linspace(0.5, 1.5, 99).tolist()}]}}
    study = with_options(read_study("sipherd-usa"), Options(settings={"scenarios": grid}))
    numbers = nearby(usa().problem, 1000)
    baseline = Baseline(replace(usa(), study=study), Estimate(usa().model, numbers[0], numbers[1:], Draws.BOOTSTRAP))
    experiment = scenarios_experiment(baseline, chosen_members(baseline)).accurate()
    with on_cores(1):
        seconds, (outcomes, *_) = timed(RegionSolutions(experiment).outcomes)
    assert np.isfinite(outcomes["final_deaths"]).sum() == 100_000
    print(seconds, experiment.projection.steps, peak_gigabytes())


def rows() -> Iterator[Row]:
    # In a process of its own, so that its peak memory is its own.
    printed = subprocess.run([sys.executable, "-m", __name__], capture_output=True, check=True).stdout
    seconds, steps, gigabytes = map(float, printed.split())
    problem = usa().problem
    long = replace(
        problem,
        form=replace(problem.form, grid=replace(problem.form.grid, days=500)),
        parameters=sized(values_of(usa().model), 501),
    )
    with on_cores(1):
        c = fastest(c_loop.solver(task_of(long), nearby(problem, 128), int(steps))) / 128
    each = seconds / 100_000
    yield Row(f"A trajectory, {steps:g} step(s) a day", duration(each), f"C loop, {duration(c)}", each / c, at_most=4)
    yield Row("Peak memory", f"{gigabytes:.2f} GB", "2 GB", gigabytes / 2, at_most=1)


if __name__ == "__main__":
    with computing():
        measure()
