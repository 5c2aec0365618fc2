"""The command `epijax compare`."""

from pathlib import Path

import epijax
from epijax.cli.command import Command, argument


def command(runs: list[Path]) -> None:
    """Rank posteriors by PSIS-LOO, or fits by AIC."""
    table = epijax.compare(*runs)
    print(table.to_string(float_format="{:.1f}".format, formatters={"weight": "{:.2f}".format}))
    if "aic" in table:
        print("\nThe lowest AIC is the best. A difference under about 2 settles nothing.")
    else:
        print("\nA difference under twice its standard error, or with unreliable counts, settles nothing.")


PART = Command(command, place=80, flags={"runs": argument(list[Path], "RUN...", "Posteriors, or fits by likelihood.")})
