"""Timing, and the table that every suite fills."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from epijax.execute.compiling.runtime import cache_folder


class Row(NamedTuple):
    what: str
    ours: str
    peer: str = ""
    ratio: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    def cells(self) -> list[str]:
        if self.ratio is None:
            return [self.what, self.ours, self.peer, "", ""]
        ends = {"≥": self.at_least, "≤": self.at_most}
        target = " and ".join(f"{sign} {end:g}" for sign, end in ends.items() if end is not None)
        is_met = (self.at_least is None or self.ratio >= self.at_least) and (
            self.at_most is None or self.ratio <= self.at_most
        )
        target += f", {'met' if is_met else 'MISSED'}" * bool(target)
        return [self.what, self.ours, self.peer, f"{self.ratio:.3g}", target]


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def fastest(work: Callable[[], Any], repeats: int = 7) -> float:
    """Seconds for the quickest of several calls, after one to warm up."""
    work()
    return min(timed(work)[0] for _ in range(repeats))


def duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{float(f'{seconds / size:.3g}'):g} {unit}"


def in_its_own_environment(
    package: str, script: str, given: dict, made_with: str | None = None, **variables: str
) -> Any:
    """Run a rival's script, JSON in and out, where it has the versions that it needs."""
    if not (python := cache_folder() / package / "bin" / "python").exists():
        subprocess.run([made_with or sys.executable, "-m", "venv", python.parent.parent], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", package], check=True, capture_output=True)
    text, command = json.dumps(given, default=np.ndarray.tolist), [python, Path(__file__).parent / "rivals" / script]
    return json.loads(
        subprocess.run(
            command, env=os.environ | variables, input=text, text=True, check=True, stdout=subprocess.PIPE
        ).stdout
    )


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Hold every thread of this process, and its children, to `count` cores. Linux only; else no limit."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)

    def hold(cores: set[int]) -> None:
        for thread in os.listdir("/proc/self/task"):  # noqa: PTH208
            try:
                os.sched_setaffinity(int(thread), cores)
            except ProcessLookupError:
                continue

    hold(set(sorted(allowed)[:count]))
    try:
        with threadpool_limits(count):  # or BLAS's threads spin while they wait for each other
            yield
    finally:
        hold(allowed)
