"""Where a run is saved, and the rule that keeps one run from overwriting another."""

import hashlib
import json
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import pandas as pd

from epijax._errors import InputError, optional
from epijax._record import Document
from epijax.data import write_csv
from epijax.execute import disk
from epijax.execute.disk import write_atomically

AUTOMATIC = Path("epijax-runs")
_CLAIM = "run.json"
_FIGURES = "figures"
_SUBFOLDERS = rf"{_FIGURES}|model-output/[\w+-]+"
_OWN_FILES = ("summary.json", "study.toml", "data.csv", "trajectory.csv", "report.html")


def identity_of(command: str, study: str, table: pd.DataFrame | None) -> dict[str, str]:
    """What makes two runs the same run."""
    data = "" if table is None else write_csv(table)
    return {"command": command, **{key: _digest(text) for key, text in (("study", study), ("data", data))}}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _folder_for(out: str | Path, name: str, identity: dict[str, str]) -> Path:
    if out is not AUTOMATIC:
        return Path(out)
    stem = re.sub(r"\W+", "-", name.removesuffix(".toml"))[:60]
    return AUTOMATIC / f"{stem}-{identity['command']}-{_digest(json.dumps(identity))[:6]}"


def holds(out: str | Path, name: str, identity: dict[str, str]) -> bool:
    with suppress(PermissionError):
        return _read_claim(_folder_for(out, name, identity)).get("identity") == identity
    return False


def claim(out: str | Path, name: str, identity: dict[str, str], overwrite: bool) -> Path:
    """The folder for a run, checked before any work is done. The same run may always have it again."""
    folder = _folder_for(out, name, identity)
    try:
        held = _read_claim(folder)
    except PermissionError as error:
        raise InputError(f"Cannot read {folder / _CLAIM}. Close it if it is open, or choose another --out.") from error
    if held.get("identity") != identity:
        taken = [file for file in _OWN_FILES if disk.exists(folder / file)]
        if (held or taken) and not overwrite:
            raise InputError(f"{_difference(folder, held, identity, taken)} Choose another --out, or add --overwrite.")
        remove(folder, dict.fromkeys((*held.get("files", ()), *taken)))
        held = {}
    try:
        write_atomically(folder / _CLAIM, json.dumps({"identity": identity, "files": held.get("files", [])}, indent=2))
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}. Choose another --out.") from None
    return folder


def record(folder: Path, files: list[str]) -> None:
    """Note files as the run's own, so that --overwrite removes them and no others."""
    with suppress(PermissionError):  # an unreadable claim must keep its identity, and is not worth the run
        held = _read_claim(folder)
        held["files"] = sorted({*held.get("files", ()), *files})
        write_atomically(folder / _CLAIM, json.dumps(held, indent=2))


def write_figures(folder: Path, tables: dict[str, pd.DataFrame], warnings: list[str]) -> None:
    """Each figure's numbers, in place of those of an earlier report."""
    files = {f"{_FIGURES}/{re.sub(r'[^A-Za-z0-9_-]', '-', name)[:100]}.csv": table for name, table in tables.items()}
    record(folder, list(files))
    written = set()
    for file, table in files.items():
        with optional(f"The table {file}", warnings):
            write_atomically(folder / file, write_csv(table), durable=False)
            written.add(file)
    with suppress(OSError):
        figures = [file for file in _read_claim(folder).get("files", ()) if Path(file).parent == Path(_FIGURES)]
        remove(folder, [file for file in figures if file not in written])


def remove(folder: Path, files: Iterable[str]) -> None:
    for file in files:
        disk.remove(folder / within(file))


def within(file: str) -> str:
    """The place of a file that a folder lists, which cannot be outside it."""
    path = Path(file)
    return path.as_posix() if re.fullmatch(_SUBFOLDERS, path.parent.as_posix()) else path.name


def _read_claim(folder: Path) -> Document:
    try:
        held = json.loads(disk.read(folder / _CLAIM))
    except PermissionError:
        raise
    except (OSError, ValueError):
        return {}
    return held if isinstance(held, dict) and "identity" in held else {}


def _difference(folder: Path, held: Document, identity: dict[str, str], taken: list[str]) -> str:
    if not held:
        return f"{folder} already has a {taken[0]}, which this run would replace."
    before = held["identity"]
    if before.get("command") != identity["command"]:
        return f"{folder} holds a run of `epijax {before.get('command')}`."
    changed = "other data" if before.get("data") != identity["data"] else "another study or other settings"
    return f"{folder} holds a run with {changed}, so this one can neither resume nor replace it."
