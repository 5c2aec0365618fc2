"""The section on the mildest schedule of interventions."""

from collections import Counter

import pandas as pd

from epijax._wording import amount, counted, day, number, percent
from epijax.data.time.moments import days_from
from epijax.decisions.control.optimize import Optimum
from epijax.report.analyses import AnalysisReport
from epijax.report.analyses.scenarios import courses
from epijax.report.drawing.blocks import Block, Curve, Figure, Section, Table
from epijax.report.drawing.wording import describe
from epijax.runs.results import ModelResults, Results
from epijax.runs.summary import ByRegion

_VERDICTS = {
    "not_needed": "no intervention is needed",
    "converged": "a schedule was found",
    "not_converged": "a schedule was found but its search did not converge",
    "infeasible": "NO SCHEDULE was found",
}


def sentences(results: ModelResults, part: Optimum) -> list[str]:
    goal = " and ".join(f"{describe(results.summary, name)} under {amount(cap)}" for name, cap in part.cap.items())
    goal += f" until {day(part.end)}" + (f", under “{part.scenario}”" if part.scenario else "")
    if part.status == "not_needed":
        return [f"No intervention is needed to keep {goal}."]
    if part.status == "infeasible":
        return [f"NO SCHEDULE of the allowed interventions was found that can keep {goal}."]
    best, constant = part.plans["optimal"], part.plans["best constant"]
    line = f"A schedule of {', '.join(part.levers)} keeps {goal}, in {percent(best.share)} of the "
    line += "draws" if "draws" in results.tables else "fits"
    cheaper = f", at {percent(best.cost / constant.cost)} of the cost of the best constant policy."
    return [line + (cheaper if constant.share >= part.share and constant.cost else ".")]


def optimal(results: ModelResults, part: Optimum) -> Section:
    schedule = results.tables["schedule"]
    first = schedule["date"].iloc[0].date()
    daily = schedule.set_index("date").reindex(days_from(first, (part.end - first).days + 1).rename("date")).ffill()
    traces = [Curve(name, name, "line", colour) for colour, name in enumerate(part.levers)]
    levers = [
        (
            name,
            ", ".join(lever.parameter),
            *(f"{key} {number(size)}" for key in ("set", "scale", "add") if (size := getattr(lever, key)) is not None),
            number(lever.cost),
        )
        for name, lever in part.levers.items()
    ]
    plans = [(name, number(plan.cost), percent(plan.share)) for name, plan in part.plans.items()]
    title = "The strongest policy, which fails" if part.status == "infeasible" else "The schedule"
    blocks: list[Block] = [
        *sentences(results, part),
        f"Policy may change every {part.every} days, by up to {percent(part.most_change)} of a lever's range. "
        "Cost is the mean of the weighted squared strengths. Nothing is asked after the last day, so a schedule may "
        "let go shortly before it.",
        Table(pd.DataFrame(levers, columns=["Lever", "Acts on", "At full strength", "Weight"])),
        Table(pd.DataFrame(plans, columns=["Policy", "Cost", "Runs under the cap"])),
        Figure("optimal_schedule", title, daily.reset_index(), traces, "strength, from 0 to 1"),
        *courses(results, results.tables["schedule_trajectories"], "optimal", part.cap, "cap"),
    ]
    return Section("The mildest interventions", blocks)


def regions_sentences(results: Results, part: ByRegion) -> list[str]:
    counts = Counter(each.status for each in part.each(Optimum).values())
    told = ", ".join(f"{words} in {counts[status]:,}" for status, words in _VERDICTS.items() if counts[status])
    return [f"To meet the caps in {counted(len(part.regions), 'region')}, {told}. The schedules are in schedule.csv."]


def regions_section(results: Results, part: ByRegion) -> Section:
    rows = [
        (
            region,
            ", ".join(f"{name} {amount(cap)}" for name, cap in each.cap.items()),
            _VERDICTS[each.status],
            percent(each.plans["no intervention"].share),
            percent((best := list(each.plans.values())[-1]).share),
            number(best.cost),
        )
        for region, each in part.each(Optimum).items()
    ]
    columns = ["Region", "Caps", "Result", "Under the cap with no intervention", "With the schedule", "Cost"]
    about = "Each region has a schedule of its own. Cost is the mean of the weighted squared strengths."
    return Section("The mildest interventions", [about, Table(pd.DataFrame(rows, columns=columns))])


PART = AnalysisReport(
    Optimum,
    "the schedule",
    sentences,
    {"the mildest interventions": optimal},
    place=20,
    by_region=AnalysisReport(ByRegion, "the schedules", regions_sentences, {"the schedules": regions_section}),
)
