"""Scenarios run on every draw of a run, and set against the baseline draw by draw."""

import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._errors import InputError, suggest
from epijax._progress import step
from epijax._record import Day
from epijax._time import stamp
from epijax._wording import counted, number
from epijax.data.series import DEATHS, NEW
from epijax.decisions.baseline import Baseline
from epijax.decisions.changes import TRANSMISSION, composed, first_day
from epijax.decisions.scenarios.by_group import groups_table
from epijax.decisions.scenarios.members import BASELINE, ScenarioMember, members_of
from epijax.decisions.scenarios.overlay import Overlay
from epijax.decisions.scenarios.summing_up import CHANCES, summing_up_of
from epijax.decisions.totals import reported_totals
from epijax.estimation.describing.course import shown
from epijax.execute.layout.batching import joined
from epijax.model.delays.waits import acting_early
from epijax.model.expressions.syntax import picked_from
from epijax.model.groups.strata import by_stratum
from epijax.model.model import equations_of, series_names
from epijax.model.transitions import BROKEN, CARRIERS
from epijax.outcomes.future import DATES, RISING, is_a_level, outcomes_of, still_rising, watched
from epijax.outcomes.metrics import PEAK
from epijax.outcomes.names import TOTALS
from epijax.outcomes.peaks import censored
from epijax.runs.analyses import Finding
from epijax.runs.summary import SUFFIXES, Analysis
from epijax.solve.projection import Projection, projected
from epijax.study.files.decision_schema import ScenarioSpec
from epijax.study.setup import Setup

MOST_DRAWN = 24
_ROWS_A_BLOCK = 4096
_USUAL = {
    f"transmission {word} 20%": ScenarioSpec.model_validate({"changes": [{"parameter": TRANSMISSION, "scale": scale}]})
    for word, scale in (("down", 0.8), ("up", 1.2))
}


class Scenarios(Analysis):
    verb = "scenarios"
    study_tables = ("scenarios", "capacity")

    end: Day
    capacity: dict[str, float]
    outcomes: dict[str, dict[str, object]]  # the first rows of scenarios.csv


def chosen_members(baseline: Baseline, only: Sequence[str] = ()) -> list[ScenarioMember]:
    scenarios = baseline.setup.spec.scenarios or _USUAL
    members = [ScenarioMember(BASELINE, "Nothing changes", (), False)]
    for name in only or scenarios:
        if name not in scenarios:
            raise InputError(f"There is no scenario {name!r}. {suggest(name, scenarios)}")
        with baseline.setup.study.at("scenarios", name):
            if name == BASELINE:
                raise InputError(f"{BASELINE!r} is the run with no change. Give this scenario another name.")
            members += members_of(baseline, scenarios, name)
    return list({member.name: member for member in members}.values())


def capacity_of(setup: Setup) -> dict[str, float]:
    """Return the capacity of each series. For events of the user's own, such as admissions, it is so many a day."""
    own = set(setup.totals) - set(TOTALS)
    return {NEW + name if name in own else name: limit for name, limit in setup.spec.capacity.items()}


def changes_of(projection: Projection, members: Sequence[ScenarioMember]) -> np.ndarray:
    return np.stack([composed(member.changes, projection.names, projection.grid.days) for member in members])


def projection_for(
    baseline: Baseline, members: Sequence[ScenarioMember], watch: Sequence[str]
) -> tuple[Projection, list[str]]:
    """Return one program and one step for all the members, so that they differ by their changes alone."""
    setup = baseline.setup
    names = sorted({name for member in members for change in member.changes for name in change.names})
    dynamics = baseline.estimate.dynamics
    of_runs = [name for name in dynamics.series if name not in dynamics.drifting]
    with baseline.setup.study.at("capacity"):
        projection = baseline.projection((*watched(setup.model, setup.totals, watch), *of_runs), names)
    some = [members[index] for index in np.unique(np.linspace(0, len(members) - 1, 256).astype(int))]
    projection, error = dynamics.accurate(projection, baseline.typical, changes_of(projection, some), setup.tolerance)
    fault = f"A scenario makes a rate so fast that the solver's error is {number(error, 1)}. Make its change milder."
    warnings = acting_early(equations_of(setup.model), names)
    return projection, [fault, *warnings] if error > setup.tolerance else warnings


class Outcomes(NamedTuple):
    """The outcomes of scenarios, and which of them are in doubt. Each array is [member, set]."""

    values: dict[str, np.ndarray]
    rising: dict[str, np.ndarray]  # for each peak's height and date, where it is no peak
    is_negative: np.ndarray
    is_rescaled: np.ndarray  # where a total is on the scale of its reports


