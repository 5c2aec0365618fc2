"""What stochastic runs tell together: how each ends, the outbreak's size, and whether it is over."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epijax._wording import chance, day
from epijax.estimation.describing.course import Course
from epijax.infer.estimate import whole_interval
from epijax.model.model import equations_of, series_names
from epijax.model.transitions import BROKEN, CARRIERS, SIZE
from epijax.model.transmission.contagion import why_unclear
from epijax.outcomes.extinction import Series, dies_out, over_on
from epijax.outcomes.names import DYING_OUT, FINAL_SIZE, OVER
from epijax.runs.results import ModelResults
from epijax.runs.summary import Interval, StochasticSummary
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.study.setup import Setup

_MOST_SIZES = 2000  # rows of their table
_LOOSE_MEAN = 0.1  # a standard error, over the mean
_BEYOND_BELIEF = 1e10  # people
_FIXED_STEP = (
    "The study fixes the step, so everyone moves at most once in it. That makes each stay about half a step longer "
    "than its rate says, which R0 and Rt do not allow for."
)


def endings(series: Series, setup: Setup, dynamics: Stochastic) -> dict[str, np.ndarray]:
    """Return a few numbers for each run, so that there can be millions."""
    found = {
        name: rows[:, -1].copy()
        for name, rows in series.items()
        if name in (*series_names(setup.model), SIZE, CARRIERS, BROKEN)
    }
    found["broke_on"] = np.argmax(series[BROKEN] != 0, axis=1)
    if SIZE in series:
        found |= {"over_on": over_on(series), "died_out": dies_out(series, setup.known_days, dynamics.major)}
    return found


def broken_flow(setup: Setup, ends: Mapping[str, np.ndarray]) -> str | None:
    if not (broken := np.flatnonzero(ends[BROKEN])).size:
        return None
    run = broken[ends["broke_on"][broken].argmin()]
    if ends[BROKEN][run] < 0:
        return "A compartment starts below 0, or with no number. Check the population and the initial values."
    flow = equations_of(setup.model).flows[int(ends[BROKEN][run]) - 1].name
    refused = f"The flow {flow} cannot be made stochastic: by {day(setup.dates[ends['broke_on'][run]])}"
    if setup.stochastic and any(flow in each.outflows for each in setup.stochastic.transitions.cohorts):
        return (
            f"{refused} it takes a share below 0, or with its like more people than came. Keep the shares of a lagged "
            "flow from 0 up, and their sum to 1."
        )
    return (
        f"{refused} its rate is negative or no number, and events have no such rate. Write a flow for each direction, "
        "or keep it from 0 up with max()."
    )


def add_answers(
    results: ModelResults, course: Course, dynamics: Stochastic, ends: Mapping[str, np.ndarray]
) -> StochasticSummary:
    """Add how the runs end to the results. `ends` are of every run, of which the course may have only the first."""
    setup, summary, is_discrete = course.setup, results.summary, dynamics.transitions.is_discrete
    count = len(ends[BROKEN])
    summary.stochastic = told = StochasticSummary(runs=count, discrete_time=is_discrete)
    if is_discrete:
        summary.notes.append(_FIXED_STEP)
    shown = {name: ends[name] for name in (*course.series, "died_out") if name in ends}
    results.tables["runs"] = pd.DataFrame(
        {"run": np.arange(1, count + 1)} | {name: _whole(values) for name, values in shown.items()}
    )
    if SIZE not in ends:
        summary.warnings.append(
            f"The outbreak's size and its end are not told, because {why_unclear(equations_of(setup.model))}"
        )
        return told
    results.tables["runs"]["over_on"] = pd.Series(setup.dates.take(ends["over_on"], allow_fill=True, fill_value=pd.NaT))
    results.tables["final_size"] = _distribution(ends[SIZE])
    is_over = course.series[CARRIERS][1:] == 0
    results.tables["trajectory"][OVER] = is_over.mean(axis=0)
    told.major = dynamics.major
    if ends[SIZE].std() <= _LOOSE_MEAN * np.sqrt(count) * ends[SIZE].mean():  # or else a few vast runs make it
        told.mean_size = float(ends[SIZE].mean())
    summary.metrics |= chances_of(course, ends)
    summary.warnings += _about_the_end(setup, ends, is_over[:, setup.known_days :])
    return told


def chances_of(course: Course, ends: Mapping[str, np.ndarray]) -> dict[str, Interval]:
    """Return the chances that the outbreak is over and that it dies out, and its size, if the model tells them."""
    if SIZE not in ends:
        return {}
    is_over = course.series[CARRIERS][1:, course.setup.today] == 0 if course.setup.known_days else None
    return ({} if is_over is None else {OVER: Interval(float(is_over.mean()))}) | {
        DYING_OUT: Interval(float(ends["died_out"].mean())),
        FINAL_SIZE: Interval(*whole_interval(ends[SIZE])),
    }


def _whole(values: np.ndarray) -> np.ndarray:
    return (
        values.astype(np.int64) if np.all(values == np.round(values)) and np.abs(1.0 * values).max() < 1e18 else values
    )


def _distribution(sizes: np.ndarray) -> pd.DataFrame:
    """Tabulate the share of runs of each size. With very many sizes, a row stands for those above the row before."""
    distinct, runs = np.unique(sizes, return_counts=True)
    kept = np.unique(np.linspace(0, len(distinct) - 1, _MOST_SIZES).round().astype(int))
    at_most = np.cumsum(runs)[kept] / len(sizes)
    return pd.DataFrame({"size": _whole(distinct[kept]), "share": np.diff(at_most, prepend=0), "at_most": at_most})


def _about_the_end(setup: Setup, ends: Mapping[str, np.ndarray], is_over: np.ndarray) -> list[str]:
    warnings = []
    if (going_on := float(np.mean(ends[CARRIERS] > 0))) > 0.025:
        warnings.append(
            f"In {chance(going_on)} of the runs the outbreak is not over when they end on {day(setup.dates[-1])}: "
            "their sizes are those of that day."
        )
    if np.any(is_over[:, :-1] & ~is_over[:, 1:]):
        warnings.append("Infection can come from outside, so “over” means only that nobody is infected on that day.")
    if np.mean(ends[SIZE] > _BEYOND_BELIEF) > 0.025:
        warnings.append(
            "Nothing limits the outbreak's growth, so the upper ends of its size mean nothing. Give a population."
        )
    return warnings
