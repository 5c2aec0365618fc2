"""The verb that scores one set of values."""

from collections.abc import Mapping, Sequence
from datetime import date

from epijax.api.opening import StudyLike, open_region
from epijax.api.run import Run
from epijax.estimation.likelihood import likelihood_results
from epijax.execute.compiling.runtime import computing
from epijax.study.files.disease import Moments
from epijax.study.files.options import Data, Options


def likelihood(
    study: StudyLike,
    *,
    set: Mapping[str, object] | None = None,
    data: Data = None,
    region: str | None = None,
    population: float | None = None,
    start: date | str | int | None = None,
    until: date | str | int | None = None,
    columns: Mapping[str, str] | None = None,
    reading: Mapping[str, object] | None = None,
    disease: str | None = None,
    generation_time: Moments | None = None,
    delay: Moments | None = None,
    keep: str | Sequence[str] | None = None,
    stochastic: bool = False,
    particles: int | None = None,
    seed: int | None = None,
) -> Run:
    """Give the log likelihood of the data at the study's stated values. Nothing is fitted, projected or written.

    The run's `summary` has `log_likelihood`, and its Monte Carlo standard error as `log_likelihood_error`.

    Args:
        set: Values in place of the study's, as in `simulate`, or of its noise, as `{"noise_confirmed": 0.1}`.
        stochastic: Let the model move by chance, and estimate the likelihood with a particle filter.
        particles: How many the filter has. By default, 1,024.

    The other arguments are those of `fit`.
    """
    opened, dataset = open_region(study, Options.from_arguments(locals()))
    with computing():
        return Run(likelihood_results(opened, dataset, set or {}))
