"""What `epijax likelihood` prints."""

import math

from epijax._wording import counted
from epijax.report.pages import CommandPage
from epijax.runs.results import Results
from epijax.runs.summary import LikelihoodSummary


def answer(results: Results[LikelihoodSummary]) -> list[str]:
    summary = results.summary
    label, of = (
        "SYNTHETIC data. " if summary.synthetic else "",
        f"The log likelihood of {counted(summary.counts, 'count')}",
    )
    if not math.isfinite(summary.log_likelihood):
        return [f"{label}{of} is withheld: see the warning."]
    lines = [f"{label}{of} is {summary.log_likelihood:.3f}."]
    if summary.filter and summary.filters:
        lines = [
            f"{label}{of} is {summary.log_likelihood:.2f} (Monte Carlo error {summary.log_likelihood_error:.2g}), from "
            f"{counted(summary.filters, 'filter')} of {counted(summary.filter.particles, 'particle')}."
        ]
    if summary.parameters:
        lines.append(f"It is at {', '.join(f'{name} = {value:g}' for name, value in summary.parameters.items())}.")
    return lines


PART = CommandPage(answer, lambda results: [])
