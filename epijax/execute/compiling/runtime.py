"""The JAX settings that the verbs run under. Only `prepare` changes any for a user's own code."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from threading import Lock

import platformdirs

from epijax._errors import InputError
from epijax.execute.compiling import jax_internals, xla_options
from epijax.execute.compiling.banners import without_banners
from epijax.execute.compiling.cache import Cache

# Unless it is "false", each process, such as a client and a worker, reserves three quarters of the same card.
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
_LEAST_SECONDS = "jax_persistent_cache_min_compile_time_secs"
_CACHE_MEGABYTES = 500
_starting = Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("EPIJAX_CACHE") or platformdirs.user_cache_dir("epijax"))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def prepare() -> None:
    """Set the compiler flags, GPU memory on demand and the compile cache for your own JAX code, unless you have.

    None changes a result. XLA reads the first two once, at the first computation in the process.
    """
    xla_options.add_to_xla_flags()
    with _starting:
        os.environ.setdefault(_PREALLOCATE, "false")

    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        _turn_on_jax_cache()


@contextmanager
def computing() -> Iterator[None]:
    """Compute in double precision, on a device that has it, in this thread and this block only."""
    import jax

    from epijax.execute.compiling.backend import falls_back, local_devices

    with without_banners():
        with _starting:
            _start()
        with jax.enable_x64(True), jax.default_device(local_devices()[0]) if falls_back() else nullcontext():
            yield


@cache
def _start() -> None:
    """Trim the cache, and start XLA if nothing has, so that it takes GPU memory on demand."""
    import jax

    if programs := program_cache():
        programs.trim()
    if not jax_internals.can_add_backend_options() and not jax_internals.has_xla_started():
        xla_options.add_to_xla_flags()
    is_chosen = _PREALLOCATE in os.environ
    os.environ.setdefault(_PREALLOCATE, "false")
    try:
        jax.default_backend()
    finally:
        if not is_chosen:
            del os.environ[_PREALLOCATE]
    xla_options.flags_in_force()  # noted before anything can change them


def program_cache() -> Cache | None:
    """Return the cache of epijax's own programs, or None if the user has turned JAX's caching off."""
    import jax

    most_bytes = _most_cache_bytes()
    return Cache(_programs_folder(), most_bytes) if jax.config.values["jax_enable_compilation_cache"] else None


def _programs_folder() -> Path:
    return cache_folder() / "compiled"


def _turn_on_jax_cache() -> None:
    """Let JAX keep its entries among ours, where one limit holds for both."""
    import jax

    settings = jax.config.values
    # Given a limit of its own, JAX removes entries itself, and fails on any that were written or trimmed otherwise.
    folder = cache_folder() / "jax" if settings["jax_compilation_cache_max_size"] >= 0 else _programs_folder()
    if (programs := program_cache()) is None or not _is_writable(folder):
        return
    programs.trim()
    if not _most_cache_bytes():
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if settings[_LEAST_SECONDS] == 1 and _LEAST_SECONDS.upper() not in os.environ:  # JAX's default
        jax.config.update(_LEAST_SECONDS, 0.1)


def _most_cache_bytes() -> int:
    import jax

    if (asked := jax.config.values["jax_compilation_cache_max_size"]) >= 0:
        return int(asked)
    given = os.environ.get("EPIJAX_CACHE_MB", "").strip() or str(_CACHE_MEGABYTES)
    if not re.fullmatch(r"\d{1,12}(\.\d*)?", given):
        raise InputError(f"EPIJAX_CACHE_MB is {given!r}. Give a number of megabytes, such as 500, or unset it.")
    return int(float(given) * 1e6)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)
