"""The arrays that a long run goes on from after a kill."""

import io
import zipfile
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from epijax._progress import step
from epijax.execute.storage import disk

CHECKPOINT = "checkpoint.npz"
SECONDS_BETWEEN_SAVES = 2
State = TypeVar("State")


class Checkpoint:
    """The saved state of a run in its folder. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None = None) -> None:
        self._path = folder / CHECKPOINT if folder else None
        self.warnings: list[str] = []

    def save(self, arrays: Mapping[str, ArrayLike]) -> None:
        if self._path:
            np.savez(content := io.BytesIO(), **arrays)  # type: ignore[arg-type]
            disk.write_atomically(self._path, content.getvalue())

    def resumed(self, read: Callable[[dict[str, np.ndarray]], State | None]) -> State | None:
        """Return what `read` makes of the arrays. If that is nothing, they are kept from being written over."""
        if self._path is None or not disk.exists(self._path):
            return None
        try:
            with np.load(io.BytesIO(disk.read(self._path))) as saved:
                if (state := read(dict(saved))) is not None:
                    return state
        except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
            pass
        kept = next(path for n in count(1) if not (path := self._path.with_name(f"checkpoint-{n}.npz")).exists())
        fault = "The checkpoint is damaged or from another version of the sampler, and cannot be resumed"
        with step(f"{fault}: starting again"):
            disk.write_atomically(kept, disk.read(self._path))
            disk.remove(self._path)
        self.warnings.append(f"{fault}. It is kept as {kept.name}, and sampling started again.")
        return None
