"""XLA's advice to its own developers, kept from the user while a verb computes.

Its alarms about slow compiling and its remarks on a cached program's processor are logged as errors, so only fatal
lines are let through. A real error also reaches Python as an exception.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Lock

from epijax._startup import HAD_XLA_LOG_LEVEL, XLA_LOG_LEVEL

_USUAL, _FATAL = 1, 3  # JAX sets the first when it is imported
_BRIDGE = logging.getLogger("jax._src.xla_bridge")
_lock, _blocks = Lock(), 0


@contextmanager
def without_banners() -> Iterator[None]:
    """The level is the process's, so it is put back when the last block in any thread ends."""
    global _blocks
    if _is_chosen():
        yield
        return
    with _lock:
        _blocks += 1
        _set_level(_FATAL)
        _BRIDGE.addFilter(_is_news)
    try:
        yield
    finally:
        with _lock:
            _blocks -= 1
            if not _blocks:
                _set_level(_USUAL)
                _BRIDGE.removeFilter(_is_news)


def _is_chosen() -> bool:
    """Whether the user has set a level, for XLA or for JAX."""
    import jax

    is_set = HAD_XLA_LOG_LEVEL or os.environ.get(XLA_LOG_LEVEL, str(_USUAL)) != str(_USUAL)
    return is_set or jax.config.values["jax_logging_level"] not in (None, "NOTSET")


def _set_level(level: int) -> None:
    with suppress(ImportError, AttributeError):  # the public way would silence JAX's warnings too
        from jax._src.lib import utils

        utils.absl_set_min_log_level(level)


def _is_news(record: logging.LogRecord) -> bool:
    """A guess that there is an unused accelerator is not. One that fails to start is."""
    return "may be present on this machine" not in record.getMessage()
