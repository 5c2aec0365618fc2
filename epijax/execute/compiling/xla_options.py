"""The XLA options that make a program fast on a CPU, given to one program or, through `XLA_FLAGS`, to a process."""

import logging
import os
import re
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from epijax.execute.compiling import jax_internals

if TYPE_CHECKING:
    from jax.stages import Compiled, Lowered

_COMPILER_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,  # where there is AVX-512
    # The work is spread over the cores by rows, and each row's arrays are too small to share out again.
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    # What the second pass moves out of a loop becomes a kernel to compile. LLVM moves it anyway.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,while-loop-invariant-code-motion",
}
_BACKEND_OPTIONS = (  # which JAX's `compiler_options` cannot carry
    "xla_cpu_small_while_loop_byte_threshold=1073741824",  # a whole solver loop is one kernel, not one an operation
    "xla_cpu_disable_loop_unrolling",  # or LLVM writes a loop over lanes out as scalars, and cannot vectorise it
)
_BACKEND_FLAG = "--xla_backend_extra_options="
_rejected: set[str] = set()


def compiled_for_cpu(lowered: "Lowered") -> "Compiled":
    """Compile with every option that this XLA accepts."""
    options = [option for option in (*_COMPILER_OPTIONS, *_BACKEND_OPTIONS) if option not in _rejected]
    try:
        return _compiled_with(lowered, options)
    except Exception:
        if not (rejected := _rejected_among(options)):
            raise
    _rejected.update(rejected)
    return compiled_for_cpu(lowered)


def _compiled_with(lowered: "Lowered", options: Sequence[str]) -> "Compiled":
    with jax_internals.with_backend_options([option for option in _BACKEND_OPTIONS if option in options]):
        return lowered.compile({name: value for name, value in _COMPILER_OPTIONS.items() if name in options})


def _rejected_among(options: Sequence[str]) -> list[str]:
    """Return the options with which even a trivial program fails, since an error need not name its cause."""
    import jax

    def fails(*options: str) -> bool:
        try:
            _compiled_with(jax.jit(lambda x: x + 1).lower(1), options)
        except Exception:
            return True
        return False

    rejected = [] if fails() else [option for option in options if fails(option)]
    for option in rejected:
        logging.getLogger("epijax").info("XLA rejects the option %s, so programs are compiled without it", option)
    return rejected


def add_to_xla_flags() -> None:
    """Give the back end's options to the whole process, if XLA has yet to start. Those that the user set stay."""
    if jax_internals.has_xla_started():
        flags_in_force()  # noted before they change
    flags = os.environ.get("XLA_FLAGS", "")
    if missing := ",".join(option for option in _BACKEND_OPTIONS if option.partition("=")[0] not in flags):
        flags, found = re.subn(_BACKEND_FLAG, f"{_BACKEND_FLAG}{missing},", flags)
        os.environ["XLA_FLAGS"] = flags if found else f"{flags} {_BACKEND_FLAG}{missing}".strip()


@cache
def flags_in_force() -> str:
    """Return `XLA_FLAGS` as XLA read them. Call it only once XLA has started."""
    return os.environ.get("XLA_FLAGS", "")
