"""Models with groups: an SEIR by age beside summer2, whole commands, and a model of 2,400 groups."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import tomlkit

import epijax
from benchmarks.by_hand import Ages
from benchmarks.group_models import ages_model
from benchmarks.measure import Row, duration, fastest, in_its_own_environment
from benchmarks.startup import over_import

_DAYS, _TOLERANCE = 120, 1e-4
_COMPILING = """
import sys, time, diffrax, epijax
from epijax.execute.compiling import programs
seconds, compiled = [], programs._Slot._compiled
def timed(*given):
    began, program = time.perf_counter(), compiled(*given)
    seconds.append(time.perf_counter() - began)
    return program
programs._Slot._compiled = timed
epijax.simulate(sys.argv[1])
print(sum(seconds))
"""
_LARGE = """
import resource, jax, epijax
from benchmarks.group_models import large_model
epijax.prepare()
jax.config.update("jax_enable_x64", True)
model = large_model()
epijax.simulate(model, days=365)
slope = jax.grad(lambda beta: epijax.integrate(model, {"beta": beta}, days=365, outputs=["R"])["R"][-1].sum())
assert (slope(jax.numpy.full((16, 50), 0.04)) > 0).all()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def _summer2(ages: Ages, exact: np.ndarray) -> list[dict]:
    given = {key: getattr(ages, key) for key in ("labels", "people", "contacts", "beta", "sigma", "gamma", "seed")}
    given |= {"days": _DAYS, "onsets": exact, "tolerance": _TOLERANCE}
    return in_its_own_environment("summerepi2", "summer2_ages.py", given)


def _beside_summer2(count: int) -> Iterator[Row]:
    ages = Ages(count)
    model, exact, beta = ages_model(ages), ages.solve(_DAYS)[:, 4], jnp.asarray(ages.beta)

    def onsets(steps: int, beta: jax.Array) -> jax.Array:
        return epijax.integrate(model, {"beta": beta}, days=_DAYS, steps_per_day=steps, outputs=["confirmed"])[
            "confirmed"
        ]

    size = np.maximum(exact, 1e-3 * exact.max(axis=0))
    steps = next(steps for steps in (1, 2, 4, 8) if np.max(np.abs(onsets(steps, beta) - exact) / size) <= _TOLERANCE)
    programs = {"solve": partial(onsets, steps), "gradient": jax.grad(lambda beta: jnp.sum(onsets(steps, beta) ** 2))}
    theirs = _summer2(ages, exact)
    for what, program in programs.items():
        ours = fastest(lambda compiled=jax.jit(program): compiled(beta).block_until_ready(), 15)  # noqa: B008
        best = min(theirs, key=lambda each: each[what])
        against = f"summer2 by {best['solver']}, {duration(best[what])}"
        yield Row(f"A {what}, {count} ages", duration(ours), against, best[what] / ours, at_least=1)


def _printed(script: str, *arguments: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        command = ["env", f"EPIJAX_CACHE={cache}", sys.executable, "-c", script, *arguments]
        return float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def _cold_fit(name: str, tables: dict) -> Row:
    ages = Ages(16)
    with tempfile.TemporaryDirectory() as text:
        (folder := Path(text)).joinpath("ages.toml").write_text(tomlkit.dumps(ages.study() | tables))
        ages.cases(_DAYS).to_csv(folder / "cases.csv", index=False)
        command = ("fit", "ages.toml", "--data", "cases.csv", "--by", "age", "--out", "run")
        seconds, unit = over_import(*command, cache=folder)
        found = epijax.load(folder / "run").parameters["value"][["gamma", *(f"beta_{label}" for label in ages.labels)]]
    error = np.abs(found.to_numpy(float) / [ages.gamma, *ages.beta] - 1).max()
    what = f"17 parameters from 16 series by {name}, cold, the worst {error:.1%} off"
    return Row(what, duration(seconds), f"`import jax, pandas`, {duration(unit)}", seconds / unit, at_most=12)


def _compiling(as_an_array: bool) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{count}.toml" for count in (16, 160)]
        for path in paths:
            ages = Ages(int(path.stem))
            study = ages.study()
            if as_an_array:
                each = [study["parameters"].pop(f"beta_{label}") for label in ages.labels]
                study["parameters"]["beta"] = each[0] | {"along": "stratum"}
            path.write_text(tomlkit.dumps(study))
        few, many = np.min([[_printed(_COMPILING, str(path)) for path in paths] for _ in range(3)], axis=0)
    what = f"Compiling a simulation of 160 ages, with their rates {'in one array' if as_an_array else 'each named'}"
    return Row(what, duration(many), f"16 ages, {duration(few)}", many / few, at_most=1.5)


def rows() -> Iterator[Row]:
    for count in (16, 160):
        yield from _beside_summer2(count)
    yield _cold_fit("least squares", {})
    yield _cold_fit("likelihood", {"observe": {"confirmed": {}}})
    yield _compiling(as_an_array=True)
    yield _compiling(as_an_array=False)
    gigabytes = _printed(_LARGE)
    what = "Memory for 16 ages, 3 vaccine states and 50 places: a year's run, and a gradient in 800 parameters"
    yield Row(what, f"{gigabytes:.2f} GB", "4 GB", gigabytes / 4, at_most=1)
