"""The solver's scheme as a C loop: the floor that compiled JAX is measured against."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.rivals.task import Task

STATES = (*"SEIPHRD", "confirmed")


@cache
def _library(lanes: int) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        built, source = Path(folder) / "sipherd.so", Path(__file__).with_name("sipherd.c")
        # The compiler's own vectoriser packs the states, which is slower than leaving them scalar.
        flags = ["-O3", "-march=native", "-ffp-contract=fast", "-fno-tree-vectorize", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, f"-DLANES={lanes}", source, "-o", built], check=True)
        return ctypes.CDLL(str(built))


def solver(task: Task, numbers: np.ndarray, steps: int, lanes: int = 1) -> Callable[[], np.ndarray]:
    """A call that solves each row of `numbers`, giving [group, day, state, lane]."""
    days, library = task.slots.shape[1] - 1, _library(lanes)
    grouped = np.ascontiguousarray(numbers.reshape(-1, lanes, numbers.shape[1]).transpose(0, 2, 1))
    out = np.empty((len(grouped), days + 1, len(STATES), lanes))

    def solve() -> np.ndarray:
        sizes = map(ctypes.c_long, (len(grouped), numbers.shape[1], days, steps))
        library.solve_many(*sizes, *(ctypes.c_void_p(a.ctypes.data) for a in (task.slots, task.given, grouped, out)))
        return out

    return solve
