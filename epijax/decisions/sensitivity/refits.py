"""A run repeated with one parameter held at other values."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from epijax._errors import InputError, suggest
from epijax.estimation.estimate import estimate
from epijax.estimation.methods.inference import Resources
from epijax.outcomes.metrics import PEAK
from epijax.runs.results import Estimated
from epijax.study.files.schema import ParameterSpec
from epijax.study.resolve import set_up


def refits(
    run: Estimated, data: pd.DataFrame | None, name: str, values: Sequence[float], seed: int | None = None
) -> Iterator[dict[str, object]]:
    """Yield a row for each value. The estimator is the run's own, so the run's value gives the run's figures."""
    setup, earlier = run
    seed = setup.spec.seed if seed is None else seed
    entries = setup.spec.parameters
    if name not in entries:
        raise InputError(f"The model has no parameter {name!r}. {suggest(name, entries)}")
    near = dict(zip(earlier.space.labels, earlier.best.tolist(), strict=True))
    for value in values:
        changes = {"parameters": entries | {name: _held(entries[name], value)}, "days": setup.days, "seed": seed}
        study = replace(setup.study, spec=setup.spec.model_copy(update=changes))
        fit = estimate(set_up(study, data, setup.method), Resources(near=near))
        figures = {key: interval.value for key, interval in fit.course.intervals().items() if key != PEAK}
        row = {"parameter": name, "value": value, "status": fit.status, "cost": fit.cost}
        yield {**row, **figures, "at_bounds": ", ".join(fit.at_bounds)}


def _held(entry: ParameterSpec, value: float) -> ParameterSpec:
    """Return the entry fixed at `value`. Bounds that contain it stay, since they set how many stages a wait has."""
    ends = [end for end in entry.bounds or () if not isinstance(end, str)]
    if ends and min(ends) <= value <= max(ends):
        return ParameterSpec(value=value, along=entry.along, bounds=entry.bounds, fixed=True)
    return ParameterSpec(value=value, along=entry.along)
