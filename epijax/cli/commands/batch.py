"""The command `epijax batch`."""

from typing import Any

import epijax
from epijax.cli import flags
from epijax.cli.command import Command, option, switch
from epijax.cli.display import show


def command(**given: Any) -> None:
    """Run one study on every region. The same command resumes a broken run."""
    show(epijax.batch(**given))


PART = Command(
    command,
    place=120,
    flags={
        "study": flags.STUDY,
        "method": option(str, "NAME", "fit, least-squares, likelihood, laplace or sample.", default="fit"),
        "intervals": switch("--intervals", "Give each fitted row its 95% intervals."),
        "scheduler": option(str, "ADDRESS", "Run on this Dask cluster."),
        "wait": option(float, "SECONDS", "How long the cluster may have no workers, or all paused. By default, 120."),
        "full": option(list[str], "REGION", "Also write its whole run. Repeatable."),
        "memory": option(float, "GB", "For the chunks being worked on.", default=2.0),
        "starts": flags.STARTS,
        "chains": flags.CHAINS,
        "draws": flags.DRAWS,
        **flags.DATA_OF_REGIONS,
        **flags.ESTIMATION,
        **flags.NEW_RUN,
    },
)
