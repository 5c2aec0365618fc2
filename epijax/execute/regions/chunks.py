"""Regions in chunks, and what a worker does with one: a row for each of its regions, whatever happens."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from epijax._progress import listening
from epijax.execute.compiling.runtime import computing
from epijax.execute.layout import batching
from epijax.execute.regions.faults import Ended, ended

Given = TypeVar("Given")
Row = TypeVar("Row")


@dataclass(frozen=True)
class Chunk(Generic[Given, Row]):
    work: Callable[[Sequence[Given]], Sequence[Row | Ended]]
    regions: Mapping[str, Given]

    def singly(self) -> list["Chunk[Given, Row]"]:
        return [replace(self, regions={name: given}) for name, given in self.regions.items()]


def rows_for(chunk: Chunk[Given, Row]) -> dict[str, Row | Ended]:
    with computing(), batching.using_workers(1), listening(None):
        try:
            return dict(zip(chunk.regions, chunk.work(list(chunk.regions.values())), strict=True))
        except Exception as error:  # whatever one region does, the rest go on
            if len(chunk.regions) == 1:
                return dict.fromkeys(chunk.regions, ended(error))
    return {name: row for alone in chunk.singly() for name, row in rows_for(alone).items()}
