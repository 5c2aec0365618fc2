"""Chunks run on Dask distributed, and whatever goes wrong with the cluster said in one message."""

import logging
import pickle
import pkgutil
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from epijax._errors import InputError
from epijax._progress import step
from epijax._wording import listed
from epijax.execute.regions.chunks import Chunk, rows_for
from epijax.execute.regions.faults import Ended, reason_for

if TYPE_CHECKING:
    from distributed import Client, Future

SECONDS_TO_WAIT = 120.0  # for a worker, unless the user says
_SECONDS_TO_CONNECT = 15
_SECONDS_TO_ANSWER = 120
_SECONDS_TO_FETCH = 10
_SECONDS_BETWEEN_LOOKS = 0.5
_KILLED_WORKER = "KilledWorker: its worker died each time, even with no other region. The workers may need more memory."
_INSTALL = 'Install the same versions there as here, with pip install ".[cluster]", and restart it.'
Rows = dict[str, Any]  # of whatever kind the chunk makes


class ClusterError(OSError):
    """The cluster cannot do the work. The message names the cause and the remedy."""


@dataclass(frozen=True)
class _RunOnUnpickling:
    """A chunk whose unpickling is its work, so that Dask only ever handles bytes.

    The scheduler then needs no epijax, and a worker that lacks a package reports it where it would otherwise die.
    """

    chunk: Chunk

    def __reduce__(self) -> tuple[Callable[[Chunk], object], tuple[Chunk]]:
        return rows_for, (self.chunk,)


class Cluster:
    def __init__(self, client: "Client", address: str, wait: float) -> None:
        self._client, self._address, self._wait = client, address, wait
        self._checked: set[str] = set()
        self._paused: set[str] = set()
        self._stalled: tuple[float, bool] | None = None  # since when none could work, and whether any was paused

    def check(self) -> None:
        """Refuse workers that could not give this machine's results."""
        with self._explained():
            self._threads()

    def run(self, chunks: Iterable[Chunk]) -> Generator[Rows, None, None]:
        """Yield each chunk's rows as they come. The scheduler repeats what a lost worker had, but only a few times."""
        suspects: list[Chunk] = []
        with self._explained():
            for chunk, rows in self._results(chunks, alone=False):
                if rows is None:
                    suspects += chunk.singly()
                else:
                    yield rows
            # Dask blames all that a lost worker had, so only with nothing else running is the guilty region known.
            for chunk, rows in self._results(suspects, alone=True):
                yield rows or dict.fromkeys(chunk.regions, Ended(status="failed", reason=_KILLED_WORKER))

    def _results(self, chunks: Iterable[Chunk], alone: bool) -> Iterator[tuple[Chunk, Rows | None]]:
        """Yield each chunk with its rows, or with None if it kept losing its worker."""
        waiting, running = deque(chunks), dict["Future", Chunk]()
        while waiting or running:
            threads = self._working_threads()
            if threads and self._paused:
                waiting.extendleft(self._taken_back(running))
            while waiting and len(running) < (1 if alone else 16 + 4 * threads):
                chunk = waiting.popleft()
                running[self._submit(chunk)] = chunk
            deadline = time.monotonic() + _SECONDS_BETWEEN_LOOKS
            while time.monotonic() < deadline and not any(future.done() for future in running):
                time.sleep(0.02)
            for future in [future for future in running if future.done()]:
                try:
                    rows = _rows_of(future)
                except TimeoutError:
                    break  # the result went with its worker, and has to be computed again
                finally:
                    self._threads()  # a worker that has just joined is checked before its work is believed
                yield running.pop(future), rows

    def _submit(self, chunk: Chunk) -> "Future":
        import cloudpickle

        return self._client.submit(
            pickle.loads, cloudpickle.dumps(_RunOnUnpickling(chunk)), key=f"epijax-{uuid4().hex}"
        )

    def _threads(self) -> dict[str, int]:
        """Return how many threads each worker has. Those not seen before are checked."""
        threads = self._client.nthreads(callback_timeout=_SECONDS_TO_ANSWER)
        if new := set(threads) - self._checked:
            # A task may be importing in another thread. Python breaks a deadlock between two imports with a
            # half-made module, so this one starts where a task's does, and they take turns.
            self._client.run(
                pkgutil.resolve_name, f"{rows_for.__module__}:__name__", workers=sorted(new), on_error="return"
            )
            for package in ("epijax", "jax"):
                # The function is Python's own, so a worker without epijax can answer too.
                asked = f"{package}:__version__"
                answers = self._client.run(pkgutil.resolve_name, asked, workers=sorted(new), on_error="return")
                for worker, found in answers.items():
                    if isinstance(found, OSError):
                        new.discard(worker)  # it has just left, or is asked again at the next look
                    else:
                        _compare(worker, package, found)
            self._checked |= new
        return threads

    def _working_threads(self) -> int:
        """Count the threads of the workers that are not paused. If there are none for too long, the work stops."""
        present = self._threads()
        working = self._client.sync(self._client.scheduler.ncores_running, callback_timeout=_SECONDS_TO_ANSWER)
        paused = set(present) - set(working)
        if paused - self._paused:  # one that has left between the two questions is not paused
            paused &= set(self._threads())
        if working:
            self._stalled = None
            for worker in sorted(paused - self._paused):
                _say(f"The Dask worker at {worker} has paused, as it does when short of memory. The others go on")
        self._paused = paused
        if not working:
            self._wait_out_stall()
        return sum(working.values())

    def _wait_out_stall(self) -> None:
        since, was_paused = self._stalled or (time.monotonic(), None)
        self._stalled = since, bool(self._paused)
        if was_paused != bool(self._paused):
            state = "Every Dask worker has paused for want of memory" if self._paused else "The cluster has no workers"
            _say(f"{state}. Waiting up to {self._wait:g} s for one (--wait changes that)")
        if time.monotonic() - since < self._wait:
            return
        if self._paused:
            raise ClusterError(
                f"Every worker of the Dask scheduler at {self._address} has been paused for {self._wait:g} s, for want "
                f"of memory: {listed(sorted(self._paused))}. Start them again with a higher --memory-limit or fewer "
                "threads, or give the batch a lower --memory."
            )
        raise ClusterError(
            f"The Dask scheduler at {self._address} has had no workers for {self._wait:g} s. Start some with "
            f"`dask worker {self._address}`, or give a longer --wait if they are in a queue."
        )

    def _taken_back(self, running: dict["Future", Chunk]) -> list[Chunk]:
        """Cancel and return the chunks that paused workers have not begun. Dask may leave them there for ever."""
        held = self._client.processing()
        keys = {key for worker in self._paused for key in held.get(worker, ())}
        stuck = [future for future in running if future.key in keys]
        if stuck:
            begun = {key for stacks in self._client.call_stack(stuck).values() for key in stacks}
            stuck = [future for future in stuck if future.key not in begun and not future.done()]
            self._client.cancel(stuck)
        return [running.pop(future) for future in stuck]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except ClusterError:
            raise
        except Exception as error:
            if self._client.status != "running" or isinstance(error, OSError | CancelledError):
                raise ClusterError(
                    f"Lost the Dask scheduler at {self._address}. Start it again, or check the network."
                ) from None
            raise ClusterError(
                f"The Dask cluster at {self._address} could not run the work ({reason_for(error)}). Check that its "
                "workers have the same Python and packages as here, and can import the model's code."
            ) from error


