"""The SEIR by age in summer2, which needs an older jax and so runs as a script in an environment of its own.

It reads the model as JSON, and prints the times of its quickest solver that is accurate enough.
"""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from summer2 import CompartmentalModel, Multiply, Stratification
from summer2.parameters import Parameter

jax.config.update("jax_enable_x64", True)
given = json.load(sys.stdin)
labels, people, days, exact = given["labels"], np.array(given["people"]), given["days"], np.array(given["onsets"])
beta = dict(zip(labels, map(jnp.asarray, given["beta"]), strict=True))


def onsets_by(timestep, **solver):
    model = CompartmentalModel((0, days), ["S", "E", "I", "R"], ["I"], timestep=timestep)
    model.set_initial_population({"S": people.sum() - given["seed"], "I": given["seed"]})
    model.add_infection_frequency_flow("infection", 1.0, "S", "E")
    model.add_transition_flow("onset", given["sigma"], "E", "I")
    model.add_transition_flow("recovery", given["gamma"], "I", "R")
    ages = Stratification("band", labels, ["S", "E", "I", "R"])
    ages.set_population_split(dict(zip(labels, people / people.sum(), strict=True)))
    ages.set_mixing_matrix(np.array(given["contacts"]))
    ages.set_flow_adjustments("infection", {label: Multiply(Parameter(label)) for label in labels})
    model.stratify_with(ages)
    run = model.get_runner(dict(zip(labels, given["beta"], strict=True)), **solver)._run_func

    def onsets(beta):
        states = run(beta)["outputs"][:: round(1 / timestep)].reshape(days + 1, 4, -1)
        return states[:, 2] + states[:, 3] - states[0, 2]

    return onsets


def fastest(function):
    jax.block_until_ready(function(beta))
    times = []
    for _ in range(15):
        began = time.perf_counter()
        jax.block_until_ready(function(beta))
        times.append(time.perf_counter() - began)
    return min(times)


found = []
for choices in (
    [(step, {"solver": "rk4"}) for step in (1.0, 0.5, 0.25)],
    [(1.0, {"solver": "odeint", "solver_args": {"rtol": 10.0**-digits, "atol": 1e-3}}) for digits in range(3, 9)],
):
    for timestep, solver in choices:
        onsets = onsets_by(timestep, **solver)
        error = np.max(np.abs(onsets(beta) - exact) / np.maximum(exact, 1e-3 * exact.max(axis=0)))
        if error <= given["tolerance"]:
            derivative = jax.jacfwd if solver["solver"] == "rk4" else jax.grad  # each has that mode only
            slope = jax.jit(derivative(lambda beta, onsets=onsets: jnp.sum(onsets(beta) ** 2)))
            found.append({"solver": solver["solver"], "solve": fastest(jax.jit(onsets)), "gradient": fastest(slope)})
            break
print(json.dumps(found))
