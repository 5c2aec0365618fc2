"""The one place that decides how many small problems are laid out on the hardware."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import cycle
from typing import TypeVar

import jax
import numpy as np

from epijax._arrays import Array, Tree
from epijax.execute.compiling.backend import backend, local_devices
from epijax.execute.compiling.runtime import cores

Item = TypeVar("Item")
Done = TypeVar("Done")

_workers: ContextVar[int | None] = ContextVar("workers", default=None)


def on_cpu() -> bool:
    return backend() == "cpu"


@contextmanager
def using_workers(count: int | None) -> Iterator[None]:
    token = _workers.set(count)
    try:
        yield
    finally:
        _workers.reset(token)


def worker_count() -> int:
    devices = len(local_devices())
    return _workers.get() or (max(cores(), devices) if on_cpu() else devices)


def in_parallel(function: Callable[[Item], Done], items: Iterable[Item]) -> Generator[Done, None, None]:
    """Yield results in order. Compiled code releases the interpreter, so threads keep every core or device busy."""
    items = list(items)
    return _in_threads(function, items, min(worker_count(), len(items)), local_devices())


@contextmanager
def precompiling(work: Callable[[], object]) -> Iterator[None]:
    """Do a small copy of later work beside the block, so that its programs are ready. Its result is not wanted."""
    if worker_count() == 1 or cores() == 1:
        yield
        return
    device = jax.config.jax_default_device or local_devices()[0]  # type: ignore[attr-defined]
    with ThreadPoolExecutor(1) as pool:
        pool.submit(_with_these_settings(lambda work: work()), work, device)  # any fault will show in the real work
        yield


def _with_these_settings(function: Callable[[Item], Done]) -> Callable[[Item, jax.Device], Done]:
    """Return `function` for another thread, which would else have none of this one's settings."""
    precise = bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]

    def run(item: Item, device: jax.Device) -> Done:
        with jax.enable_x64(precise), jax.default_device(device), using_workers(1):
            return function(item)

    return run


def _in_threads(
    function: Callable[[Item], Done], items: Sequence[Item], count: int, devices: Sequence[jax.Device]
) -> Generator[Done, None, None]:
    if count <= 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(count)
    try:
        yield from pool.map(_with_these_settings(function), items, cycle(devices))
    finally:
        pool.shutdown(cancel_futures=True)


def padded(rows: Tree, size: int) -> Tree:
    """Return `rows` with the last repeated up to `size`, so that a short chunk needs no program of its own."""

    def pad(column: np.ndarray) -> np.ndarray:
        return column if len(column) == size else column[np.minimum(np.arange(size), len(column) - 1)]

    return jax.tree.map(pad, rows)


def in_chunks(program: Callable[[Tree], Tree], rows: Tree, size: int) -> Iterator[Tree]:
    """Yield the results of a compiled `program` on each `size` rows, as NumPy arrays and without the padding."""
    count = len(jax.tree.leaves(rows)[0])

    def run(first: int) -> Tree:
        chunk = jax.tree.map(lambda column: np.asarray(column)[first : first + size], rows)
        return jax.tree.map(lambda column: np.asarray(column)[: count - first], program(padded(chunk, size)))

    return in_parallel(run, range(0, count, size))


def joined(chunks: Iterable[Tree]) -> Tree:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)


def kept_on_device(tree: Tree) -> Tree:
    """Put on the device what many calls are given. With several devices, each call has to take it to its own."""
    return jax.device_put(tree) if len(local_devices()) == 1 else tree


def rows_of(tree: Tree, rows: slice | Array) -> Tree:
    return jax.tree.map(lambda column: column[rows], tree)