def _say(news: str) -> None:
    with step(news):
        pass


def _rows_of(future: "Future") -> Rows | None:
    from distributed import KilledWorker

    try:
        return future.result(timeout=_SECONDS_TO_FETCH)
    except KilledWorker:
        return None


def _compare(worker: str, package: str, found: str | Exception) -> None:
    who, ours = f"The Dask worker at {worker}", pkgutil.resolve_name(f"{package}:__version__")
    if isinstance(found, Exception):
        raise ClusterError(f"{who} cannot import {package} ({found}); this machine has {package} {ours}. {_INSTALL}")
    if found != ours:
        raise ClusterError(f"{who} has {package} {found}, but this machine has {package} {ours}. {_INSTALL}")


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Dask, which logs a traceback for each fault that a ClusterError puts in a line."""
    names = ("distributed", "distributed.client", "distributed.gc", "tornado", "tornado.application")
    loggers = list(map(logging.getLogger, names))
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed")
            yield
    finally:
        for logger, (handlers, propagate) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate


@contextmanager
def connected(address: str, wait: float) -> Iterator[Cluster]:
    """Connect to a scheduler. `wait` is how many seconds the cluster may be without a worker that can work."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install the extra: pip install ".[cluster]" in a clone.') from None
    with _quiet():
        try:
            client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Start `dask scheduler`, or check the address."
            ) from None
        try:
            cluster = Cluster(client, address, wait)
            cluster.check()
            yield cluster
        finally:
            with suppress(OSError):  # a scheduler that is lost cannot be taken leave of
                client.close()
