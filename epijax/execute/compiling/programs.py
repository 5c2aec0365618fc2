"""`compiled` stands for `jax.jit` throughout. A program that is in the cache is loaded, and nothing is traced."""

import math
import pickle
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from threading import Lock, RLock
from typing import Generic, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jax._src.config import persistent_cache_min_compile_time_secs
from jax.experimental import serialize_executable

from epijax._arrays import Tree
from epijax.execute.compiling.backend import backend, local_devices
from epijax.execute.compiling.keys import UnsafeKeyError, is_code_unchanged, key_of
from epijax.execute.compiling.late_flags import with_extra_options
from epijax.execute.compiling.runtime import flags_in_force, options_missing_from, program_cache

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_IN_MEMORY = 256  # programs
_SECONDS_FOR_A_TURN = 10
_SETTINGS = (  # JAX's, that change what is traced
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_disable_most_optimizations",
)
_CPU_OPTIONS: dict[str, str | int | bool] = {
    "xla_cpu_prefer_vector_width": 512,  # where there is AVX-512
    # The work is spread over the cores by rows, and each row's arrays are too small to share out again.
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    # What the second pass moves out of a loop becomes a kernel to compile. LLVM moves it anyway.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,while-loop-invariant-code-motion",
}


class _Signature(NamedTuple):
    function: Callable[..., Tree]
    static: tuple[Hashable, ...]
    tree: jax.tree_util.PyTreeDef
    shapes: tuple[Hashable, ...]
    settings: tuple[Hashable, ...]
    backend: str


class Program(Generic[Arguments, Result]):
    def __init__(self, function: Callable[Arguments, Result], static: int) -> None:
        self._function, self._static = function, static
        self._jitted = jax.jit(function, static_argnums=range(static))

    def __call__(self, *arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        leaves, tree = jax.tree.flatten((arguments[self._static :], named))
        is_debugged = jax.config.jax_disable_jit or jax.config.jax_debug_nans  # type: ignore[attr-defined]
        if is_debugged or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._jitted(*arguments, **named)
        return self._slot(arguments, leaves, tree).filled(leaves)(*leaves)

    def _slot(self, arguments: tuple, leaves: list[Tree], tree: jax.tree_util.PyTreeDef) -> "_Slot":
        shapes = tuple(map(_shape_of, leaves))
        settings = tuple(getattr(jax.config, name, None) for name in _SETTINGS)
        signature = _Signature(self._function, arguments[: self._static], tree, shapes, settings, backend())
        device = jax.config.jax_default_device  # type: ignore[attr-defined]
        with _FINDING:
            return _slot_for(signature, device if isinstance(device, jax.Device) else local_devices()[0])


def compiled(static: int = 0) -> Callable[[Callable[Arguments, Result]], Program[Arguments, Result]]:
    """The first `static` arguments are hashable, and the program is specific to them."""
    return partial(Program, static=static)


def _shape_of(leaf: Tree) -> Hashable:
    if isinstance(leaf, jax.Array):  # one that a user has placed on a device takes the program there
        return (leaf.shape, leaf.dtype, leaf.weak_type, leaf.sharding if leaf.committed else None)
    return (leaf.shape, leaf.dtype, False, None) if isinstance(leaf, np.ndarray | np.generic) else type(leaf).__name__


class _Slot:
    """Threads that want the same program wait for the one that makes it."""

    def __init__(self, signature: _Signature, device: jax.Device) -> None:
        self._signature, self._device, self._lock = signature, device, Lock()
        self.executable: jax.stages.Compiled | None = None

    def filled(self, leaves: Sequence[Tree]) -> jax.stages.Compiled:
        with self._lock:
            self.executable = self.executable or self._loaded_or_compiled(leaves)
            return self.executable

    def _loaded_or_compiled(self, leaves: Sequence[Tree]) -> jax.stages.Compiled:
        cache, device, name = program_cache(), self._device, self._signature.function.__name__
        try:
            key = f"{name}-{key_of(self._signature, device.id, device.device_kind, device.client.platform_version)}"
        except UnsafeKeyError:
            cache = None
        if cache is None:
            return self._compiled(leaves, name)  # JAX's cache may have it, by the operations that were traced
        if stored := cache.get(key):
            with suppress(Exception):  # whatever is wrong with it only costs time
                code, takes, gives = pickle.loads(stored)
                if b"lapack_" in code:  # JAX binds LAPACK when it first lowers a call. Unbound, a call crashes
                    jax.jit(jax.lax.linalg.lu).lower(np.eye(2))
                return serialize_executable.deserialize_and_load(code, takes, gives, device.client, [device])
        # What JAX has read from its own cache cannot be saved again, so these stay out of it, under names of their own.
        with persistent_cache_min_compile_time_secs(math.inf):
            executable = self._compiled(leaves, f"{name}_to_save")
        with suppress(Exception):
            if is_code_unchanged():
                cache.put(key, pickle.dumps(serialize_executable.serialize(executable)))
        return executable

    def _compiled(self, leaves: Sequence[Tree], name: str) -> jax.stages.Compiled:
        function, static, tree, *_ = self._signature

        def of_leaves(*leaves: Tree) -> Tree:
            arguments, named = tree.unflatten(leaves)
            return function(*static, *arguments, **named)

        of_leaves.__name__ = name
        with _turn_to_trace():
            lowered = jax.jit(of_leaves).lower(*leaves)
        if self._device.platform == "cpu":
            # A later XLA may have dropped an option.
            with suppress(jax.errors.JaxRuntimeError), with_extra_options(options_missing_from(flags_in_force())):
                return lowered.compile(_CPU_OPTIONS)  # type: ignore[arg-type]
        return lowered.compile()


@contextmanager
def _turn_to_trace() -> Iterator[None]:
    """Tracing holds the interpreter. Done in turn, the first program is compiling while the next is traced."""
    has_turn = _TRACING.acquire(timeout=_SECONDS_FOR_A_TURN)  # a user's function may itself wait for a program
    try:
        yield
    finally:
        if has_turn:
            _TRACING.release()


_slot_for = lru_cache(_IN_MEMORY)(_Slot)
_FINDING, _TRACING = Lock(), RLock()
