"""Ways from a posterior's mode to draws. A sampler is the `PART` of a module here."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

import numpy as np

from epijax._parts import Parts

if TYPE_CHECKING:  # a study is checked against the samplers' names before JAX is imported
    from jaxtyping import Float
    from numpyro.infer.mcmc import MCMCKernel

    from epijax.execute.storage.checkpoint import Checkpoint
    from epijax.infer.checks.diagnostics import Diagnostics
    from epijax.infer.laplace.mode import Mode


Kernel = Callable[..., "MCMCKernel"]  # one of NumPyro's, which is called with `potential_fn`


class Sampling(NamedTuple):
    chains: int = 4
    draws: int | None = None  # a chain; None leaves it to the sampler
    acceptance: float = 0.92
    seed: int = 0


class Sample(NamedTuple):
    z: 'Float[np.ndarray, "chain draw axis"]'
    diagnostics: "Diagnostics"
    faults: list[str]  # why it has not converged, with advice
    statistics: Mapping[str, np.ndarray]  # for each chain and draw, under ArviZ's names

    @property
    def pooled(self) -> np.ndarray:
        return self.z.reshape(-1, self.z.shape[-1])


class Sampler(Protocol):
    def sample(self, mode: "Mode", how: Sampling, checkpoint: "Checkpoint") -> Sample: ...


@runtime_checkable
class Precompiles(Protocol):
    """A sampler that can ready its programs before the mode's Hessian is known."""

    def precompile(self, mode: "Mode", how: Sampling) -> None: ...


SAMPLERS = Parts[Sampler]("infer.samplers", "-")
