"""Parameters varied in stochastic runs, on common random numbers. Each outcome is a mean over the runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from epijax.decisions.baseline import Baseline
from epijax.decisions.sensitivity.indices import indices_of_a_mean, sobol
from epijax.decisions.sensitivity.varying import NOT_VARIED, MonteCarloErrors, Variation, Varied
from epijax.execute.layout.batching import in_chunks, joined
from epijax.model.transitions import BROKEN, CARRIERS, SIZE
from epijax.outcomes.extinction import dies_out
from epijax.outcomes.future import outcomes_of, still_rising, watched
from epijax.outcomes.metrics import error_of_the_mean
from epijax.outcomes.names import DYING_OUT
from epijax.runs.stochastic import seeds_of_runs
from epijax.solve.projection import ParameterSets, Projection, projected, rows_at_once, solve_rows
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.solve.stochastic.runs import SEED

MOST_RUNS = 1000  # for each member
_RUNS_A_MATRIX = 8192  # of the Sobol sample, unless that leaves a point fewer than two
_OF_A_RUN = (CARRIERS, BROKEN)  # the series that are read, and not shown
Rows = Float[np.ndarray, "run series day"]


@dataclass(frozen=True)
class _VariedRuns:
    baseline: Baseline
    dynamics: Stochastic
    projection: Projection
    sets: ParameterSets

    @property
    def since(self) -> int:
        return int(self.dynamics.fixed_until)

    @cached_property
    def shown(self) -> tuple[str, ...]:
        return tuple(name for name in self.projection.wanted if name not in _OF_A_RUN)

    @cached_property
    def _unchanged(self) -> Rows:
        none = np.stack([np.ones(len(self.projection.names)), np.zeros(len(self.projection.names))])
        return joined(projected(self.projection, self.sets, none[None]))

    def _with_the_past(self, rows: Rows, runs: np.ndarray) -> dict[str, np.ndarray]:
        """Return the series by name. A filter's past stays, even in an output that reads a changed parameter."""
        series = dict(zip(self.projection.wanted, rows.swapaxes(0, 1), strict=True))
        for place, name in enumerate(self.shown if self.since else ()):
            past, later = self._unchanged[runs, place, : self.since + 1], series[name][:, self.since + 1 :]
            if name in self.baseline.setup.totals:
                later = later + past[:, -1:] - series[name][:, self.since, None]
            series[name] = np.hstack([past, later])
        is_broken = series[BROKEN][:, -1:] != 0
        return {name: np.where(is_broken, np.nan, own) for name, own in series.items()}

    def under(self, change: Float[np.ndarray, "2 name"]) -> dict[str, np.ndarray]:
        return self._with_the_past(
            joined(projected(self.projection, self.sets, change[None])), np.arange(self.sets.size)
        )

    def outcomes(self, series: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        found = outcomes_of({name: series[name] for name in self.shown}, self.baseline.setup.totals, self.since, {})
        if SIZE in series:
            has_died_out = dies_out(series, self.since, self.dynamics.major)
            found[DYING_OUT] = np.where(np.isnan(series[SIZE][:, -1]), np.nan, has_died_out)
        return {name: values for name, values in found.items() if name not in NOT_VARIED}

    def rising(self, series: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Say of each peak whether it is none in most runs."""
        own, totals = {name: series[name] for name in self.shown}, self.baseline.setup.totals
        found = still_rising(own, totals, self.since, {}, self.dynamics.peak_margin)
        return {name: is_rising.mean(keepdims=True) > 0.5 for name, is_rising in found.items()}

    def in_two_halves(self, changes: Float[np.ndarray, "point 2 name"], samples: int) -> dict[str, np.ndarray]:
        """Return two independent means at each point, [point, 2]. A sample has the same runs in every matrix."""
        each = 2 * max(1, _RUNS_A_MATRIX // (2 * samples))
        seeds, daily = seeds_of_runs(self.baseline.setup, samples * each), self.sets.until(self.projection.grid.days)

        def solved(rows: np.ndarray) -> dict[str, np.ndarray]:
            draws = rows % len(seeds)
            sets = daily.rows(runs := draws % self.sets.size)
            sets = sets._replace(given=sets.given | {SEED: seeds[draws]})
            found = np.asarray(solve_rows(self.projection, sets, changes[rows // each]))
            return self.outcomes(self._with_the_past(found, runs))

        found = joined(in_chunks(solved, np.arange(len(changes) * each), rows_at_once(self.projection)))
        return {name: values.reshape(len(changes), 2, -1).mean(axis=2) for name, values in found.items()}


def varied_runs(baseline: Baseline, dynamics: Stochastic, variation: Variation) -> Varied:
    setup, changes, count = baseline.setup, variation.one_at_a_time, len(variation.members)
    of_runs = [name for name in _OF_A_RUN if name in dynamics.series]
    wanted = dict.fromkeys(
        [*watched(setup.model, setup.totals), *([SIZE] if SIZE in dynamics.series else []), *of_runs]
    )
    projection = baseline.projection(list(wanted), variation.names, lag_factor=2)
    projection, error = dynamics.accurate(projection, baseline.typical, changes, setup.tolerance)
    sets = baseline.sets.rows(baseline.estimate.drawn).rows(slice(MOST_RUNS))
    runs = _VariedRuns(baseline, dynamics, projection, sets)
    curves = np.zeros((len(changes), len(runs.shown), projection.grid.days + 1))
    outcomes, rising, elasticities = {}, {}, []

    def member(place: int) -> Rows:
        series = runs.under(changes[place])
        outcomes[place], rising[place] = runs.outcomes(series), runs.rising(series)
        rows = np.stack([series[name] for name in runs.shown], axis=1)
        curves[place] = rows.mean(axis=0)
        return rows

    member(0)
    for place, half_width in enumerate(variation.half_width, 1):
        elasticities.append(_arc_elasticities(member(place), member(count + place), half_width))
    by_run = {name: np.stack([outcomes[place][name] for place in range(len(changes))]) for name in outcomes[0]}
    errors = {name: error_of_the_mean(np.vstack([rows[0], rows[1:] - rows[0]]).T) for name, rows in by_run.items()}

    def in_box(points: np.ndarray) -> np.ndarray:
        found = runs.in_two_halves(variation.in_box(points), len(points) // (count + 2))
        return np.hstack([np.column_stack([found[name][:, half] for name in by_run]) for half in (0, 1)])

    indices, lost = sobol(in_box, count, setup.spec.sensitivity.samples, setup.spec.seed, indices_of_a_mean)
    slopes, their_errors = np.stack(elasticities, axis=-1)
    return Varied(
        runs.shown,
        curves,
        {name: rows.mean(axis=1) for name, rows in by_run.items()},
        joined(rising[place] for place in range(len(changes))),
        slopes,
        indices,
        lost,
        error,
        MonteCarloErrors(errors, their_errors, sets.size),
    )


def _arc_elasticities(lowered: Rows, raised: Rows, half_width: float) -> Float[np.ndarray, "2 series day"]:
    """Return the change in the log of the mean over that in the log of the parameter, and its standard error."""
    low, high, width = lowered.mean(axis=0), raised.mean(axis=0), np.log((1 + half_width) / (1 - half_width))
    with np.errstate(all="ignore"):
        return np.stack([np.log(high / low), error_of_the_mean(raised / high - lowered / low)]) / width
