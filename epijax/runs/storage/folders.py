"""Where a run is saved, and the rule that keeps one run from overwriting another."""

import hashlib
import json
import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from epijax._errors import InputError, optional
from epijax.data import write_csv
from epijax.execute.storage import disk
from epijax.execute.storage.disk import write_atomically
from epijax.runs.storage import replacing
from epijax.runs.storage.claims import CLAIM, FIGURES, Claim, read_claim, record, remove, write_claim
from epijax.runs.storage.file_names import figure_stems

AUTOMATIC = Path("epijax-runs")
_OWN_FILES = ("summary.json", "study.toml", "data.csv", "trajectory.csv", "report.html")


# These tables move no result of the run itself, and release 0.2.0 wrote none, so they make no other run of it.
_FOR_SCENARIOS_ALONE = re.compile(r"^\[data\.covariate_reading\b.*\n(?:.+\n)*\n", re.MULTILINE)


def identity_of(command: str, study: str, table: pd.DataFrame | None) -> dict[str, str]:
    """Return what makes two runs the same run: the command, and digests of the study and the data."""
    data = "" if table is None else write_csv(table)
    study = _FOR_SCENARIOS_ALONE.sub("", study)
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
        held = read_claim(_folder_for(out, name, identity))
        return held is not None and held.identity == identity
    return False


def claim(out: str | Path, name: str, identity: dict[str, str], overwrite: bool) -> Path:
    """Return the folder to make a run in, checked before any work is done. The same run may always have it again.

    A run that overwrites another gets a stage inside its folder, until it is whole.
    """
    folder = _folder_for(out, name, identity)
    replacing.finish_replacing(folder)
    try:
        held = read_claim(folder)
    except PermissionError as error:
        raise InputError(f"Cannot read {folder / CLAIM}. Close it if it is open, or choose another --out.") from error
    if held is None or held.identity != identity:
        taken = [file for file in _OWN_FILES if disk.exists(folder / file)]
        if (held or taken) and not overwrite:
            raise InputError(f"{_difference(folder, held, identity, taken)} Choose another --out, or add --overwrite.")
        if taken or (held and (held.runs or any(disk.exists(folder / file) for file in held.files))):
            folder = replacing.stage_in(folder, identity)
            held = read_claim(folder)
    try:
        write_claim(folder, held if held and held.identity == identity else Claim(identity))
    except OSError as error:
        raise InputError(str(error)) from None
    return folder


def inner(folder: Path, name: str) -> Path:
    """Record and return the folder for a whole run that is part of the one in `folder`."""
    record(folder, runs=[name])
    return folder / name


def write_figures(folder: Path, tables: dict[str, pd.DataFrame], warnings: list[str]) -> None:
    """Write each figure's numbers, in place of those of an earlier report."""
    files = {f"{FIGURES}/{stem}.csv": tables[name] for name, stem in figure_stems(tables).items()}
    record(folder, files)
    with suppress(OSError):  # before the new are written: where case is ignored, one may have an old one's name
        if held := read_claim(folder):
            remove(folder, [file for file in held.files if Path(file).parent == Path(FIGURES) and file not in files])
    for file, table in files.items():
        with optional(f"The table {file}", warnings):
            write_atomically(folder / file, write_csv(table), durable=False)
            continue
        with suppress(OSError):
            remove(folder, [file])


def _difference(folder: Path, held: Claim | None, identity: dict[str, str], taken: list[str]) -> str:
    if not held:
        return f"{folder} already has a {taken[0]}, which this run would replace."
    before = held.identity
    if before.get("command") != identity["command"]:
        return f"{folder} holds a run of `epijax {before.get('command')}`."
    changed = "other data" if before.get("data") != identity["data"] else "another study or other settings"
    return f"{folder} holds a run with {changed}, so this one can neither resume nor replace it."
