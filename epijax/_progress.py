"""Long steps announce themselves here; whoever listens decides how to show them."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
Listener = Callable[[str, float | None], AbstractContextManager[Advance]]

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


def unseen(amount: float) -> None:
    """Advance a step that nobody is shown."""


@contextmanager
def step(description: str, total: float | None = None) -> Iterator[Advance]:
    """Mark a long step. Call what it yields with each amount of `total` that gets done."""
    listener = _listener.get()
    if listener is None:
        yield unseen
    else:
        with listener(description, total) as advance:
            yield advance


def tell(news: str) -> None:
    """Pass on a finding that should not wait for the run's end. To a listener it is a step with nothing to do."""
    with step(news, 0):
        pass


def in_shares(advance: Advance, amount: float) -> Advance:
    """Return an `advance` for one part of a step, which takes shares of that part's `amount`."""
    return lambda share: advance(share * amount)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
