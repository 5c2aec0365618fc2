"""A study's levers and caps, turned into the mildest schedule for a run."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._progress import step
from epijax._record import Day, Real, Record
from epijax._wording import counted, percent
from epijax.data.series import NEW
from epijax.decisions.baseline import Baseline
from epijax.decisions.changes import TRANSMISSION, Change, first_day
from epijax.decisions.control.easing import eased
from epijax.decisions.control.schedule import Control, InterventionPlan, Lever, lever_changes
from epijax.decisions.scenarios.experiment import Experiment, capacity_of, experiment_of, frame_of
from epijax.decisions.scenarios.members import ScenarioMember, changeable, chosen_members
from epijax.decisions.scenarios.solutions import RegionSolutions, course_of
from epijax.decisions.totals import reported_totals
from epijax.infer.estimate import Draws
from epijax.outcomes.future import watched
from epijax.runs.analyses import Finding
from epijax.runs.summary import Analysis
from epijax.study.files.decision_schema import LeverSpec

_USUAL_LEVERS = {"distancing": LeverSpec(parameter=[TRANSMISSION], scale=0.2)}
_MOST_CHOICES = 400
_NO_CHANGE = ScenarioMember("", "", (), False)


class LeverSummary(Record):
    parameter: list[str]
    set: float | None = None
    scale: float | None = None
    add: float | None = None
    cost: float


class Policy(Record):
    cost: Real
    share: Real


class Optimum(Analysis):
    verb = "optimize"
    study_tables = ("optimize", "scenarios", "capacity")

    share: float
    scenario: str | None
    every: int
    most_change: float
    status: str
    cap: dict[str, float]
    end: Day
    levers: dict[str, LeverSummary]
    plans: dict[str, Policy]


def _caps(baseline: Baseline) -> tuple[dict[str, float], list[str]]:
    spec, totals = baseline.setup.spec, baseline.setup.totals
    if not spec.optimize.cap and (daily := capacity_of(baseline.setup).keys() - spec.capacity.keys()):
        raise InputError(
            f"The capacity of {min(daily).removeprefix(NEW)} is by the day, and a cap on it would be on its total. "
            "Give --cap, for that total or for an output that is its flow."
        )
    if caps := spec.optimize.cap or spec.capacity:
        return caps, []
    name = next((name for name in watched(baseline.setup.model, totals) if name not in totals), None)
    if name is None or not baseline.setup.today:
        raise InputError("Nothing says what to keep down. Give a cap, as in --cap deaths=5000.")
    so_far = experiment_of(baseline, [_NO_CHANGE], frame_of(baseline, ())).accurate()
    cap = (
        1.5
        * baseline.estimate.interval(baseline.series(so_far.projection)[name][:, : baseline.setup.today + 1])[0].max()
    )
    return {name: cap}, [
        f"No cap was given, so {name} is kept under 1.5 times its highest so far. Set your own with --cap."
    ]


def control_for(baseline: Baseline, caps: dict[str, float], specs: dict[str, LeverSpec]) -> tuple[Control, Experiment]:
    """Return the problem of control, and the experiment whose first member is what holds with no intervention."""
    spec = baseline.setup.spec.optimize
    days, first = baseline.setup.days, int(max(baseline.setup.today + 1, baseline.estimate.dynamics.fixed_until))
    with baseline.setup.study.at("optimize"):
        levers = tuple(
            Lever(changeable(baseline, s.parameter), s.operation, getattr(s, s.operation)) for s in specs.values()
        )
        members = chosen_members(baseline, [spec.scenario])[1:] if spec.scenario else [_NO_CHANGE]
        if len(members) > 1:
            raise InputError(f"{spec.scenario} is a grid of scenarios. Name a single one.")
        starts, day = np.arange(first, days, spec.every), np.arange(days + 1)
        if not 0 < len(starts) * len(levers) <= _MOST_CHOICES:
            raise InputError(
                f"That makes {len(starts) * len(levers)} choices, not 1 to {_MOST_CHOICES}. Change --every or --days."
            )
        full = members[0]._replace(
            changes=(*members[0].changes, *(Change(*lever, 1.0 * (day >= first)) for lever in levers))
        )
        experiment = experiment_of(baseline, [*members, full], frame_of(baseline, list(caps))).accurate()
    projection = experiment.projection
    periods = 1.0 * (np.searchsorted(starts, day, "right") - 1 == np.arange(len(starts))[:, None])
    # A running total is highest at the end, so that day alone needs watching.
    limits = [
        np.where(day >= (days if name in baseline.setup.totals else first), caps.get(name, np.inf), np.inf)
        for name in projection.wanted
    ]
    prices = np.array([lever.cost for lever in specs.values()])
    base = experiment.changes()[0]
    offsets = np.zeros((baseline.sets.size, len(projection.wanted)))
    drawn = baseline.estimate.drawn
    for name, total in reported_totals(baseline.setup, baseline.series(projection)).items():
        if name in caps:
            own = baseline.series(projection, base)[name][:, -1]
            offsets[:, projection.wanted.index(name)] = total.shifted(own, first_day(base)) - own
    given = (projection, baseline.sets.rows(drawn), offsets[drawn], base, levers, prices, periods, np.array(limits))
    return Control(*given, spec.share, spec.most_change), experiment


def run_optimize(baseline: Baseline) -> Finding:
    spec = baseline.setup.spec.optimize
    caps, warnings = _caps(baseline)
    levers = spec.levers or _USUAL_LEVERS
    with step("Searching for the mildest schedule"):
        control, experiment = control_for(baseline, caps, levers)
        faults, is_smooth = experiment.warnings, baseline.estimate.kind != Draws.RUNS
        constant = best = nothing = control.plan(np.zeros((len(levers), len(control.periods))))
        if not control.meets(nothing):
            constant = control.constant(is_smooth)
            best = control.schedule(constant) if is_smooth else eased(control, constant)
    status = _status(control, nothing, best)
    if status == "infeasible":
        faults.append(
            f"No schedule was found that can meet the cap: the strongest policy allowed meets it in "
            f"{percent(best.share)} of the draws. Raise the cap, add or strengthen a lever, or allow larger changes."
        )
    elif status == "not_converged":
        faults.append("The search for a schedule did not converge. This one meets the cap, but a milder one may exist.")
    elif status == "converged" and not is_smooth:
        faults.append(
            f"The schedule was eased until {counted(control.draws.size, 'stochastic run')} only just met the cap. "
            "Other runs may meet it a little less often, and a schedule of another shape may be milder."
        )
    plans = {"no intervention": nothing, "best constant": constant, "optimal": best}
    if status in ("infeasible", "not_needed"):
        plans = {"no intervention": nothing} | ({"strongest": best} if status == "infeasible" else {})
    dates = baseline.setup.dates[control.periods.argmax(axis=1)]
    tables = {
        "schedule": pd.DataFrame({"date": dates, **dict(zip(levers, best.strengths, strict=True))}),
        "schedule_trajectories": _courses(control, experiment, plans),
    }
    part = Optimum(
        **spec.model_dump(include={"share", "every", "most_change", "scenario"}),
        status=status,
        cap=caps,
        end=baseline.setup.dates[-1].date(),
        levers={name: LeverSummary(**lever.model_dump(exclude_none=True)) for name, lever in levers.items()},
        plans={name: Policy(cost=plan.cost, share=plan.share) for name, plan in plans.items()},
        warnings=warnings + faults,
    )
    return Finding(part.verb, part, tables)


def _courses(control: Control, experiment: Experiment, plans: dict[str, InterventionPlan]) -> pd.DataFrame:
    usual = experiment.members[0]
    members = [
        usual._replace(
            name=name, changes=(*usual.changes, *lever_changes(control.levers, plan.strengths, control.periods))
        )
        for name, plan in plans.items()
    ]
    solutions = RegionSolutions(replace(experiment, members=[_NO_CHANGE, *members]))
    courses = (
        course_of(experiment.frame, name, solutions.drawn(at, solutions.shown(at))) for at, name in enumerate(plans, 1)
    )
    return pd.concat(courses, ignore_index=True)


def _status(control: Control, nothing: InterventionPlan, best: InterventionPlan) -> str:
    if control.meets(nothing):
        return "not_needed"
    return "infeasible" if not control.meets(best) else "converged" if best.converged else "not_converged"
