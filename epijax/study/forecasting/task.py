"""One region forecast from what was known on one day."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epijax._errors import InputError, TooLittleDataError
from epijax._progress import listening
from epijax.data.hub import TARGETS
from epijax.forecasts.predict import expected_weeks, reported
from epijax.forecasts.weeks import last_saturday, week_so_far
from epijax.infer.bayes.laplace import laplace
from epijax.model.model import series_names
from epijax.study.batch.plan import ended
from epijax.study.file import Study
from epijax.study.results import strict
from epijax.study.sampling.observations import posterior_for
from epijax.study.sampling.run import draw
from epijax.study.setup import set_up

_MOST_DRAWS = 1000
_MOST_LOST = 0.01  # of the draws: with more left out, the outermost quantiles are surely wrong


class Task(NamedTuple):
    region: str
    as_of: pd.Timestamp
    table: pd.DataFrame  # of that region, with nothing from after `as_of`

    @property
    def key(self) -> str:
        return f"{self.as_of.date()} {self.region}"

    def total(self, quantity: str) -> pd.Series:
        return pd.Series(
            self.table[quantity].to_numpy(float) if quantity in self.table else np.nan, self.table["date"]
        ).dropna()


def forecast_task(studies: Sequence[Study], task: Task, horizons: int) -> dict[str, Any]:
    """The mean of the studies' quantiles for each target, or why there are none."""
    row = {"task": task.key, "region": task.region, "as_of": task.as_of}
    try:
        totals = {target: total for target, name in TARGETS.items() if len(total := task.total(name))}
        if not totals:
            raise TooLittleDataError("The data have no confirmed cases and no deaths by that day.")
        reference = last_saturday(max(total.index[-1] for total in totals.values()))
        with listening(None):
            members = [_quantiles(study, task, totals, reference, horizons) for study in studies]
    except Exception as error:  # whatever one region does, the rest go on
        return strict(row | ended(task.region, error))
    found = {target: [quantiles[target] for quantiles, *_ in members if target in quantiles] for target in totals}
    faults = [fault for _, faults, _ in members for fault in faults]
    row |= {
        "status": "not_converged" if faults else "converged",
        "reason": " ".join(faults),
        "reference_date": reference,
    }
    row["cautions"] = list(dict.fromkeys(caution for *_, cautions in members for caution in cautions))
    return strict(
        row | {"quantiles": {target: np.mean(each, axis=0).round(2) for target, each in found.items() if each}}
    )


def _quantiles(
    study: Study, task: Task, totals: dict[str, pd.Series], reference: pd.Timestamp, horizons: int
) -> tuple[dict[str, np.ndarray], list[str], list[str]]:
    setup, posterior = posterior_for(study, set_up(study, task.table, sampling=True))
    observed, seed, cautions = setup.observed, setup.spec.seed, list(setup.warnings)
    targets = [target for target in totals if TARGETS[target] in series_names(setup.model)]
    if not targets:
        raise InputError(f"{study.name} has no output `confirmed` or `deaths` that the data have too. Add one.")
    saturdays = (reference.date() - observed.start).days + 7 * np.arange(horizons + 1)
    if saturdays[0] < 7:
        raise TooLittleDataError("There is less than one whole week of data. Forecast from a later day.")
    found = laplace(posterior.padded(), seed, setup.spec.fit.starts)
    by_chain, _, faults, _ = draw(setup, found, None)
    if faults and setup.spec.sample.method == "laplace":
        faults = [] if found.settled else ["The search for the posterior's mode did not converge."]
        cautions.append(
            "The posterior is only roughly Gaussian, by its importance weights. "
            "Trust the intervals as far as a backtest bears them out."
        )
    z = by_chain.reshape(-1, by_chain.shape[-1])
    z = z[:: -(-len(z) // _MOST_DRAWS)]
    outputs = [TARGETS[target] for target in targets]
    expected = expected_weeks(setup.model, found.posterior, z, outputs, observed.last_day, saturdays, seed)
    is_finite = np.isfinite(expected).all(axis=(1, 2))
    _judge_lost_draws(is_finite, faults, cautions)
    expected, z, quantiles = expected[is_finite], z[is_finite], {}
    for index, (target, name) in enumerate(zip(targets, outputs, strict=True)):
        counts = next((counts for counts in posterior.counts if counts.output == name), None)
        if counts is None:
            cautions.append(
                f"{study.name} does not observe {name}, so their forecast borrows another series' "
                "noise and may start at the wrong level."
            )
            counts = posterior.counts[0]
        label = f"noise_{counts.name}"
        spread = np.exp(z[:, posterior.labels.index(label)]) if label in posterior.labels else np.zeros(len(z))
        spread /= np.sqrt(max(1.0, 7 / np.median(counts.last_day - counts.first_day + 1)))  # from a day's to a week's
        quantiles[target] = reported(
            expected[:, index], counts.noise, spread, week_so_far(totals[target], reference), seed
        )
    return quantiles, faults, cautions


def _judge_lost_draws(is_finite: np.ndarray, faults: list[str], cautions: list[str]) -> None:
    remedy = "Narrow the bounds of fast rates, or forecast fewer weeks."
    if not is_finite.any():
        raise InputError(f"The solution is not finite over the weeks ahead in any draw. {remedy}")
    if not is_finite.all():
        cautions.append(
            f"Draws whose solution is not finite were left out, so the intervals may be too narrow. {remedy}"
        )
    if np.mean(~is_finite) > _MOST_LOST:
        faults.append(f"The solution is not finite in {np.sum(~is_finite):,} of {len(is_finite):,} draws. {remedy}")
