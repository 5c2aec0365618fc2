"""`compiled` stands for `jax.jit` throughout. A program that is in the cache is loaded, and nothing is traced."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import count
from threading import Lock, RLock
from typing import Generic, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np

from epijax._arrays import Tree
from epijax.execute.compiling import executables
from epijax.execute.compiling.backend import backend, local_devices
from epijax.execute.compiling.keys import UnsafeKeyError, key_of

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Kept = TypeVar("Kept")

_IN_MEMORY = 256  # programs
_SECONDS_FOR_A_TURN = 10
_SETTINGS = (  # JAX's, that change what is traced
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_disable_most_optimizations",
)


class _Signature(NamedTuple):
    function: Callable[..., Tree]
    static: tuple[Hashable, ...]
    tree: jax.tree_util.PyTreeDef
    shapes: tuple[Hashable, ...]
    settings: tuple[Hashable, ...]
    backend: str


class Program(Generic[Arguments, Result]):
    """A static argument may hold a user's function that closes over a tracer. Such a call is kept nowhere."""

    def __init__(self, function: Callable[Arguments, Result], static: int) -> None:
        self._function = function
        self._static = static

    def __call__(self, *arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return self._function(*arguments, **named)
        static = arguments[: self._static]
        leaves, tree = jax.tree.flatten((arguments[self._static :], named))
        if jax.config.jax_debug_nans or any(map(_is_tracer, leaves)):  # type: ignore[attr-defined]
            return _jit_for(self._function, static, tree, leaves)(*leaves)
        settings = tuple(getattr(jax.config, name, None) for name in _SETTINGS)
        signature = _Signature(self._function, static, tree, tuple(map(_shape_of, leaves)), settings, backend())
        device = jax.config.jax_default_device  # type: ignore[attr-defined]
        return _slot_for(signature, device if isinstance(device, jax.Device) else local_devices()[0]).run(leaves)


def compiled(static: int = 0) -> Callable[[Callable[Arguments, Result]], Program[Arguments, Result]]:
    """Return a decorator like `jax.jit`. The first `static` arguments are hashable, and the program depends on them."""
    return partial(Program, static=static)


def _is_tracer(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def _shape_of(leaf: Tree) -> Hashable:
    if isinstance(leaf, jax.Array):  # one that a user has placed on a device takes the program there
        is_weak = getattr(leaf, "weak_type", False)  # a random key has no such mark
        return (leaf.shape, leaf.dtype, is_weak, leaf.sharding if leaf.committed else None)
    return (leaf.shape, leaf.dtype, False, None) if isinstance(leaf, np.ndarray | np.generic) else type(leaf).__name__


def _of_leaves(function: Callable[..., Tree], static: tuple, tree: jax.tree_util.PyTreeDef, name: str) -> Callable:
    """Return a new function of the leaves alone. JAX keeps its traces only for as long as it lives."""

    def of_leaves(*leaves: Tree) -> Tree:
        arguments, named = tree.unflatten(leaves)
        return function(*static, *arguments, **named)

    of_leaves.__name__ = name
    return of_leaves


def _closes_over_tracer(traced: jax.stages.Traced, leaves: Sequence[Tree]) -> bool:
    """Return whether the trace read a tracer that is no argument. JAX makes it a further input, or a constant."""
    return len(traced.jaxpr.in_avals) > len(leaves) or any(map(_is_tracer, traced.jaxpr.consts))


def _jit_for(
    function: Callable[..., Tree], static: tuple, tree: jax.tree_util.PyTreeDef, leaves: Sequence[Tree]
) -> Callable[..., Tree]:
    """Return the program as a plain `jax.jit`, which a transformation can see into."""
    key = (function, static, tree)
    jitted = _jits.found(key, lambda: jax.jit(_of_leaves(function, static, tree, function.__name__)))
    is_reusable = False
    try:
        is_reusable = not _closes_over_tracer(jitted.trace(*leaves), leaves)  # the call reuses this trace
    finally:
        if not is_reusable:
            _jits.forget(key)
    return jitted


def _slot_for(signature: _Signature, device: jax.Device) -> "_Slot":
    return _slots.found((signature, device), partial(_Slot, signature, device))


class _Slot:
    """The place of one compiled program. Threads that want the same program wait for the one that makes it."""

    def __init__(self, signature: _Signature, device: jax.Device) -> None:
        self._signature = signature
        self._device = device
        self._lock = Lock()
        self._executable: jax.stages.Compiled | None = None

    def run(self, leaves: Sequence[Tree]) -> Tree:
        with self._lock:
            program = self._executable or self._filled(leaves)
        return program(*leaves)

    def _filled(self, leaves: Sequence[Tree]) -> Callable[..., Tree]:
        try:
            program = self._loaded_or_compiled(leaves)
            if isinstance(program, jax.stages.Compiled):
                self._executable = program
            return program
        finally:
            if self._executable is None:
                _slots.forget((self._signature, self._device))

    def _loaded_or_compiled(self, leaves: Sequence[Tree]) -> Callable[..., Tree]:
        try:
            key = key_of(self._signature, *executables.described(self._device))
        except UnsafeKeyError:
            return self._compiled(leaves, None)
        return executables.loaded(self._signature.function.__name__, key, self._device) or self._compiled(leaves, key)

    def _compiled(self, leaves: Sequence[Tree], key: str | None) -> Callable[..., Tree]:
        """Trace and compile the program. With no `key`, the cache knows it by the operations that it traces to."""
        function, static, tree, shapes, *_ = self._signature
        of_leaves = _of_leaves(function, static, tree, executables.module_name(function.__name__))
        # The operations do not tell which arguments were dropped, so those that make a key keep them all.
        jitted = jax.jit(of_leaves, keep_unused=key is None)
        with _turn_to_trace():
            traced = jitted.trace(*leaves)
            if _closes_over_tracer(traced, leaves):
                return jitted
            lowered = traced.lower()
        if key is not None:
            return executables.compiled_and_saved(function.__name__, key, self._device, lowered)

        def pruned() -> jax.stages.Lowered:
            with _turn_to_trace():
                return jax.jit(of_leaves).lower(*leaves)

        return executables.loaded_or_compiled(function.__name__, shapes, self._device, lowered, pruned)


@dataclass
class _Cached(Generic[Kept]):
    value: Kept
    last_used: int = 0


class _RecentlyUsed(Generic[Kept]):
    """What `functools.lru_cache` would keep, but with a way to forget one entry."""

    def __init__(self) -> None:
        self.entries: dict[Hashable, _Cached[Kept]] = {}
        self._lock = Lock()

    def found(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        with self._lock:
            if (entry := self.entries.get(key)) is None:  # a model is slow to hash, so a hit does it once
                if len(self.entries) >= _IN_MEMORY:
                    del self.entries[min(self.entries.items(), key=lambda item: item[1].last_used)[0]]
                entry = self.entries[key] = _Cached(make())
            entry.last_used = next(_uses)
            return entry.value

    def forget(self, key: Hashable) -> None:
        with self._lock:
            self.entries.pop(key, None)


@contextmanager
def _turn_to_trace() -> Iterator[None]:
    """Trace in turn, since tracing holds the interpreter: the first program then compiles while the next is traced."""
    has_turn = _TRACING.acquire(timeout=_SECONDS_FOR_A_TURN)  # a user's function may itself wait for a program
    try:
        yield
    finally:
        if has_turn:
            _TRACING.release()


_slots = _RecentlyUsed[_Slot]()
_jits = _RecentlyUsed[jax.stages.Wrapped]()
_uses = count()
_TRACING = RLock()
