"""The US posterior's worst parameter, on one core, with warm-up and without compilation."""

from collections.abc import Callable, Iterator

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, init_to_value

from benchmarks.measure import Row, on_cores, timed
from benchmarks.rivals import emcee_sipherd
from benchmarks.rivals.task import task_of
from benchmarks.usa import usa
from epijax.infer.bayes import diagnostics, evaluate
from epijax.infer.bayes.laplace import Laplace, approximate, laplace
from epijax.study.file import read_study
from epijax.study.sampling.chains import sample_chains
from epijax.study.sampling.observations import posterior_for
from epijax.study.schema import SampleSpec


def rate(work: Callable[[], np.ndarray]) -> tuple[float, str]:
    with on_cores(1):
        seconds, draws = timed(work)
    mixing = diagnostics.mixing(draws)
    effective = mixing["ess_bulk"].min()
    return effective / seconds, f"{effective:.0f} in {seconds:.0f} s, R-hat {mixing['rhat'].max():.3f}"


def default_nuts(found: Laplace) -> Callable[[], np.ndarray]:
    """Two chains at NumPyro's defaults. They are given the mode to start from."""
    kernel = NUTS(found.posterior.numpyro_model(), init_strategy=init_to_value(values={"z": found.mode}))
    mcmc = MCMC(kernel, num_warmup=500, num_samples=1000, progress_bar=False)

    def chain(key: jax.Array) -> jax.Array:
        mcmc.run(key)
        return mcmc.get_samples()["z"]

    compiled = jax.jit(chain).lower(jax.random.key(0)).compile()
    return lambda: np.stack([compiled(jax.random.key(seed)) for seed in range(2)])


def with_emcee(found: Laplace, density: Callable, differential: bool) -> Callable[[], np.ndarray]:
    z = found.mode + 0.3 * (approximate(found, 1000, 0).draws[: emcee_sipherd.WALKERS] - found.mode)
    return lambda: emcee_sipherd.sample(density, emcee_sipherd.walkers_at(found.posterior, z), 60_000, differential)


def rows() -> Iterator[Row]:
    setup, posterior = posterior_for(read_study("sipherd-usa"), usa(sampling=True))
    found = laplace(posterior, 0)
    z = sample_chains(found, SampleSpec(chains=1, draws=10), 0, None).z[0]

    density = emcee_sipherd.log_density(found.posterior, task_of(setup.problem()))
    nudged = emcee_sipherd.walkers_at(
        posterior,
        z[:, None].repeat(z.shape[1], 1).reshape(-1, z.shape[1]) + np.tile(1e-6 * np.eye(z.shape[1]), (len(z), 1)),
    )
    walkers = emcee_sipherd.walkers_at(posterior, z)
    jacobian = np.linalg.slogdet(nudged.reshape(len(z), z.shape[1], -1) - walkers[:, None])[1]
    assert np.ptp(density(walkers) + jacobian + evaluate.slopes(found.posterior, z)[0]) < 0.01, "another posterior"

    ours, said = rate(lambda: sample_chains(laplace(posterior, 0), SampleSpec(), 0, None).z)
    peer, text = max(rate(with_emcee(found, density, differential)) for differential in (True, False))
    yield Row("Effective draws a second, times more", said, f"emcee and Numba, {text}", ours / peer, at_least=3)
    peer, text = rate(default_nuts(found))
    yield Row("Effective draws a second, times more", said, f"NumPyro's defaults, {text}", ours / peer, at_least=10)
