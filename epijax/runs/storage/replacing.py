"""How --overwrite keeps the old run until the new one is whole.

The new run is made in a hidden folder inside the old one. A mark then says that it is whole, and its files are copied
over the old. While the mark is there, readers take the hidden folder, and the next writer finishes the copy.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from epijax.execute.storage import disk
from epijax.execute.storage.checkpoint import CHECKPOINT
from epijax.runs.storage.claims import CLAIM, Claim, read_claim, remove, write_claim

_STAGE, _WHOLE = ".new-run", ".whole"
_UNLISTED = ("study.toml", "report.html", "summary.json")  # a run's own, though its claim does not list them


def stage_in(folder: Path, identity: dict[str, str]) -> Path:
    """Return where to make the run that will replace that of `folder`. What the same run left stays, to be resumed."""
    stage = folder / _STAGE
    if (begun := read_claim(stage)) is None or begun.identity != identity:
        _discard(stage)
    return stage


def is_stage(folder: Path) -> bool:
    return folder.name == _STAGE


def current(folder: Path) -> Path:
    """Return where the whole run of `folder` is to be read."""
    # Unlike a Path's, this test does not raise where the folder cannot be read, which has a message of its own.
    return folder / _STAGE if os.path.exists(folder / _STAGE / _WHOLE) else folder  # noqa: PTH110


def put_in_place(stage: Path) -> Path:
    """Let the whole run in `stage` replace the one around it, and return that folder."""
    disk.write_atomically(stage / _WHOLE, "")
    finish_replacing(stage.parent)
    return stage.parent


def finish_replacing(folder: Path) -> None:
    """Copy a whole staged run over the old one, if there is one. This may be cut short at any point, and done again."""
    stage = current(folder)
    if stage == folder or (new := read_claim(stage)) is None:
        return
    files = [file for file in (*new.files, *_UNLISTED) if file != CHECKPOINT and disk.exists(stage / file)]
    if old := read_claim(folder):
        # Removal comes first: where case is ignored, an old file and a new one may be the same.
        remove(folder, {*old.files, *_UNLISTED} - set(files))
        for name in set(old.runs) - set(new.runs):
            _remove_run(folder / name)
    for name in new.runs:
        _move_run(stage / name, folder / name)
    for file in files:
        disk.write_atomically(folder / file, disk.read(stage / file))
    write_claim(folder, Claim(new.identity, tuple(file for file in files if file not in _UNLISTED), new.runs))
    (stage / _WHOLE).unlink()
    _discard(stage)


def _move_run(source: Path, folder: Path) -> None:
    if disk.exists(source / "summary.json"):
        _discard(folder / _STAGE)
        folder.mkdir(parents=True, exist_ok=True)
        disk.write_atomically(source / _WHOLE, "")
        source.rename(folder / _STAGE)
    elif source.exists():  # the new one was begun and failed, and the old would pass for it
        _remove_run(folder)
    finish_replacing(folder)


def _remove_run(folder: Path) -> None:
    if not folder.is_symlink() and (held := read_claim(folder)):
        _discard(folder / _STAGE)
        remove(folder, [*reversed(_UNLISTED), *held.files, CLAIM])
        for emptied in (*{(folder / file).parent for file in held.files} - {folder}, folder):
            with suppress(OSError):  # it has files of the user's
                emptied.rmdir()


def _discard(stage: Path) -> None:
    if stage.is_dir() and not stage.is_symlink():
        held = read_claim(stage)
        shutil.rmtree(stage, ignore_errors=True)
        if held and stage.exists():  # a file is held open, and must not pass for the next run's
            remove(stage, [*_UNLISTED, *held.files])
