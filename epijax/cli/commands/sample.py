"""The command `epijax sample`."""

from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, option
from epijax.cli.display import show


def command(**given: Any) -> None:
    """Sample the posterior, and say what the data cannot determine. The same command resumes a broken run."""
    show(epijax.sample(**given))


PART = Command(
    command,
    place=70,
    flags={
        "study": flags.STUDY,
        "chains": flags.CHAINS,
        "draws": flags.DRAWS,
        "method": option(str, "NAME", "By default hmc. Or nuts, or laplace for a quick approximation."),
        "serosurvey": option(list[str], "FILE", "Rows of date, tested, positive, sensitivity, specificity."),
        "survey_size": option(list[int], "N", "Ask what a survey of N people would do. Repeatable.", min=1),
        "checks": flags.CHECKS,
        **flags.DATA_OF_A_REGION,
        **flags.ESTIMATION,
        **flags.NEW_RUN,
    },
)
