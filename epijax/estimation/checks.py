"""The checks that follow an estimate: whether they are wanted, and the saves that keep them from costing it."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from epijax.execute.storage.checkpoint import SECONDS_BETWEEN_SAVES
from epijax.runs.results import ModelResults

_QUICK_SAVE, _SLOW_SAVE = 0.2, 6.0  # seconds. Between these, the pause after a save grows with the time that it took


class Checks:
    def __init__(self, wanted: bool = True, save: Callable[[ModelResults], None] | None = None) -> None:
        self.wanted, self._save, self._next_save = wanted, save, -math.inf

    def before(self, missing: Sequence[str], so_far: Callable[[], ModelResults]) -> None:
        """Save the run as it stands before the work named in `missing`, unless it was saved a moment ago."""
        if self._save and (began := time.monotonic()) > self._next_save:
            warning = (
                f"This run was saved before it had finished, and lacks {_joined(missing)}. "
                "Give the same command again to complete it."
            )
            self._save(_lacking(so_far(), missing, warning))
            slowness = min(max(time.monotonic() - began, _QUICK_SAVE), _SLOW_SAVE) / _QUICK_SAVE
            self._next_save = time.monotonic() + slowness * SECONDS_BETWEEN_SAVES


def skipped(results: ModelResults, missing: Sequence[str]) -> ModelResults:
    """Return the run, saying what --no-checks has left out of it."""
    if not missing:
        results.summary.warnings.append("This run has no long checks, so --no-checks left nothing out.")
        return results
    warning = f"With --no-checks, this run lacks {_joined(missing)}. Repeat it without that flag before you rely on it."
    results = _lacking(results, missing, warning)
    results.summary.repeat += " --no-checks"
    return results


def _lacking(results: ModelResults, missing: Sequence[str], warning: str) -> ModelResults:
    summary = results.summary
    return replace(results, summary=summary.changed(unchecked=list(missing), warnings=[warning, *summary.warnings]))


def _joined(missing: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(missing[:-1]), missing[-1]]))
