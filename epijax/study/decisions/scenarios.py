"""Scenarios run on every draw of a run, and set against the baseline draw by draw."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epijax._errors import InputError, suggest
from epijax._progress import step
from epijax.analysis.changes import TRANSMISSION, composed
from epijax.analysis.metrics import PEAK
from epijax.analysis.outcomes import DATES, TOTALS, outcomes_of, watched
from epijax.analysis.sweep import Sweep, accurate, sweep_of, swept
from epijax.model.model import equations_of
from epijax.model.waits import acting_early
from epijax.solve.batching import joined
from epijax.study.decision_schema import ScenarioSpec
from epijax.study.decisions.basis import Basis
from epijax.study.decisions.members import BASELINE, Member, members_of
from epijax.study.results import Results
from epijax.study.summary import shown

MOST_DRAWN = 24
_ROWS_A_BLOCK = 4096
_ENDS = ("", "_lower", "_upper")
_USUAL = {
    f"transmission {word} 20%": ScenarioSpec.model_validate({"changes": [{"parameter": TRANSMISSION, "scale": scale}]})
    for word, scale in (("down", 0.8), ("up", 1.2))
}


def chosen_members(basis: Basis, only: Sequence[str] = ()) -> list[Member]:
    scenarios, members = basis.study.spec.scenarios or _USUAL, [Member(BASELINE, "Nothing changes", (), False)]
    for name in only or scenarios:
        if name not in scenarios:
            raise InputError(f"There is no scenario {name!r}. {suggest(name, scenarios)}")
        with basis.study.at("scenarios", name):
            if name == BASELINE:
                raise InputError(f"{BASELINE!r} is the run with no change. Give this scenario another name.")
            members += members_of(basis, scenarios, name)
    return list({member.name: member for member in members}.values())


def changes_of(sweep: Sweep, members: Sequence[Member]) -> np.ndarray:
    return np.stack([composed(member.changes, sweep.names, sweep.grid.days) for member in members])


def sweep_for(basis: Basis, members: Sequence[Member], watch: Sequence[str]) -> tuple[Sweep, list[str]]:
    """One program and one step for all the members, so that they differ by their changes alone."""
    setup = basis.setup
    names = sorted({name for member in members for change in member.changes for name in change.names})
    with basis.study.at("capacity"):
        sweep = sweep_of(setup.model, names, watched(setup.model, watch), setup.days)
    some = [members[index] for index in np.unique(np.linspace(0, len(members) - 1, 256).astype(int))]
    sweep, error = accurate(sweep, basis.draws[:1], changes_of(sweep, some), setup.spec.tolerance)
    fault = f"A scenario makes a rate so fast that the solver's error is {error:.1g}. Make its change milder."
    return sweep, [fault] * (error > setup.spec.tolerance) + acting_early(equations_of(setup.model), names)


def outcomes_by_draw(basis: Basis, sweep: Sweep, members: Sequence[Member]) -> dict[str, np.ndarray]:
    """Each outcome [member, draw]."""

    def judged(series: np.ndarray) -> dict[str, np.ndarray]:
        by_name = dict(zip(sweep.wanted, series.swapaxes(0, 1), strict=True))
        with np.errstate(invalid="ignore"):
            found = outcomes_of(by_name, basis.today, basis.study.spec.capacity)
            return found | {"negative": series.min(axis=(1, 2)) < -1e-6 * series.max(axis=(1, 2))}

    size, blocks = max(1, _ROWS_A_BLOCK // len(basis.draws)), []
    with step(
        f"Running {len(members):,} scenario(s) on {len(basis.draws):,} set(s) of values", len(members)
    ) as advance:
        for first in range(0, len(members), size):
            block = members[first : first + size]
            blocks.append(joined(swept(sweep, basis.draws, changes_of(sweep, block), judged)))
            advance(len(block))
    found, order = joined(blocks), judged(np.zeros((1, len(sweep.wanted), sweep.grid.days + 1)))
    return {name: found[name].reshape(len(members), -1) for name in order}


def course_table(basis: Basis, sweep: Sweep, changes: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Each named change's series by date, with their ranges."""
    frames = []
    for name, change in changes.items():
        series = dict(zip(sweep.wanted, joined(swept(sweep, basis.draws, change[None])).swapaxes(0, 1), strict=True))
        with np.errstate(invalid="ignore"):
            series |= {
                f"new_{key}": np.diff(series[key], prepend=series[key][:, :1]) for key in TOTALS if key in series
            }
            columns = {
                key + end: row
                for key, rows in series.items()
                for end, row in zip(_ENDS, basis.spread(rows), strict=True)
            }
        frames.append(pd.DataFrame({"date": basis.setup.dates, "scenario": name, **columns}))
    return pd.concat(frames, ignore_index=True)


