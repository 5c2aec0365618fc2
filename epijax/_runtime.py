"""The JAX settings that the verbs run under. Importing epijax changes none of them."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

# Lets XLA compile a whole solver loop as one CPU kernel, where it would dispatch each operation.
_WHOLE_LOOPS = "xla_cpu_small_while_loop_byte_threshold=1073741824"
_EXTRA_OPTIONS = "--xla_backend_extra_options="


def cache_folder() -> Path:
    return Path(os.environ.get("EPIJAX_CACHE") or platformdirs.user_cache_dir("epijax"))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def prepare() -> None:
    """Set the compiler flag and the compile cache, unless the user has. Neither changes a result.

    XLA reads the flag once, at the first computation in the process.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if _WHOLE_LOOPS.partition("=")[0] not in flags:
        flags, found = re.subn(_EXTRA_OPTIONS, f"{_EXTRA_OPTIONS}{_WHOLE_LOOPS},", flags)
        os.environ["XLA_FLAGS"] = flags if found else f"{flags} {_EXTRA_OPTIONS}{_WHOLE_LOOPS}".strip()

    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None and _is_writable(cache_folder() / "compiled"):
        jax.config.update("jax_compilation_cache_dir", str(cache_folder() / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


@contextmanager
def computing() -> Iterator[None]:
    """Double precision for this thread and this block only."""
    prepare()
    import jax

    with jax.enable_x64(True):
        yield
