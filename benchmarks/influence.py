"""The influence of every period's count, against a compiled and warm-started refit for each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import epijax
from benchmarks.measure import Row, duration, fastest, timed
from epijax.api.opening import open_region
from epijax.api.run import results_of
from epijax.data.series import KNOWN, Kind
from epijax.decisions.sensitivity.influence.effects import effects_of
from epijax.decisions.sensitivity.influence.optima import problem_for
from epijax.decisions.sensitivity.influence.tables import influence_of_counts
from epijax.estimation.describing.course import course_of
from epijax.infer.estimate import at_one_point
from epijax.infer.fitting.descent import descend
from epijax.infer.fitting.padding import padding_of
from epijax.infer.laplace.smoothing import smoothing_of
from epijax.runs.estimates import estimated_in
from epijax.study.files.options import Options
from epijax.study.resolve import set_up

_REFITTED = 8  # periods, of those with the largest effects
_GAIN = 1e-9  # the loosest at which a refit shows a change of 1% in one count
_SEIR = {
    "model": {
        "compartments": ["S", "E", "I", "R"],
        "initial": {"E": "seed"},
        "flows": {"infection": "S -> E: beta * S * I / N", "onset": "E -> I: E / 4", "recovery": "I -> R: I / 5"},
        "outputs": {"confirmed": "total(onset)", "infected": "N - S"},
    },
    "data": {"population": 1e9},
    "parameters": {"beta": {"value": 0.3, "bounds": [0.02, 2], "changes": [30, 75]}, "seed": {"bounds": [1, 1e6]}},
    "observe": {"confirmed": {}},
}


def _synthetic() -> pd.DataFrame:
    """Return a wave and the start of another, in hundreds, so that 1% of a count is whole."""
    growth = np.repeat([0.06, -0.04, 0.02], [34, 45, 41])
    counts = np.random.default_rng(0).negative_binomial(100, 100 / (100 + 40 * np.exp(growth.cumsum())))
    return pd.DataFrame({"date": pd.date_range("2024-01-01", periods=len(counts)), "new_cases": 100 * counts})


def _raised(table: pd.DataFrame, series: str, date: pd.Timestamp, share: float) -> pd.DataFrame:
    """Return the clean table with one period's count raised. The US study's active cases are reported as such."""
    reports = table.set_index("date")[series].dropna()
    if KNOWN[series].kind == Kind.LEVEL:
        rise = reports[date] * (table["date"] == date)
    else:
        rise = reports.diff().fillna(reports)[date] * (table["date"] >= date)
    return table.assign(**{series: table[series] + share * rise})


def _compared(title: str, study: str | dict, **options: object) -> Iterator[Row]:
    run = epijax.fit(study, checks=False, **options)
    (setup, estimate), table = estimated_in(results_of(run)), run.tables["data"]
    options.pop("draws", None)
    stated, _ = open_region(study, Options(**options))  # which still has its expressions
    ours = fastest(lambda: influence_of_counts(effects_of(setup, estimate, table), False, []), repeats=3)
    effects = effects_of(setup, estimate, table)
    found, start = influence_of_counts(effects, False, []).query("metric == 'rt'"), effects.response.point
    descents: list[float] = []

    def refit(edited: pd.DataFrame) -> float:
        """Read the counts, descend from the optimum with one start and no checks, and work out the figures."""
        problem = problem_for(other := set_up(stated, edited))

        def position() -> np.ndarray:
            if other.walks:
                settings = replace(other.settings, tolerance=1e-3, rough_gain=_GAIN)
                z = problem.space.z_at(start.position[None])
                return smoothing_of(problem, settings, z, start.steps, by_logs=False).fit.position
            job = descend(problem, start.position[None], other.settings.effort(start.steps, _GAIN))
            return padding_of(problem).drive([job])[0].position[0]

        seconds, reached = timed(position)
        descents.append(seconds)
        best = at_one_point(other.model, problem.space.at_position(reached), start.steps)
        return float(course_of(other, best).metrics["rt"][0])

    largest = found.loc[found["effect"].abs().nlargest(_REFITTED).index]
    tables = [_raised(table, row.series, row.date, 0.01) for row in largest.itertuples()]
    each = fastest(lambda: list(map(refit, tables)), repeats=2) / len(tables)
    periods = int(np.count_nonzero(found["effect"]))
    against = f"{periods} refits of {duration(each)}"
    yield Row(f"{title}: times faster than refits", duration(ours), against, periods * each / ours, at_least=20)
    alone = float(np.median(descents))
    yield Row(f"{title}: than their descents alone", duration(ours), f"{duration(alone)} each", periods * alone / ours)

    def by_fit(series: str, date: pd.Timestamp, share: float) -> float:
        other = options | {"data": _raised(table, series, date, share), "draws": 0 if setup.walks else None}
        return epijax.fit(study, checks=False, **other).summary["metrics"]["rt"]

    refitted = [(by_fit(r.series, r.date, 0.01) - by_fit(r.series, r.date, -0.01)) / 2 for r in largest.itertuples()]
    error = 100 * float(np.abs(largest["effect"] / refitted - 1).max())
    yield Row(f"{title}: worst error in Rt's effects, %", f"{len(refitted)} periods", "`fit`", error, at_most=5)


def rows() -> Iterator[Row]:
    yield from _compared("Least squares, the US study", "sipherd-usa")
    yield from _compared("Likelihood, synthetic SEIR", _SEIR, data=_synthetic())
    yield from _compared("Smooth walk, synthetic", "outbreak", data=_synthetic(), generation_time=(5, 2.5), draws=0)
