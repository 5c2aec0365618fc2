"""A model, priors and observed counts, bound into one log density over unconstrained coordinates.

The coordinates `z` are the logit of each parameter's share of the room between its bounds, then the log
of each series' spread, then the weekday effects.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from epijax.infer.bayes.counts import Counts
from epijax.infer.bayes.noise import NOISES, RELATION, SURVEY
from epijax.infer.drift import walks_of
from epijax.infer.space import Space, space_of
from epijax.model.equations import Equations
from epijax.model.model import Model, equations_of, numbers_of, values_of
from epijax.model.parameter import levels_of
from epijax.model.schedule import Values, sized
from epijax.solve.accuracy import MOST_STEPS
from epijax.solve.integrate import Grid, integrate, padded_days
from epijax.solve.lags import longest_lags

_WEEKDAY_PRIOR = (0.0, 0.3)
# Six orthonormal contrasts of the seven weekdays.
_CONTRASTS = np.linalg.svd(np.ones((1, 7)))[2][1:].T
_GRID = np.linspace(-20, 20, 8001)


class Axis(NamedTuple):
    label: str
    kind: str | None  # of the prior; None is a normal prior on the coordinate itself


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Posterior:
    equations: Equations = field(metadata={"static": True})
    grid: Grid = field(metadata={"static": True})
    axes: tuple[Axis, ...] = field(metadata={"static": True})
    space: Space
    values: Values
    counts: tuple[Counts, ...]
    priors: np.ndarray  # [axis, 2]
    centre: np.ndarray  # the declared values
    kept: np.ndarray  # [axis]: how much of the axis before it a drifting parameter keeps
    last_day: np.int32 | None = None  # of the data, if the grid is padded beyond it

    @property
    def labels(self) -> list[str]:
        return [axis.label for axis in self.axes]

    def numbers(self, z: Any, arrays: Any = jnp) -> Any:
        return self.space.at_shares((1 + arrays.tanh(z[..., : len(self.space.lower)] / 2)) / 2, arrays)

    def natural(self, z: np.ndarray) -> np.ndarray:
        """Every axis in its own units."""
        return np.concatenate([self.numbers(z, np), np.exp(z[..., len(self.space.lower) :])], axis=-1)

    def log_prior(self, z: Any, arrays: Any = jnp) -> Any:
        """For each axis, up to a constant."""
        a, b = self.priors.T
        density = -(((z - a - self.kept * arrays.roll(z - a, 1, axis=-1)) / b) ** 2) / 2
        for index, axis in enumerate(self.axes):
            if axis.kind:
                own = z[..., index]
                x = self.space.lower[index] + (self.space.upper[index] - self.space.lower[index]) / (
                    1 + arrays.exp(-own)
                )
                stated = -own - 2 * arrays.logaddexp(0, -own)  # the change of variables
                if axis.kind == "normal":
                    stated -= ((x - a[index]) / b[index]) ** 2 / 2
                elif axis.kind == "lognormal":
                    stated -= (arrays.log(x / a[index]) / b[index]) ** 2 / 2 + arrays.log(x)
                density = arrays.where(arrays.arange(len(a)) == index, stated[..., None], density)
        return density

    def prior_draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        grid = self.centre + _GRID[:, None]
        density = replace(self, kept=0 * self.kept).log_prior(grid, np)
        mass = np.cumsum(np.exp(density - density.max(axis=0)), axis=0)
        columns = zip(mass.T / mass[-1, :, None], grid.T, strict=True)
        z = np.transpose([np.interp(random.random(count), below, places) for below, places in columns])
        for axis in np.flatnonzero(self.kept):
            z[:, axis] += self.kept[axis] * (z[:, axis - 1] - self.centre[axis - 1])
        return z

    def expected(self, z: jax.Array, steps: Any) -> list[jax.Array]:
        values = self.space.values(self.numbers(z), self.values)
        outputs = [name for counts in self.counts for name in counts.outputs]
        series = integrate(self.equations, values, self.grid, outputs, steps, self.last_day)
        means = []
        for counts in self.counts:
            mean = counts.summed(series)
            if counts.weekday is not None:
                first = self.labels.index(f"weekday_{counts.name}[0]")
                mean = mean * (counts.weekday @ (7 * jax.nn.softmax(_CONTRASTS @ z[first : first + 6])))
            means.append(mean)
        return means

    def distributions(self, z: jax.Array, means: Sequence[jax.Array]) -> list[dist.Distribution]:
        found = []
        for counts, mean in zip(self.counts, means, strict=True):
            if counts.noise == SURVEY:
                found.append(dist.Binomial(counts.trials, mean, validate_args=False))
            elif counts.noise == RELATION:
                found.append(dist.LogNormal(jnp.log(mean), counts.within, validate_args=False))
            else:
                spread = None if counts.noise == "poisson" else jnp.exp(z[self.labels.index(f"noise_{counts.name}")])
                found.append(NOISES[counts.noise](mean, spread))
        return found

    def log_likelihoods(self, z: jax.Array, means: Sequence[jax.Array]) -> jax.Array:
        pairs = zip(self.distributions(z, means), self.counts, strict=True)
        return jnp.concatenate([each.log_prob(c.observed) * (1 if c.real is None else c.real) for each, c in pairs])

    def potential(self, z: jax.Array, prior_weight: Any = 1.0) -> jax.Array:
        likelihood = self.log_likelihoods(z, self.expected(z, self.grid.most_steps)).sum()
        return -likelihood - jnp.sum(prior_weight * self.log_prior(z))

    def padded(self) -> "Posterior":
        """The same density in rounded sizes, so that regions share programs."""
        days = padded_days(self.grid.days)
        counts = tuple(counts.padded(days) for counts in self.counts)
        grid, values = replace(self.grid, days=days), sized(self.values, days + 1)
        return replace(self, grid=grid, values=values, counts=counts, last_day=np.int32(self.grid.days))

    def at_steps(self, steps: int) -> "Posterior":
        return replace(self, grid=replace(self.grid, most_steps=steps))

    def numpyro_model(self) -> Callable[[], None]:
        def model() -> None:
            reference = dist.Normal(self.centre, 2.0).to_event(1).mask(False)
            z = jnp.asarray(numpyro.sample("z", reference))
            numpyro.factor("prior", self.log_prior(z).sum())
            natural = jnp.concatenate([self.numbers(z), jnp.exp(z[len(self.space.lower) :])])
            for label, value in zip(self.labels, natural, strict=True):
                numpyro.deterministic(label, value)
            distributions = self.distributions(z, self.expected(z, self.grid.most_steps))
            for counts, distribution in zip(self.counts, distributions, strict=True):
                numpyro.sample(f"observed_{counts.name}", distribution.to_event(1), obs=counts.observed)

        return model


def with_priors_free(model: Model) -> Model:
    """A parameter that a fit holds fixed is sampled if it has a prior."""
    freed = {}
    for name, parameter in numbers_of(model).items():
        if parameter.prior and not parameter.free:
            kind, a, b = parameter.prior
            reach = {
                "uniform": (a, b),
                "normal": (a - 6 * b, a + 6 * b),
                "lognormal": (a / np.exp(6 * b), a * np.exp(6 * b)),
            }
            freed[name] = replace(parameter, fixed=False, bounds=parameter.bounds or reach[kind])
    return model.with_parameters(**freed) if freed else model


def posterior_of(model: Model, counts: Sequence[Counts]) -> Posterior:
    space, declared = space_of(numbers_of(model))
    share = space.shares(declared)
    share = np.where(share < 1e-9, 0.05, np.where(share > 1 - 1e-9, 0.9, share))
    centre = np.log(share / (1 - share)).tolist()
    stated = [p.prior for p in numbers_of(model).values() if p.free for _ in levels_of(p)]
    wide = (space.lower > 0) & (space.upper >= 1000 * space.lower)
    axes = [Axis(label, prior and prior[0]) for label, prior in zip(space.labels, stated, strict=True)]
    walk, kept = walks_of(model)
    spreads = np.where(walk > 0, walk, np.where(wide, 2.0, 1.0))
    priors = [prior[1:] if prior else (mid, spread) for prior, mid, spread in zip(stated, centre, spreads, strict=True)]
    extra = [
        (f"noise_{c.name}", (np.log(c.spread[0]), c.spread[1]))
        for c in counts
        if c.noise not in (SURVEY, RELATION, "poisson")
    ]
    extra += [(f"weekday_{c.name}[{i}]", _WEEKDAY_PRIOR) for c in counts if c.weekday is not None for i in range(6)]
    days = counts[0].weights.shape[1] - 1
    return Posterior(
        equations_of(model),
        Grid(days, longest_lags(model), MOST_STEPS),
        (*axes, *(Axis(label, None) for label, _ in extra)),
        space,
        sized(values_of(model), days + 1),
        tuple(counts),
        np.array([*priors, *(prior for _, prior in extra)], float),
        np.array([*centre, *(prior[0] for _, prior in extra)]),
        np.pad(kept, (0, len(extra))),
    )
