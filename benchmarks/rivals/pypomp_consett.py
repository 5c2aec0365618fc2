"""Consett's measles in pypomp, which needs Python 3.12 and so runs as a script in an environment of its own.

It reads the counts and the values as JSON. For each number of particles it prints its quickest time for a filter, over
both of its ways to write a step, in its own single precision, alone and many at once.
"""

import json
import sys
import time
from importlib.metadata import version

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from jax.scipy.special import gammaln, xlogy
from pypomp.random import binominv, fast_binomial

given = json.load(sys.stdin)
N, SIZE = given["population"], given["size"]


def rinit(theta_, key, covars, t0):
    return {"S": jnp.round(N * theta_["eta"]), "I": 1.0, "H": 0.0}


def stepped(X_, infections, recoveries):
    return {"S": X_["S"] - infections, "I": X_["I"] + infections - recoveries, "H": X_["H"] + recoveries}


def chances(X_, theta_, dt):
    return -jnp.expm1(-theta_["Beta"] * X_["I"] / N * dt), -jnp.expm1(-theta_["mu"] * dt)


def one_by_one(X_, theta_, key, covars, t, dt):
    pools, shares = jnp.stack([X_["S"], X_["I"]]), jnp.stack(chances(X_, theta_, dt))
    return stepped(X_, *fast_binomial(key, pools, shares))


@pypomp.vectorized
def all_at_once(X_, theta_, key, covars, t, dt):
    uniforms, shares = jax.random.uniform(key, (2, *X_["S"].shape)), chances(X_, theta_, dt)
    drawn = (
        binominv(u, X_[name], jnp.broadcast_to(p, u.shape), exact_max=8)
        for u, name, p in zip(uniforms, "SI", shares, strict=True)
    )
    return stepped(X_, *drawn)


def dmeas(Y_, X_, theta_, covars, t):
    count, mean = Y_["cases"], jnp.maximum(theta_["rho"] * X_["H"], 1e-8)
    ways = gammaln(count + SIZE) - gammaln(SIZE) - gammaln(count + 1)
    return ways + SIZE * jnp.log(SIZE / (SIZE + mean)) + xlogy(count, mean / (SIZE + mean))


def timed(rproc, particles, repeats):
    cases = pd.DataFrame({"cases": given["cases"]}, np.arange(1.0, len(given["cases"]) + 1), dtype=float)
    theta = pypomp.PompParameters(given["values"])
    model = pypomp.Pomp(cases, theta, ["S", "I", "H"], 0.0, rinit, rproc, dmeas=dmeas, nstep=7, accumvars=["H"])
    times, found = [], []
    for seed in range(4):
        began = time.perf_counter()
        model.pfilter(particles, key=jax.random.key(seed), reps=repeats)
        times.append((time.perf_counter() - began) / repeats)
        found += np.ravel(model.results_history[-1].logLiks).tolist()
    return {"seconds": min(times[1:]), "log_likelihood": float(np.mean(found)), "version": version("pypomp")}


def quickest(particles):
    found = [timed(rproc, particles, repeats) for rproc in (one_by_one, all_at_once) for repeats in (1, 8)]
    return min(found, key=lambda each: each["seconds"])


print(json.dumps([quickest(particles) for particles in given["particles"]]))
