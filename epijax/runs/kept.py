"""An estimate as plain numbers, which a folder or a journal keeps, and from those the estimate again."""

import io
from base64 import b64decode, b64encode
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, PlainSerializer

from epijax._record import Record
from epijax.infer.estimate import Draws, Estimate, at_one_point, with_free
from epijax.infer.particles.filter import filter_of
from epijax.model.model import numbers_of
from epijax.model.parameters.parameter import level_labels
from epijax.runs.stochastic import filtered_runs
from epijax.study.setup import Setup


def _packed(array: np.ndarray) -> str:
    np.save(content := io.BytesIO(), array)
    return b64encode(content.getvalue()).decode()


def _unpacked(given: object) -> object:
    return np.load(io.BytesIO(b64decode(given))) if isinstance(given, str) else given


Packed = Annotated[np.ndarray, BeforeValidator(_unpacked), PlainSerializer(_packed)]  # as JSON, in NumPy's own format


class KeptFilters(Record):
    """What remakes stochastic runs, each with the past that its particle filter drew."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    particles: int
    steps_per_day: int
    seeds: Packed  # [set]
    z: Packed  # [set, axis]


class KeptEstimate(Record):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    kind: Draws
    labels: list[str]
    numbers: Packed  # [set, label]: the central values, and then the draws
    steps_per_day: int = 1
    last_informed: int | None = None
    spreads: dict[str, Packed] = Field(default_factory=dict)  # [draw], for each observed series
    redrawn: dict[str, Packed] = Field(default_factory=dict)  # [draw, day], for each parameter that follows the data
    filters: KeptFilters | None = None


class ChangedParametersError(ValueError):
    """The set-up's free parameters are not those that were estimated."""


def kept_of(estimate: Estimate, filters: KeptFilters | None = None) -> KeptEstimate:
    is_remade = filters is not None  # from the filters, and so its draws need no room
    return KeptEstimate(
        kind=estimate.kind,
        labels=estimate.space.labels,
        numbers=estimate.best[None] if is_remade else np.vstack([estimate.best, estimate.draws]),
        steps_per_day=int(estimate.steps),
        last_informed=estimate.last_informed,
        spreads={} if is_remade else dict(estimate.spreads),
        redrawn={name: series.known for name, series in estimate.redrawn.items()},
        filters=filters,
    )


def estimate_from(setup: Setup, kept: KeptEstimate) -> Estimate:
    """Return the estimate that was kept. The numbers may have more labels than it needs."""
    model, columns = setup.model, dict(zip(kept.labels, kept.numbers.T, strict=True))
    if setup.stochastic and (filters := kept.filters):
        given = filter_of(setup.posterior, replace(setup.stochastic, steps=filters.steps_per_day), filters.particles)
        return filtered_runs(setup, setup.stochastic, given, filters.z, filters.seeds)
    try:
        if kept.kind == Draws.BOOTSTRAP:  # which draws what has a prior, though the fit holds it fixed
            held = {name: level_labels(name, p) for name, p in numbers_of(model).items() if p.prior and not p.free}
            model = with_free(model, {name: np.array([columns[label][1:] for label in held[name]]) for name in held})
        labels = at_one_point(model).space.labels
        numbers = np.array([columns[label] for label in labels]).reshape(len(labels), len(kept.numbers)).T
        redrawn = {name: setup.followed[name]._replace(known=known) for name, known in kept.redrawn.items()}
    except KeyError as error:
        raise ChangedParametersError(f"Nothing was stored of {error}.") from None
    best, draws = numbers[0], numbers[1:]
    return Estimate(model, best, draws, kept.kind, kept.steps_per_day, redrawn, kept.spreads, kept.last_informed)
