"""The US posterior's worst parameter, on one core, with warm-up and without compilation."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, init_to_value

from benchmarks.measure import Row, duration, on_cores, timed
from benchmarks.rivals import emcee_sipherd
from benchmarks.rivals.task import task_of
from benchmarks.usa import usa
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.as_numpyro import numpyro_model
from epijax.infer.checks.mixing import mixing_of
from epijax.infer.derivatives import potentials
from epijax.infer.fitting.search import Settings
from epijax.infer.laplace.mode import Mode, mode_of
from epijax.infer.problem import problem_of
from epijax.infer.samplers import SAMPLERS, Sampling
from epijax.observe.squares import least_squares
from epijax.study.files.options import with_quickest_sampler
from epijax.study.setup import Method, Setup


class Rate(NamedTuple):
    seconds: float
    effective: float
    rhat: float
    draws: np.ndarray  # [chain, draw, parameter]

    @property
    def a_second(self) -> float:
        return self.effective / self.seconds

    def __str__(self) -> str:
        return f"{self.a_second:.0f} a second ({self.effective:.0f} in {duration(self.seconds)}, R-hat {self.rhat:.3f})"


def rate_of(seconds: float, draws: np.ndarray) -> Rate:
    mixing = mixing_of(draws)
    return Rate(seconds, mixing.ess_bulk.min(), mixing.rhat.max(), draws)


def rate(work: Callable[[], np.ndarray]) -> Rate:
    with on_cores(1):
        return rate_of(*timed(work))


def drawn(found: Mode, sampler: str, how: Sampling) -> np.ndarray:
    return SAMPLERS[sampler].sample(found, how, Checkpoint()).z


def our_rate(setup: Setup, method: str | None = None) -> Rate:
    """The median of five seeds, from the search for the mode until the sampler stops by itself."""
    sample = with_quickest_sampler(setup.study).spec.sample if method is None else setup.spec.sample

    def draws(seed: int) -> np.ndarray:
        found = mode_of(setup.posterior, setup.settings)
        how = Sampling(sample.chains, acceptance=sample.acceptance, seed=seed)
        return found.given.space.natural(drawn(found, method or sample.method, how))

    draws(0)
    return sorted((rate(partial(draws, seed)) for seed in range(5)), key=lambda each: each.a_second)[2]


def default_nuts(found: Mode) -> Callable[[], np.ndarray]:
    """Two chains at NumPyro's defaults. They are given the mode to start from."""
    at_the_mode = init_to_value(values=found.problem.values(found.z))
    kernel = NUTS(numpyro_model(found.problem), init_strategy=at_the_mode)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=1000, progress_bar=False)

    def chain(key: jax.Array) -> jax.Array:
        mcmc.run(key)
        return mcmc.get_samples()["z"]

    compiled = jax.jit(chain).lower(jax.random.key(0)).compile()
    return lambda: np.stack([compiled(jax.random.key(seed)) for seed in range(2)])


def with_emcee(found: Mode, density: Callable, differential: bool) -> Callable[[], np.ndarray]:
    z = found.z + 0.3 * (drawn(found, "laplace", Sampling(1))[0][: emcee_sipherd.WALKERS] - found.z)
    return lambda: emcee_sipherd.sample(density, emcee_sipherd.walkers_at(found.problem, z), 60_000, differential)


def rows() -> Iterator[Row]:
    setup = usa(Method.POSTERIOR)
    found = mode_of(posterior := setup.posterior, Settings())
    z = drawn(found, "hmc", Sampling(1, 10))[0]

    density = emcee_sipherd.log_density(
        found.problem, task_of(problem_of(setup.model, least_squares(list(setup.terms.values())), setup.today))
    )
    nudged = emcee_sipherd.walkers_at(
        posterior,
        z[:, None].repeat(z.shape[1], 1).reshape(-1, z.shape[1]) + np.tile(1e-6 * np.eye(z.shape[1]), (len(z), 1)),
    )
    walkers = emcee_sipherd.walkers_at(posterior, z)
    jacobian = np.linalg.slogdet(nudged.reshape(len(z), z.shape[1], -1) - walkers[:, None])[1]
    assert np.ptp(density(walkers) + jacobian + potentials(found.problem, z)[0]) < 0.01, "another posterior"

    ours, what = our_rate(setup), "Effective draws a second, times more"
    peer = max((rate(with_emcee(found, density, moves)) for moves in (True, False)), key=lambda each: each.a_second)
    yield Row(what, str(ours), f"emcee and Numba, {peer}", ours.a_second / peer.a_second, at_least=2)
    peer = rate(default_nuts(found))
    yield Row(what, str(ours), f"NumPyro's defaults, {peer}", ours.a_second / peer.a_second, at_least=10)
    peer = our_rate(setup, "nuts")
    yield Row(what, str(ours), f"our own `nuts`, {peer}", ours.a_second / peer.a_second)
