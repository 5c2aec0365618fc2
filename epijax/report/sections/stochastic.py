"""What a stochastic run says first, and its sections: the outbreak's size, its end, and the particle filter."""

import numpy as np
import pandas as pd

from epijax._wording import chance, counted, day, number, people, percent
from epijax.infer.estimate import whole_interval
from epijax.model.transitions import SIZE
from epijax.outcomes.names import DYING_OUT, FINAL_SIZE, OVER, QUIET_DAYS
from epijax.report.drawing.blocks import Block, Curve, Figure, Section
from epijax.report.drawing.wording import metrics_in
from epijax.report.sections.course import over_time
from epijax.runs.results import ModelResults
from epijax.runs.summary import Interval, ModelSummary, StochasticSummary

_SELDOM = 0.1
_MOST_BARS = 60
_BULK, _ROOM = 0.9, 4  # the figure of sizes has room for so many times the span of this share of the runs


def sentences(results: ModelResults, part: StochasticSummary) -> list[str]:
    summary, metrics = results.summary, metrics_in(results.summary)
    share = _share_dying_out(summary)
    if FINAL_SIZE not in metrics or share is None:
        return []
    lines = []
    if (over := metrics.get(OVER)) and isinstance(over.value, float):
        lines.append(
            f"The chance that it was over by {day(summary.window.until)} is {chance(over.value)}.{_quiet(results)}"
        )
    small = f", with fewer than {part.major:,} further infections," if part.major else ""
    line = f"The chance that it dies out{small} by {day(summary.window.end)} is {chance(share)}"
    if 0.01 <= share <= 0.99:
        error = np.sqrt(share * (1 - share) / part.runs)
        line += f", give or take {percent(2 * error, 1)} for the limited number of runs"
    lines.append(f"{line}.")
    mean = "" if part.mean_size is None else f" The mean is {number(part.mean_size)}."
    size = f"{metrics[FINAL_SIZE].said(people)} infections"
    if goes_either_way(summary):
        sizes, died_out = (results.tables["runs"][name].to_numpy(float) for name in (SIZE, "died_out"))
        minor, others = (Interval(*whole_interval(sizes[died_out == kind])).said(people) for kind in (1, 0))
        size = f"{minor} infections if it dies out, and {others} if not"
    return [*lines, f"Counting from its first cases, its size by then is {size}.{mean}"]


def goes_either_way(summary: ModelSummary) -> bool:
    """Say whether many runs die out and many take off, so that their median falls in either kind by chance."""
    share = _share_dying_out(summary)
    return share is not None and _SELDOM < share < 1 - _SELDOM


def _share_dying_out(summary: ModelSummary) -> float | None:
    share = summary.metrics[DYING_OUT].value if DYING_OUT in summary.metrics else None
    return share if isinstance(share, float) else None


def _quiet(results: ModelResults) -> str:
    if QUIET_DAYS not in results.summary.metrics:
        return ""
    table = results.tables["quiet_days"]
    if not (row := int(np.argmax(table["quiet_days"] == results.summary.metrics[QUIET_DAYS].value))):
        return ""
    when, days = table[["date", "quiet_days"]].iloc[row]
    return f" If no more cases are reported, that reaches 95% by {day(when)}, after {counted(days, 'day')} without one."


def outcome(results: ModelResults, table: pd.DataFrame) -> Section:
    if "final_size" not in results.tables:
        return Section("", [])
    blocks: list[Block] = [
        "Each run is one way in which the outbreak could go. Where many die out early and the rest take off, the "
        "median describes neither kind well. The size counts every infection, reported or not.",
        _sizes(results.tables["final_size"]),
        over_time(
            results,
            table,
            OVER,
            "The chance that it is over",
            [Curve(OVER, "nobody is infected")],
            "share of runs",
            whole=True,
        ),
    ]
    if (quiet := results.tables.get("quiet_days")) is not None and len(quiet) > 1 and quiet[OVER].max() > 0.05:
        traces = [Curve("chance_over", "over, if no case is reported until then")]
        title = "The chance that it is over, after days with no case"
        shown = quiet[["quiet_days", "chance_over"]]
        blocks.append(
            Figure(
                "quiet_days",
                title,
                shown,
                traces,
                "chance",
                "days since the last report of a case",
                level=(0.95, "95%"),
            )
        )
    return Section("How it ends", blocks)


def _sizes(sizes: pd.DataFrame) -> Figure:
    least = sizes["size"].min()
    kept = sizes[
        sizes["size"] - least <= max(_MOST_BARS, _ROOM * (sizes["size"][sizes["at_most"] >= _BULK].min() - least))
    ]
    width = int(np.ceil((kept["size"].max() - least + 1) / _MOST_BARS))
    middles = least + (kept["size"] - least) // width * width + (width - 1) / 2
    bars = kept["share"].groupby(middles).sum().reset_index()
    title = "The outbreak's size"
    if len(kept) < len(sizes):
        title += f", without the largest {percent(1 - kept['at_most'].max(), 1)} of runs"
    x_label = f"infections, in bins of {width:,}" if width > 1 else "infections"
    return Figure("final_size", title, bars, [Curve("share", "share of runs", "bars")], "share of runs", x_label)


def diagnostics(results: ModelResults, part: StochasticSummary) -> list[Block]:
    summary, steps = results.summary, counted(results.summary.solver.steps_per_day, "step")
    how = (
        "as the study fixes"
        if part.discrete_time
        else f"which leaves an error of {number(summary.solver.error, 1)} in the mean"
    )
    blocks: list[Block] = [f"{counted(part.runs, 'run')} took {steps} a day, {how}."]
    if found := part.filter:
        moves = "" if found.acceptance is None else f" The chains accepted {chance(found.acceptance)} of their moves."
        table = results.tables["filter"][["date", "effective_particles"]]
        traces = [Curve("effective_particles", "the median of the filters", "points")]
        blocks += [
            f"The filter had {counted(found.particles, 'particle')}, and its log likelihood has an sd of "
            f"{number(found.sd, 2)} from one seed to the next.{moves} The predictive check uses runs that were "
            "filtered on the same counts, so it is lenient. A dip in the effective particles marks a count that the "
            "model did not expect.",
            Figure("effective_particles", "Effective particles at each count", table, traces, "particles"),
        ]
    return blocks
