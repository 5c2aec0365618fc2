"""How far a long step is, and how long the rest will take."""

import sys
from collections import deque
from functools import cache
from time import monotonic

_LEAST_SECONDS = 1.0  # of plain work, from which a rate is told
_MOST_SECONDS = 120.0  # of recent work that it rests on, as later work may be slower or quicker


class Compilations:
    """A count of the programs that JAX has compiled since it was first asked for."""

    def __init__(self) -> None:
        from jax import monitoring

        self.count = 0
        monitoring.register_event_duration_secs_listener(self._count_event)

    def _count_event(self, event: str, duration_secs: float, **_: str | int) -> None:
        self.count += "/compile/" in event


_compilations = cache(Compilations)


def _compiled_so_far() -> int:
    return _compilations().count if "jax" in sys.modules else 0  # reading data must not wait for its import


class Pace:
    """The rate is that of recent work in which nothing was compiled. The first piece, which starts up, never counts."""

    def __init__(self, total: float) -> None:
        self._total, self._done, self._compiled = total, 0.0, _compiled_so_far()
        self._begun = self._last = monotonic()
        self._recent: deque[tuple[float, float]] = deque()
        self._seconds = self._amount = 0.0  # their sums

    def advance(self, amount: float) -> None:
        now, compiled = monotonic(), _compiled_so_far()
        if self._done and compiled == self._compiled:
            self._recent.append((now - self._last, amount))
            self._seconds, self._amount = self._seconds + now - self._last, self._amount + amount
            while self._seconds - self._recent[0][0] > _MOST_SECONDS:
                seconds, old = self._recent.popleft()
                self._seconds, self._amount = self._seconds - seconds, self._amount - old
        self._done, self._last, self._compiled = self._done + amount, now, compiled

    @property
    def elapsed(self) -> float:
        return self._last - self._begun

    @property
    def is_done(self) -> bool:
        return self._done >= self._total * (1 - 1e-9)

    @property
    def seconds_left(self) -> float | None:
        if self._seconds < _LEAST_SECONDS or self._amount <= 0 or self.is_done:
            return None
        return (self._total - self._done) * self._seconds / self._amount

    def __str__(self) -> str:
        share, left = f"{min(self._done / self._total, 1):.0%}", self.seconds_left
        return share if left is None else f"{share}, about {_roughly(left)} left"


def _roughly(seconds: float) -> str:
    if seconds < 57.5:
        return f"{max(5, 5 * round(seconds / 5))} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
