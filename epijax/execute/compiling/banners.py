"""XLA's advice to its own developers, kept from the user while a verb computes.

Its alarms about slow compiling and its remarks on a cached program's processor are logged as errors, so only fatal
lines are let through. A real error also reaches Python as an exception.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

from epijax._startup import HAD_XLA_LOG_LEVEL, XLA_LOG_LEVEL
from epijax.execute.compiling.jax_internals import BACKEND_LOGGER, set_xla_log_level

_USUAL, _FATAL = 1, 3  # JAX sets the first when it is imported
_BRIDGE = logging.getLogger(BACKEND_LOGGER)
_lock = Lock()
_blocks = 0


@contextmanager
def without_banners() -> Iterator[None]:
    """Silence XLA. The level is the process's, so it is put back when the last block in any thread ends."""
    global _blocks
    if _is_chosen():
        yield
        return
    with _lock:
        _blocks += 1
        set_xla_log_level(_FATAL)
        _BRIDGE.addFilter(_is_worth_showing)
    try:
        yield
    finally:
        with _lock:
            _blocks -= 1
            if not _blocks:
                set_xla_log_level(_USUAL)
                _BRIDGE.removeFilter(_is_worth_showing)


def _is_chosen() -> bool:
    """Return whether the user has set a level, for XLA or for JAX."""
    import jax

    is_set = HAD_XLA_LOG_LEVEL or os.environ.get(XLA_LOG_LEVEL, str(_USUAL)) != str(_USUAL)
    return is_set or jax.config.values["jax_logging_level"] not in (None, "NOTSET")


def _is_worth_showing(record: logging.LogRecord) -> bool:
    """Hide JAX's guess that there is an unused accelerator, but not that one failed to start."""
    return "may be present on this machine" not in record.getMessage()
