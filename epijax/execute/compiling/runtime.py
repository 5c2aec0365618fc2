"""The JAX settings that the verbs run under. Importing epijax changes none of them."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import platformdirs

from epijax._errors import InputError
from epijax.execute.compiling.banners import without_banners
from epijax.execute.compiling.cache import Cache

_CPU_OPTIONS = (
    "xla_cpu_small_while_loop_byte_threshold=1073741824",  # a whole solver loop is one kernel, not one an operation
    "xla_cpu_disable_loop_unrolling",  # or LLVM writes a loop over lanes out as scalars, and cannot vectorise it
)
_EXTRA_OPTIONS = "--xla_backend_extra_options="
_LEAST_SECONDS = "jax_persistent_cache_min_compile_time_secs"
_CACHE_MEGABYTES = 500
_flags_read: str | None = None  # as XLA found them, once it has started


def cache_folder() -> Path:
    return Path(os.environ.get("EPIJAX_CACHE") or platformdirs.user_cache_dir("epijax"))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def prepare() -> None:
    """Set the compiler flags, GPU memory on demand and the compile cache, unless the user has. None changes a result.

    XLA reads the first two once, at the first computation in the process.
    """
    global _flags_read
    flags = os.environ.get("XLA_FLAGS", "")
    if _flags_read is None and (bridge := sys.modules.get("jax._src.xla_bridge")) and bridge.backends_are_initialized():
        _flags_read = flags
    if missing := ",".join(options_missing_from(flags)):
        flags, found = re.subn(_EXTRA_OPTIONS, f"{_EXTRA_OPTIONS}{missing},", flags)
        os.environ["XLA_FLAGS"] = flags if found else f"{flags} {_EXTRA_OPTIONS}{missing}".strip()
    # Or else each process, such as a client and a worker, reserves three quarters of the same card.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

    import jax

    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        _share_cache_with_jax()


def options_missing_from(flags: str) -> list[str]:
    return [option for option in _CPU_OPTIONS if option.partition("=")[0] not in flags]


def flags_in_force() -> str:
    return os.environ.get("XLA_FLAGS", "") if _flags_read is None else _flags_read


def program_cache() -> Cache | None:
    import jax

    settings = jax.config.values
    asked = settings["jax_compilation_cache_max_size"]
    cache = Cache(_programs_folder(), asked if asked >= 0 else _most_cache_bytes())
    return cache if settings["jax_enable_compilation_cache"] else None


def _programs_folder() -> Path:
    return cache_folder() / "compiled"


def _share_cache_with_jax() -> None:
    import jax
    from jax._src import compilation_cache

    settings, folder = jax.config.values, _programs_folder()
    if (cache := program_cache()) is None or not _is_writable(folder):
        return
    cache.trim()
    # JAX's own store writes in place and never replaces an entry, and there is no public way to give it another.
    if usual := getattr(compilation_cache, "get_file_cache", None):
        vars(compilation_cache)["get_file_cache"] = lambda path: (cache, path) if path == str(folder) else usual(path)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if settings[_LEAST_SECONDS] == 1 and _LEAST_SECONDS.upper() not in os.environ:  # JAX's default
        jax.config.update(_LEAST_SECONDS, 0.1)


def _most_cache_bytes() -> int:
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


@contextmanager
def computing() -> Iterator[None]:
    """Double precision, on a device that has it, for this thread and this block only."""
    prepare()
    import jax

    from epijax.execute.compiling.backend import falls_back, local_devices

    with (
        without_banners(),
        jax.enable_x64(True),
        jax.default_device(local_devices()[0]) if falls_back() else nullcontext(),
    ):
        yield
