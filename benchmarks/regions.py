"""JHU's countries to 15 June 2020, 16 starts each, on two cores. Every tool gets the same starts and staging."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import diffrax  # noqa: F401  # imports are in no tool's time, and epijax leaves these until it traces
import numpy as np
import optax  # noqa: F401
import pandas as pd

import epijax
from benchmarks.measure import Row, duration, on_cores, timed
from benchmarks.rivals import least_squares, numba_residuals, numba_sipherd, seiqrdp
from benchmarks.rivals.task import task_of
from epijax.estimation.batch.plan import Plan, plan
from epijax.estimation.methods.best_fit.method import BestFitting
from epijax.execute.compiling.runtime import cache_folder, computing
from epijax.execute.layout.batching import in_parallel
from epijax.infer.fitting.search import CULL_AFTER, Fit, starting_positions
from epijax.study.data.loading import load_regions
from epijax.study.files.file import read_study
from epijax.study.files.options import Options, with_options
from epijax.study.setup import Method

SAME_COST = 1.005
_OPTIONS = Options("jhu", until="2020-06-15")
_peer: Callable[..., float]  # forked workers inherit it, compiled


def _planned(name: str) -> Plan:
    study = with_options(read_study(name), _OPTIONS)
    return plan(study, load_regions(study, _OPTIONS, None).table, Method.LEAST_SQUARES)


def _ours(name: str) -> dict[str, Any]:
    planned = _planned(name)
    [family], chunks = planned.families, list(planned.chunks(2))

    def fitted() -> list[Fit]:
        found = in_parallel(
            lambda chunk: BestFitting().estimates(list(chunk.regions.values()), chunk.work.resources), chunks
        )
        return [each.found.fit for regions in found for each in regions]

    seconds, fits = timed(fitted)
    searches = [starting_positions(setup.problem, setup.settings) for setup in family.values()]
    found = {"costs": [fit.ends.cost[fit.best] for fit in fits], "steps": [fit.steps for fit in fits]}
    return found | {
        "seconds": seconds,
        "warm": timed(fitted)[0],
        "starts": [starts.tolist() for starts in chunks[0].work.resources.padding.drive(searches)],
    }


def _fit(job: tuple) -> float:
    return _peer(*job)


def _theirs(name: str, peer: str, ours: dict[str, Any]) -> dict[str, Any]:
    global _peer
    names = () if name == "sipherd" else (seiqrdp.PARAMETERS, seiqrdp.SERIES)
    tasks = [task_of(setup.problem, *names) for setup in _planned(name).families[0].values()]
    jobs = list(zip(tasks, map(np.array, ours["starts"]), ours["steps"], strict=True))[
        :: 15 if peer == "solve_ivp" else 1
    ]
    solver = partial(numba_sipherd.solver, tied=True) if name == "sipherd" else seiqrdp.solver
    functions = (seiqrdp.adaptive_residuals, "2-point") if peer == "solve_ivp" else numba_residuals.functions(solver)
    _peer = partial(
        least_squares.fit, *functions, cull_after=CULL_AFTER, **({"diff_step": 1e-5} if peer == "solve_ivp" else {})
    )
    warming = timed(lambda: _fit((jobs[0][0], jobs[0][1][:4], 1)))[0]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        seconds, costs = timed(lambda: pool.map(_fit, jobs, 1))
    # The plain SciPy peer compiles nothing of its own.
    return {"seconds": seconds + warming * (peer != "solve_ivp"), "warm": seconds, "costs": costs}


def _afresh(*arguments: str, given: Any = None) -> dict[str, Any]:
    """In a new process with an empty compile cache."""
    with tempfile.TemporaryDirectory() as cache:
        environment = {
            "EPIJAX_DATA": str(cache_folder() / "data"),
            **os.environ,
            "EPIJAX_CACHE": cache,
            "OPENBLAS_NUM_THREADS": "1",
        }
        command = [sys.executable, "-m", __name__, *arguments]
        return json.loads(
            subprocess.run(
                command, env=environment, input=json.dumps(given).encode(), stdout=subprocess.PIPE, check=True
            ).stdout
        )


def rows() -> Iterator[Row]:
    with on_cores(2):
        for name, peers in (("sipherd", {"Numba": 3}), ("seiqrdp", {"Numba": 3, "solve_ivp": 30})):
            ours = _afresh(name)
            for peer, target in peers.items():
                theirs = _afresh(name, peer, given=ours)
                count = len(theirs["costs"])
                for time, words in (("seconds", "with compilation"), ("warm", "once compiled")):
                    rate, other = len(ours["costs"]) / ours[time], count / theirs[time]
                    against = f"{peer} and SciPy, {other:.3g}"
                    yield Row(f"`{name}`, fits a second {words}", f"{rate:.3g}", against, rate / other, at_least=target)
                share = np.mean(
                    np.array(ours["costs"])[:: 15 if peer == "solve_ivp" else 1]
                    <= SAME_COST * np.array(theirs["costs"])
                )
                yield Row(f"`{name}`, share at no higher cost (0.5%)", f"of {count}", peer, share, at_least=0.95)
    table = epijax.read("jhu", until="2020-06-15")
    tenfold = pd.concat(table.assign(region=table["region"] + f" {copy}") for copy in range(10))
    epijax.batch("seiqrdp", data=table)
    times = []
    for cores, data in ((1, table), (2, table), (2, tenfold)):
        with on_cores(cores):
            times.append(timed(partial(epijax.batch, "seiqrdp", data=data))[0])
    one, two, many = times
    yield Row(
        "A whole `seiqrdp` batch, compiled, on two cores",
        duration(two),
        f"one core, {duration(one)}",
        one / two,
        at_least=1.6,
    )
    yield Row("10 times the regions", duration(many), "the batch", many / two, at_most=12)


if __name__ == "__main__":
    with computing():
        print(
            json.dumps(_theirs(sys.argv[1], sys.argv[2], json.load(sys.stdin)) if sys.argv[2:] else _ours(sys.argv[1]))
        )
