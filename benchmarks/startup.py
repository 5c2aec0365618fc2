"""Whole commands, from the shell prompt to the report. A cached one is the median of three."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row, duration, timed
from epijax.execute.compiling.runtime import cache_folder

# The most for a cached command and for a cold one, in imports.
_TARGETS = {"fit sipherd-usa": (3, 7), "sample sipherd-usa": (7, None), "demo": (None, None)}


def command_time(*arguments: str, cache: Path) -> float:
    """Seconds for one command, with the compile cache in `cache` and the data where they already are."""
    environment = os.environ | {"EPIJAX_CACHE": str(cache)}
    environment.setdefault("EPIJAX_DATA", str(cache_folder() / "data"))
    command = [sys.executable, "-m", "epijax", *arguments]
    return timed(lambda: subprocess.run(command, env=environment, cwd=cache, check=True, capture_output=True))[0]


def import_time() -> float:
    return timed(lambda: subprocess.run([sys.executable, "-c", "import jax, pandas"], check=True))[0]


def over_import(*arguments: str, cache: Path) -> tuple[float, float]:
    """Seconds for the command, and for the import, timed just before and after since the machine's speed drifts."""
    before, seconds = [import_time(), import_time()], command_time(*arguments, cache=cache)
    return seconds, statistics.median([*before, import_time(), import_time()])


def rows() -> Iterator[Row]:
    import_time()
    for command, targets in _TARGETS.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, *again = (over_import(*command.split(), cache=Path(cache)) for _ in range(4))
        cached = sorted(again, key=lambda times: times[0] / times[1])[1]
        for state, (seconds, unit), target in zip(("cached", "cold"), (cached, cold), targets, strict=True):
            against = f"`import jax, pandas`, {duration(unit)}"
            yield Row(f"`epijax {command}`, {state}", duration(seconds), against, seconds / unit, at_most=target)
