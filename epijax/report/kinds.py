"""What the report says differently of each kind of run. `kind_of` is the one place that asks which a run is."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from epijax._wording import counted, number
from epijax.outcomes.names import GROWTH
from epijax.report.drawing.blocks import Block, Section
from epijax.report.drawing.wording import metrics_in
from epijax.report.sections import course, findings, growth, stochastic
from epijax.runs.results import ModelResults
from epijax.runs.summary import ModelSummary, ParameterEstimate, StochasticSummary

DailySection = Callable[[ModelResults, pd.DataFrame], Section]  # from the run and its `course.daily_table`


@dataclass(frozen=True)
class RunKind:
    """A run of differential equations. Each other kind overrides what it says differently."""

    summary: ModelSummary

    def name_of_simulation(self) -> str:
        return "A simulation"

    def name_of_estimate(self) -> str:
        return "fit" if self.summary.command == "fit" else "posterior"

    def score(self) -> str:
        """Say how well the model fits, in a clause that follows "converged"."""
        if self.summary.log_likelihood is not None:
            return self._log_likelihood()
        return f", at a cost of {number(self.summary.cost)}" if self.summary.command == "fit" else ""

    def findings(self, results: ModelResults) -> list[str]:
        """Return the headline's sentences on what the run found."""
        reproduction = findings.r0_and_rt(results) or self._in_place_of_r0()
        return [*findings.so_far(self.summary), *reproduction, *growth.doubts(self.summary), *self._final_totals()]

    def sections_before_the_fit(self) -> dict[str, DailySection]:
        return {}

    def sections_after_the_fit(self) -> dict[str, DailySection]:
        return {"the compartments": course.undetected, "transmission": course.reproduction}

    def listed_parameters(self) -> dict[str, ParameterEstimate]:
        return self.summary.parameters

    def about_draws(self, count: int) -> str:
        return f"The bootstrap refitted {count:,} sets of redrawn data."

    def about_the_solver(self, results: ModelResults) -> list[Block]:
        solver = self.summary.solver
        steps = counted(solver.steps_per_day, "step")
        how = f"was the implicit {solver.method}" if solver.method else f"took {steps} a day"
        return [f"The solver {how}; its error is {number(solver.error, 1)}."]

    def compares_means(self) -> bool:
        """Say whether the headline compares scenarios by their means, and not by their medians."""
        return False

    def _log_likelihood(self, error: str = "") -> str:
        aic = "" if self.summary.aic is None else f" and an AIC of {self.summary.aic:,.1f}"
        return f", with a log likelihood of {self.summary.log_likelihood:,.1f}{error}{aic}"

    def _in_place_of_r0(self) -> list[str]:
        return findings.r0_withheld(self.summary)

    def _final_totals(self) -> list[str]:
        return findings.final_totals(self.summary)


@dataclass(frozen=True)
class SmoothRun(RunKind):
    """An estimate in which some parameters are smooth walks."""

    walks: list[str]

    def score(self) -> str:
        return ""  # its cost depends on its roughness, and compares with no other

    def listed_parameters(self) -> dict[str, ParameterEstimate]:
        """Leave out a walk's points, and the weekday contrasts beside it, which are seen in figures."""
        return {
            label: found
            for label, found in self.summary.parameters.items()
            if label.partition("[")[0] not in self.walks and not label.startswith("weekday_")
        }

    def about_draws(self, count: int) -> str:
        return f"There are {count:,} draws."


class GrowthRun(SmoothRun):
    """A smooth run with a growth rate, such as the study `outbreak`. It answers whether the outbreak is growing."""

    def findings(self, results: ModelResults) -> list[str]:
        return growth.sentences(results)

    def sections_before_the_fit(self) -> dict[str, DailySection]:
        return {"growth": growth.course}

    def sections_after_the_fit(self) -> dict[str, DailySection]:
        return {}


@dataclass(frozen=True)
class StochasticRun(RunKind):
    """Many runs in whole people."""

    part: StochasticSummary

    def name_of_simulation(self) -> str:
        return counted(self.part.runs, "stochastic run")

    def name_of_estimate(self) -> str:
        return f"stochastic {super().name_of_estimate()}"

    def score(self) -> str:
        if self.summary.log_likelihood is None:
            return ""
        found = self.part.filter
        return self._log_likelihood(f" (Monte Carlo error {number(found.standard_error, 1)})" if found else "")

    def findings(self, results: ModelResults) -> list[str]:
        return [*stochastic.sentences(results, self.part), *super().findings(results)]

    def sections_before_the_fit(self) -> dict[str, DailySection]:
        return {"how it ends": stochastic.outcome}

    def about_the_solver(self, results: ModelResults) -> list[Block]:
        return stochastic.diagnostics(results, self.part)

    def compares_means(self) -> bool:
        return self.part.mean_size is not None

    def _in_place_of_r0(self) -> list[str]:
        if self.summary.window.until and (rt := metrics_in(self.summary).get("rt")):
            return [f"On the last day of data Rt was {rt.said()}."]
        return super()._in_place_of_r0()

    def _final_totals(self) -> list[str]:
        return [] if stochastic.goes_either_way(self.summary) else super()._final_totals()


def kind_of(summary: ModelSummary) -> RunKind:
    if summary.stochastic:
        return StochasticRun(summary, summary.stochastic)
    if summary.walks:
        return (GrowthRun if GROWTH in summary.metrics else SmoothRun)(summary, summary.walks)
    return RunKind(summary)
