"""`run.json`: which run a folder holds, and which of the folder's files are that run's."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from epijax.execute.storage import disk

CLAIM = "run.json"
FIGURES = "figures"
_SUBFOLDERS = rf"{FIGURES}|model-output/[\w+-]+"
_INNER = r"(regions/)?[\w-]+"


class Claim(NamedTuple):
    identity: dict[str, str]
    files: tuple[str, ...] = ()
    runs: tuple[str, ...] = ()  # the folders inside it that hold whole runs of their own


def read_claim(folder: Path) -> Claim | None:
    try:
        held = json.loads(disk.read(folder / CLAIM))
    except PermissionError:
        raise
    except (OSError, ValueError):
        return None
    if not isinstance(held, dict) or "identity" not in held:
        return None
    runs = tuple(name for name in held.get("runs", ()) if re.fullmatch(_INNER, name))
    return Claim(held["identity"], tuple(map(within, held.get("files", ()))), runs)


def write_claim(folder: Path, claim: Claim) -> None:
    disk.write_atomically(folder / CLAIM, json.dumps(claim._asdict(), indent=2))


def record(folder: Path, files: Iterable[str] = (), runs: Iterable[str] = ()) -> None:
    """Note files and inner runs as the run's own, so that --overwrite removes them and no others."""
    with suppress(PermissionError):  # an unreadable claim must keep its identity, and is not worth the run
        if held := read_claim(folder):
            files, runs = sorted({*held.files, *files}), sorted({*held.runs, *runs})
            write_claim(folder, Claim(held.identity, tuple(files), tuple(runs)))


def remove(folder: Path, files: Iterable[str]) -> None:
    for file in files:
        disk.remove(folder / within(file))


def within(file: str) -> str:
    """Return the path of a file that a folder lists, which cannot be outside the folder."""
    path = Path(file)
    return path.as_posix() if re.fullmatch(_SUBFOLDERS, path.parent.as_posix()) else path.name
