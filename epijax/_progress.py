"""Long steps announce themselves here; whoever listens decides how to show them."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
Listener = Callable[[str, float | None], AbstractContextManager[Advance]]

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


@contextmanager
def step(description: str, total: float | None = None) -> Iterator[Advance]:
    """Mark a long step. Call what it yields with each amount of `total` that gets done."""
    listener = _listener.get()
    if listener is None:
        yield lambda amount: None
    else:
        with listener(description, total) as advance:
            yield advance


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