def outcomes_by_set(baseline: Baseline, projection: Projection, members: Sequence[ScenarioMember]) -> Outcomes:
    """Compute the outcomes of each member for each set of values. The first member is the baseline."""
    setup, sets = baseline.setup, baseline.sets
    totals, capacity, summing_up = setup.totals, capacity_of(setup), summing_up_of(baseline)

    def judged(series: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], np.ndarray]:
        by_name = dict(zip(projection.wanted, series.swapaxes(0, 1), strict=True))
        with np.errstate(invalid="ignore"):
            is_broken = by_name.pop(BROKEN, np.zeros((1, 1)))[:, -1] != 0
            own = {name: rows for name, rows in by_name.items() if name != CARRIERS}
            found = outcomes_of(own, totals, setup.today, capacity)
            rising = still_rising(own, totals, setup.today, capacity, baseline.estimate.dynamics.peak_margin)
            is_negative = is_broken | (series.min(axis=(1, 2)) < -1e-6 * series.max(axis=(1, 2)))
        return summing_up.outcomes(found, by_name), rising, is_negative

    size, blocks, starts = max(1, _ROWS_A_BLOCK // sets.size), [], list[int]()
    with step(
        f"Running {counted(len(members), 'scenario')} on {counted(sets.size, 'set')} of values", len(members)
    ) as advance:
        for first in range(0, len(members), size):
            changes = changes_of(projection, members[first : first + size])
            blocks.append(joined(projected(projection, sets, changes, judged)))
            starts += map(first_day, changes)
            advance(len(changes))
    values, rising, is_negative = jax.tree.map(lambda rows: rows.reshape(len(members), -1), joined(blocks))
    order, _, _ = judged(np.zeros((1, len(projection.wanted), projection.grid.days + 1)))
    values, is_rescaled = {name: values[name] for name in order}, np.zeros_like(is_negative)
    for name, total in reported_totals(baseline, projection).items():
        if name in totals:
            finals = list(zip(values[f"final_{name}"], starts, strict=True))
            with np.errstate(invalid="ignore"):
                values[f"final_{name}"] = np.stack([total.final(*each) for each in finals])
                is_rescaled |= np.stack([total.averts_too_much(*each) for each in finals])
    return Outcomes(values, rising, is_negative, is_rescaled)


def course_table(baseline: Baseline, projection: Projection, changes: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Return each named change's series by date, with their ranges."""
    frames, reported = [], reported_totals(baseline, projection)
    for name, change in changes.items():
        series = {
            key: rows for key, rows in baseline.series(projection, change).items() if key not in (BROKEN, CARRIERS)
        }
        with np.errstate(invalid="ignore"):
            series |= {
                f"new_{key}": np.diff(series[key], prepend=series[key][:, :1])
                for key in baseline.setup.totals
                if key in series
            }
            series |= {key: total.course(series[key], first_day(change)) for key, total in reported.items()}
            ranges = {key: baseline.estimate.interval(rows) for key, rows in series.items()}
        ranges |= {key: np.maximum.accumulate(ranges[key], axis=1) for key in reported}  # as draws may be lost
        columns = {key + end: row for key, rows in ranges.items() for end, row in zip(SUFFIXES, rows, strict=True)}
        frames.append(pd.DataFrame({"date": baseline.setup.dates, "scenario": name, **columns}))
    return pd.concat(frames, ignore_index=True)


def _only_detected_die(baseline: Baseline, projection: Projection) -> str:
    """Return the changed names that act on detection, if the undetected cannot die."""
    model = baseline.setup.model
    equations, hidden = equations_of(model), set(model.undetected)
    dead = equations.reads([DEATHS]) & set(equations.compartments)
    dying = {flow.source for flow in equations.flows if flow.target in dead}
    if not dying or not hidden or dying & hidden:
        return ""
    entries = [flow for flow in equations.flows if flow.source in hidden and flow.target in dying]
    optional = [
        flow.name
        for flow in entries
        if any(f.source == flow.source and f.target not in hidden | dying for f in equations.flows)
    ]
    return ", ".join(sorted(equations.reads(optional) & set(projection.names)))


def _rewriting_the_past(baseline: Baseline, members: Sequence[ScenarioMember]) -> str:
    """Return the names, changed after day 0, that a total reads beside its sum, as in `share * total(infection)`."""
    changes = (change for member in members for change in member.changes if np.ptp(change.weight))
    changed = {picked_from(name)[0] for change in changes for name in change.names}
    read = changed & equations_of(baseline.setup.model).reads(baseline.setup.totals)
    return ", ".join(sorted(name.removesuffix(by_stratum("")) for name in read))


def _read_only_on_day_zero(baseline: Baseline, members: Sequence[ScenarioMember]) -> str:
    """Return the names that are changed after day 0, and that nothing reads by then."""
    equations = equations_of(baseline.setup.model)
    changes = (change for member in members for change in member.changes if not change.weight[0])
    changed = {picked_from(name)[0] for change in changes for name in change.names}
    at_first = equations.reads(name for _, formula in equations.initial for name in formula.names)
    later = equations.reads([*equations.transfers, *dict(equations.outputs)], lagged=True)
    return ", ".join(sorted(changed & at_first - later))


def _start_of(setup: Setup, member: ScenarioMember) -> str | None:
    days = (int(day) for change in member.changes for day in np.flatnonzero(change.weight[: setup.days + 1])[:1])
    return None if (first := min(days, default=None)) is None else stamp(setup.dates[first].date())


def _between_real_peaks(differences: Float[np.ndarray, "3 member"], ends: Float[np.ndarray, "3 member"]) -> np.ndarray:
    """Blank each difference that lacks a peak on either side, and its range unless both their ranges are whole."""
    has_value, has_range = (np.isfinite(row) & np.isfinite(row[0]) for row in (ends[0], ends[2]))
    return np.where([has_value, has_range, has_range], differences, np.nan)


def run_scenarios(baseline: Baseline, only: Sequence[str] = (), overlay: Overlay | None = None) -> Finding:
    members, capacity = chosen_members(baseline, only), capacity_of(baseline.setup)
    derived = {NEW + name for name in baseline.setup.totals} - set(series_names(baseline.setup.model))
    watch = [name.removeprefix(NEW) if name in derived else name for name in capacity]
    projection, warnings = projection_for(baseline, members, watch)
    estimate, summing_up = baseline.estimate, summing_up_of(baseline)
    outcomes, rising, is_negative, is_rescaled = outcomes_by_set(baseline, projection, members)
    negative = is_negative[:, summing_up.checked].any(axis=1)
    columns: dict[str, object] = {
        "scenario": [member.name for member in members],
        "about": [member.about for member in members],
        "counterfactual": [member.counterfactual for member in members],
    }
    for name, values in outcomes.items():
        columns |= summing_up.means(name, values[:, estimate.drawn])
        if name in CHANCES:
            continue
        ends, differences = estimate.interval(values.T), estimate.interval((values - values[0]).T)
        if name in rising and not is_a_level(name, projection.wanted):
            ends = censored(ends, estimate.interval(1.0 * rising[name].T))
            differences = _between_real_peaks(differences, ends)
        for end, row in zip(SUFFIXES, ends, strict=True):
            columns[name + end] = (
                [day and stamp(day) for day in shown(baseline.setup, PEAK, row)] if name in DATES else row
            )
        columns |= {f"{name}_difference{end}": row for end, row in zip(SUFFIXES, differences, strict=True)}
        if name in rising and name not in DATES:
            columns[name + RISING] = rising[name][:, estimate.drawn].mean(axis=1)
    columns["start"] = [_start_of(baseline.setup, member) for member in members]
    stacked = np.stack(list(outcomes.values()))[..., estimate.drawn]
    doubts = {
        "The solution is not finite for some values, which were left out, in": np.isnan(stacked).any(axis=(0, 2)),
        f"A {summing_up.never_negative} goes below zero, so do not rely on": negative,
        "No outcome differs from the baseline in": (stacked == stacked[:, :1]).all(axis=(0, 2))
        & (np.arange(len(members)) > 0),
        "The model is above the reports, and would avert more than there was. So its totals are scaled down to "
        "the reports, past and future alike, in": is_rescaled[:, estimate.typical]
        & [member.counterfactual for member in members],
        "A series is still rising when the run ends, in some draws or all, and has had no peak. Of new cases, what is "
        "unknown is left out. An occupancy is only the highest by then. Give more --days for": np.any(
            [np.zeros(len(members)), *(estimate.interval(1.0 * rows.T)[2] for rows in rising.values())], axis=0
        ),
    }
    for lead, found in doubts.items():
        if found.any():
            warnings.append(f"{lead}: {'; '.join(members[index].name for index in np.flatnonzero(found)[:8])}.")
    if confined := _only_detected_die(baseline, projection):
        warnings.append(
            f"In this model only detected cases die, so a change to {confined} that finds more cases adds "
            "deaths by itself. Judge it by infections."
        )
    if unread := _read_only_on_day_zero(baseline, members):
        warnings.append(
            f"Only the initial values read {unread}, so a later change to that does nothing. Give the change "
            "start = 0 and its scenario counterfactual = true, or move people by a flow, such as vaccination."
        )
    if shares := _rewriting_the_past(baseline, members):
        warnings.append(
            f"An output multiplies a running total by {shares}, so a change to that rewrites all the days before "
            "it too. Put it in a flow, and take the total of that."
        )
    drawn = members[:MOST_DRAWN]
    changes = dict(zip((member.name for member in drawn), changes_of(projection, drawn), strict=True))
    tables = {"scenarios": pd.DataFrame(columns), "scenario_trajectories": course_table(baseline, projection, changes)}
    if (by_group := groups_table(baseline, projection, list(changes), np.stack(list(changes.values())))) is not None:
        tables["scenario_groups"] = by_group
    listed = tables["scenarios"].head(MOST_DRAWN).set_index("scenario").to_dict("index")
    warnings += overlay.warnings if overlay else []
    part = Scenarios(end=baseline.setup.dates[-1].date(), capacity=capacity, outcomes=listed, warnings=warnings)
    flags = "".join(f" --scenario {shlex.quote(name)}" for name in only)
    return Finding("scenarios", part, tables | ({"overlay": overlay.table} if overlay else {}), flags)
