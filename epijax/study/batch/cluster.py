"""Chunks run on Dask distributed. The scheduler repeats what a lost worker had."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from epijax._errors import InputError
from epijax.study.batch.plan import Chunk, Row, ended
from epijax.study.batch.work import work

_SECONDS_TO_CONNECT = 15


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install the extra: pip install ".[cluster]" in a clone.') from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start `dask scheduler`, or check the address."
        ) from None
    with client:
        yield client


def on_cluster(client: Any, chunks: Iterable[Chunk]) -> Iterator[list[Row]]:
    from distributed import KilledWorker, as_completed

    waiting, done = iter(chunks), as_completed(loop=client.loop)
    running: dict[Any, Chunk] = {}

    def top_up() -> None:
        for chunk in islice(waiting, max(0, 16 + 4 * sum(client.nthreads().values()) - len(running))):
            future = client.submit(work, chunk, pure=False)
            running[future] = chunk
            done.add(future)

    top_up()
    for future in done:
        chunk = running.pop(future)
        try:
            yield future.result()
        except KilledWorker as error:
            yield [ended(region, error) for region in chunk.regions]
        top_up()
