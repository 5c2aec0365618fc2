"""Any of NumPyro's kernels, run in the coordinates that Laplace's approximation makes white."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from epijax._arrays import Array, Tree
from epijax._errors import InputError
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout.batching import on_cpu
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.chains import Enough, sample_until_converged
from epijax.infer.checks import diagnostics
from epijax.infer.checks.mixing import Mixing, mixing_of
from epijax.infer.estimate import ENDS
from epijax.infer.laplace.mode import Mode
from epijax.infer.problem import Problem, potential
from epijax.infer.samplers import Kernel, Sample, Sampling

METHOD = "numpyro"
_WARMUP, _ITERATIONS = 1000, 100
_SCATTER = 0.5  # of the starts, in sds


class Whitened(NamedTuple):
    """A posterior in coordinates `white`, whose point is `centre + factor @ white`."""

    problem: Problem
    centre: Float[Array, " axis"]
    factor: Float[Array, "axis axis"]


class Stretch(NamedTuple):
    states: Tree  # the kernel's own, at the end
    z: Float[jax.Array, "chain iteration axis"]
    diverging: Bool[jax.Array, "chain iteration"]


def checked_kernel(kernel: Kernel) -> Kernel:
    if not callable(kernel):
        raise InputError(
            "A kernel is given before it has a model: numpyro.infer.NUTS, say, or with options "
            "functools.partial(NUTS, dense_mass=True)."
        )
    return kernel


@compiled(static=4)
def run_kernel(
    make: Kernel, chains: int, warmup: int, iterations: int, target: Whitened, key: Array, states: Tree = None
) -> Stretch:
    """Take so many iterations from `states`, or from the start. The first `warmup` after the start adapt."""
    problem, centre, factor = target
    kernel = make(potential_fn=jax.jit(lambda white: potential(problem, centre + factor @ white)))  # traced once

    def for_each_chain(function: Callable[..., Tree], *rows: Tree) -> Tree:
        if kernel.is_ensemble_kernel:
            return function(*rows)
        return jax.lax.map(lambda row: function(*row), rows) if on_cpu() else jax.vmap(function)(*rows)

    def iterate(states: Tree, _: None) -> Tree:
        states = for_each_chain(lambda state: kernel.sample(state, (), {}), states)
        diverging = getattr(states, "diverging", jnp.zeros(chains, bool))
        return states, (centre + getattr(states, kernel.sample_field) @ factor.T, diverging)

    keys = jax.random.split(key, chains + 1)
    starts = _SCATTER * jax.random.normal(keys[0], (chains, len(centre)))
    # A kernel sets itself up as it makes its first states, so they are made even if they are not needed.
    first = for_each_chain(lambda key, start: kernel.init(key, warmup, start, (), {}), keys[1:], starts)
    states, (z, diverging) = jax.lax.scan(iterate, first if states is None else states, length=iterations)
    return Stretch(states, z.swapaxes(0, 1), diverging.T)


@dataclass(frozen=True)
class FromNumPyro:
    """A sampler that cannot resume, since a kernel's state may hold anything."""

    kernel: Kernel

    def sample(self, mode: Mode, how: Sampling, checkpoint: Checkpoint) -> Sample:
        rounds = _KernelRounds(self.kernel, mode, how)
        draws, checks = sample_until_converged(rounds, how.draws, Enough())
        z, diverging = rounds.first(draws)
        return Sample(z, checks, list(diagnostics.faults(checks).values()), {"diverging": diverging})


class _KernelRounds:
    def __init__(self, kernel: Kernel, mode: Mode, how: Sampling) -> None:
        self.method, self.chains, self.iterations, self.is_resumed = METHOD, how.chains, _ITERATIONS, False
        self._kernel, self._target = kernel, Whitened(mode.problem, mode.z, mode.factor)
        self._key = np.random.SeedSequence(how.seed).generate_state(2)
        self._stretches = [self._run(0, None)]

    @property
    def drawn(self) -> int:
        return (len(self._stretches) - 1) * _ITERATIONS - _WARMUP

    def advance(self) -> None:
        self._stretches.append(self._run(_ITERATIONS, self._stretches[-1].states))

    def save(self) -> None:
        """Keep nothing."""

    def restarted(self, draws: int, is_trial: bool) -> bool:
        return False

    def judged(self, draws: int) -> tuple[Mixing, np.ndarray]:
        z, diverging = self.first(draws)
        return mixing_of(self._target.problem.space.natural(z), ENDS), diverging

    def first(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        kept = slice(_WARMUP, _WARMUP + draws)
        _, z, diverging = zip(*self._stretches, strict=True)
        return np.concatenate(z, axis=1)[:, kept], np.concatenate(diverging, axis=1)[:, kept]

    def _run(self, iterations: int, states: Tree) -> Stretch:
        return run_kernel(self._kernel, self.chains, _WARMUP, iterations, self._target, self._key, states)
