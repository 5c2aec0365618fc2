"""A run's files, written whole and never in vain, even while another program holds one open.

On Windows such a file can be neither replaced nor removed. Its new content then goes to a stand-in beside it,
and a hidden note says which of the two is current. So read a run's files through `current` or `read`.
"""

import errno
import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from epijax._progress import step

_PAUSES = (0.05, 0.15, 0.4)  # seconds: enough for a virus scanner or an indexer to let go
_NOTE = ".held"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class _StandInNote(NamedTuple):
    current: str | None  # the name that has the content, or None if the file should be gone
    stale: list[str]  # the names that could not be removed
    digest: str = ""  # of a stand-in, to know it again if the user renames it


def write_atomically(path: Path, content: str | bytes, durable: bool = True) -> None:
    """Write so that a reader, or a run resumed after a kill, sees the old file or the new, never half of one."""
    with _naming(path):
        _write(path, content.encode() if isinstance(content, str) else content, durable)


def _write(path: Path, data: bytes, durable: bool) -> None:
    partial, names = _partial(path, data, durable), _names(path)
    # A file that is known to be held is not waited for again.
    if _allowed(lambda: partial.replace(path), patient=not _note_path(path).exists()):
        _settle(path, path.name, names)
        return
    for stand_in in _stand_ins(path):
        if stand_in.name in names:
            with suppress(PermissionError):
                partial.replace(stand_in)
                break
        elif not stand_in.exists():
            with step(f"{path.name} is open in another program, so saving {stand_in.name} beside it"):
                partial.replace(stand_in)
            break
    _settle(path, stand_in.name, names, _digest(data))


def append(path: Path, text: str) -> bool:
    """Add the text, and return whether that could be done. If not, the caller should write the whole file."""

    def add() -> None:
        with current(path).open("ab") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())

    with _naming(path):
        return exists(path) and _allowed(add)


def remove(path: Path) -> None:
    known = _note_path(path).exists()
    if known or not _allowed(lambda: path.unlink(missing_ok=True)):
        _settle(path, None, _names(path))


def current(path: Path) -> Path:
    """Return where the content of `path` is. It never names a stale file."""
    note = _read_note(path)
    if note is None:
        return path
    if note.current is None:
        raise FileNotFoundError(f"{path} is left over from an earlier run")
    stand_in = path.with_name(note.current)
    with suppress(OSError):
        if not stand_in.exists() and _digest(path.read_bytes()) == note.digest:
            return path
    return stand_in


def exists(path: Path) -> bool:
    try:
        return current(path).exists()
    except FileNotFoundError:
        return False


def read(path: Path) -> bytes:
    source, content = current(path), list[bytes]()
    if not _allowed(lambda: content.append(source.read_bytes())):
        raise PermissionError(
            f"Cannot read {source}. Close the program that has it open, or check its permissions, and try again."
        )
    return content[0]


def tidy(folder: Path) -> None:
    """Put right the files that have been closed since they were found held."""
    for path, note in _notes(folder):
        with suppress(OSError):
            if note.current is None:
                remove(path)
            else:
                write_atomically(path, read(path))


def stale_files(folder: Path) -> list[str]:
    """Return a warning for each file in `folder` that does not hold what its name says."""
    found = []
    for path, note in _notes(folder):
        newer = current(path) if note.current else None
        remedy = f"The new one is {newer.relative_to(folder).as_posix()}" if newer else "It is not part of this run"
        found += [
            f"{old.relative_to(folder).as_posix()} is out of date, because another program had it open. {remedy}. "
            "Once it is closed, the next command that saves to this folder tidies up."
            for old in map(path.with_name, note.stale)
            if old != newer and (old.exists() or (newer and old == path))
        ]
    return found


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Name `path` in any error. The system names no file when a disk is full, and otherwise the partial one."""
    try:
        yield
    except OSError as error:
        with suppress(OSError):
            _partial_path(path).unlink()
        remedy = "Free some space" if error.errno in _NO_ROOM else "Check that folder and its permissions"
        named = type(error)(f"Cannot write {path}: {error.strerror or error}. {remedy}, or choose another --out.")
        named.errno = error.errno
        raise named from error


def _allowed(action: Callable[[], object], patient: bool = True) -> bool:
    for pause in (0, *_PAUSES) if patient else (0,):
        time.sleep(pause)
        with suppress(PermissionError):
            action()
            return True
    return False


def _partial(path: Path, data: bytes, durable: bool) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = _partial_path(path)
    with partial.open("wb") as file:
        file.write(data)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    return partial


def _partial_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


def _stand_ins(path: Path) -> Iterator[Path]:
    """Yield names for a stand-in. There are several because the user may well open the first too."""
    return (path.with_name(f"{path.stem}.new{number if number > 1 else ''}{path.suffix}") for number in count(1))


def _settle(path: Path, keep: str | None, names: list[str], digest: str = "") -> None:
    """Make `keep` the current one of `names`, and remove the others that can be removed."""
    others = [name for name in names if name != keep]
    if others:
        # The note comes first, so that a kill cannot leave it pointing at a file that is gone.
        _write_note(path, _StandInNote(keep, others, digest))
    for name in list(others):
        if keep is None or name != path.name:
            with suppress(PermissionError):
                path.with_name(name).unlink(missing_ok=True)
                others.remove(name)
    if not others:
        _note_path(path).unlink(missing_ok=True)
    else:
        _write_note(path, _StandInNote(keep, others, digest))


def _names(path: Path) -> list[str]:
    """Return the names of the file and its stand-ins."""
    note = _read_note(path) or _StandInNote(None, [])
    return list(dict.fromkeys(filter(None, [path.name, note.current, *note.stale])))


def _note_path(path: Path) -> Path:
    return path.with_name(f".{path.name}{_NOTE}")


def _write_note(path: Path, note: _StandInNote) -> None:
    partial = _partial(_note_path(path), json.dumps(note._asdict()).encode(), durable=True)
    if not _allowed(lambda: partial.replace(_note_path(path))):
        raise PermissionError(f"Files in {path.parent} cannot be replaced")


def _read_note(path: Path) -> _StandInNote | None:
    try:
        note = _StandInNote(**json.loads(_note_path(path).read_bytes()))
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return None
    # A folder may come from anyone, so its note is believed only about this file and its stand-ins.
    names = filter(None, [note.current, *note.stale])
    ours = all(name == path.name or (Path(name).name == name and name.startswith(f"{path.stem}.new")) for name in names)
    return note if ours else None


def _notes(folder: Path) -> Iterator[tuple[Path, _StandInNote]]:
    places = ("", "[!.]*/", "model-output/*/")
    for found in sorted(note for place in places for note in folder.glob(f"{place}.?*{_NOTE}")):
        path = found.with_name(found.name[1:].removesuffix(_NOTE))
        if note := _read_note(path):
            yield path, note


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