def _only_detected_die(basis: Basis, sweep: Sweep) -> str:
    """The changed names that act on detection, if the undetected cannot die."""
    model = basis.setup.model
    equations, hidden = equations_of(model), set(model.undetected)
    dead = equations.reads(["deaths"]) & set(equations.compartments)
    dying = {flow.source for flow in equations.flows if flow.target in dead}
    if not dying or not hidden or dying & hidden:
        return ""
    entries = [flow for flow in equations.flows if flow.source in hidden and flow.target in dying]
    optional = [
        flow.name
        for flow in entries
        if any(f.source == flow.source and f.target not in hidden | dying for f in equations.flows)
    ]
    return ", ".join(sorted(equations.reads(optional) & set(sweep.names)))


def run_scenarios(basis: Basis, only: Sequence[str] = (), overlay: pd.DataFrame | None = None) -> Results:
    members, capacity = chosen_members(basis, only), basis.study.spec.capacity
    sweep, warnings = sweep_for(basis, members, list(capacity))
    outcomes = outcomes_by_draw(basis, sweep, members)
    negative = outcomes.pop("negative")[:, 0]
    columns: dict[str, Any] = {
        "scenario": [member.name for member in members],
        "about": [member.about for member in members],
        "counterfactual": [member.counterfactual for member in members],
    }
    for name, values in outcomes.items():
        if name == "second_wave":
            columns[name] = np.ma.masked_invalid(values).mean(axis=1).filled(np.nan)
            continue
        for end, row in zip(_ENDS, basis.spread(values.T), strict=True):
            columns[name + end] = (
                [str(shown(basis.setup, PEAK, v)) if np.isfinite(v) else None for v in row] if name in DATES else row
            )
        columns |= {
            f"{name}_difference{end}": row for end, row in zip(_ENDS, basis.spread((values - values[0]).T), strict=True)
        }
    stacked = np.stack(list(outcomes.values()))
    doubts = {
        "The solution is not finite for some values, which were left out, in": np.isnan(stacked).any(axis=(0, 2)),
        "A count goes below zero, so do not rely on": negative,
        "No outcome differs from the baseline in": (stacked == stacked[:, :1]).all(axis=(0, 2))
        & (np.arange(len(members)) > 0),
    }
    for lead, found in doubts.items():
        if found.any():
            warnings.append(f"{lead}: {'; '.join(members[index].name for index in np.flatnonzero(found)[:8])}.")
    if confined := _only_detected_die(basis, sweep):
        warnings.append(
            f"In this model only detected cases die, so a change to {confined} that finds more cases adds "
            "deaths by itself. Judge it by infections."
        )
    drawn = members[:MOST_DRAWN]
    changes = dict(zip((member.name for member in drawn), changes_of(sweep, drawn), strict=True))
    tables = {"scenarios": pd.DataFrame(columns), "scenario_trajectories": course_table(basis, sweep, changes)}
    part = {
        "end": basis.setup.dates[-1],
        "capacity": capacity,
        "outcomes": tables["scenarios"].head(MOST_DRAWN).set_index("scenario").to_dict("index"),
        "warnings": warnings,
    }
    flags = "".join(f" --scenario {shlex.quote(name)}" for name in only)
    return basis.with_part("scenarios", part, tables | ({} if overlay is None else {"overlay": overlay}), flags)
