"""A file, a folder, an address, a named source or a DataFrame to its grids."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from epijax._errors import InputError, suggest
from epijax.data.formats.binary import TABLES
from epijax.data.formats.grid import grid_from_bytes, grid_from_frame, read_bytes
from epijax.data.reading import Reading
from epijax.data.schema import Grid, Note, warning
from epijax.data.sources import named
from epijax.data.sources.download import fetched, is_address, name_in, without_secrets


@dataclass(frozen=True)
class Source:
    """One input. A `str` origin is an address, a path if such a file exists, or else a named source."""

    origin: str | Path | pd.DataFrame
    only: tuple[str, ...] = ()  # take only these series from it; empty means all


@dataclass(frozen=True)
class Opened:
    grid: Grid
    origin: str | None = None  # as a command would name it
    content: bytes | None = None
    region: str | None = None  # what it is about, if it does not say

    @cached_property
    def sha256(self) -> str | None:
        return None if self.content is None else hashlib.sha256(self.content).hexdigest()


def opened(origin: str | Path | pd.DataFrame, number: int, reading: Reading) -> Iterator[Opened]:
    if isinstance(origin, pd.DataFrame):
        yield Opened(grid_from_frame(origin, f"DataFrame {number}", reading))
    elif isinstance(origin, str) and is_address(origin):
        item = _from_bytes(fetched(origin), name_in(origin), origin, reading)
        text = f"{item.grid.name} was downloaded from {without_secrets(origin)}"
        is_plain = origin.lower().startswith("http:")
        note = (
            warning(f"{text} without encryption. Use https if the publisher has it.") if is_plain else Note(f"{text}.")
        )
        yield replace(item, grid=item.grid.noting(note))
    elif isinstance(origin, str) and origin in named.SOURCES and not Path(origin).is_file():
        for file in named.SOURCES[origin]:
            as_published = replace(reading, encoding=None, sheet=None, dates=None, decimal=None, line_list=False)
            item = replace(_from_path(named.locate(file), as_published), origin=origin, region=file.region)
            if file.pin and file.pin.sha256 != item.sha256:
                text = f"{file.path} in EPIJAX_DATA differs from the pinned file, and was used as it is."
                item = replace(item, grid=item.grid.noting(Note(text)))
            yield item
    elif isinstance(origin, str) and not os.path.exists(origin):  # noqa: PTH110 (Path raises on long names)
        raise InputError(
            f"There is no file {origin!r}. Check the path, or name a source. {suggest(origin, named.SOURCES)}"
        )
    elif Path(origin).is_dir():
        files = sorted(path for path in Path(origin).iterdir() if path.suffix.lower() in (*TABLES, ".zip"))
        if not files:
            raise InputError(f"The folder {origin} holds no tables. Give a data file.")
        yield from (_from_path(path, reading) for path in files)
    else:
        yield _from_path(Path(origin), reading)


def _from_path(path: Path, reading: Reading) -> Opened:
    return _from_bytes(read_bytes(path), path.name, str(path), reading)


def _from_bytes(content: bytes, name: str, origin: str, reading: Reading) -> Opened:
    return Opened(grid_from_bytes(content, name, reading), origin, content)


def hashes_of(items: list[Opened]) -> dict[str, str]:
    hashes: dict[str, str] = {}
    for item in items:
        if item.sha256 is not None:
            name, copy = item.grid.name, 1
            while hashes.setdefault(name, item.sha256) != item.sha256:
                copy += 1
                name = f"{item.grid.name} ({copy})"
    return hashes
