"""A run's results while its checks are still adding to them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from epijax._errors import optional
from epijax.estimation.describing.course import Course
from epijax.estimation.describing.predictive import spans_of
from epijax.observe.likelihood import Likelihood
from epijax.runs.results import ModelResults
from epijax.runs.storage.netcdf import Groups, netcdf
from epijax.runs.summary import Interval, ModelSummary


@dataclass(frozen=True)
class Draft:
    results: ModelResults
    course: Course
    data_warnings: Sequence[str]
    lapses: list[str]  # a warning for each piece of optional work that failed
    posterior: Groups = field(default_factory=dict)  # the content of posterior.nc, if there is to be one

    @property
    def summary(self) -> ModelSummary:
        return self.results.summary

    def copied(self) -> "Draft":
        """Return a copy that can be finished and saved, while this one goes on."""
        summary = self.summary.changed(warnings=list(self.summary.warnings))
        results = replace(self.results, summary=summary, files=dict(self.results.files))
        return replace(self, results=results, lapses=list(self.lapses))

    def write_posterior(self, likelihood: Likelihood) -> None:
        observed = {"observed_data": {counts.name: counts.exact for counts in likelihood.counts}}
        with optional("Writing posterior.nc", self.lapses):
            self.results.files["posterior.nc"] = netcdf(
                self.posterior | observed, spans_of(self.course.setup, likelihood)
            )

    def withhold_the_answer(self, reason: str) -> None:
        """Leave the run with no headline figures, as they would mislead. Its tables stay, to show the cause."""
        self.summary.status, self.summary.no_answer = "not_converged", reason
        self.summary.metrics = dict.fromkeys(self.summary.metrics, Interval(None))
