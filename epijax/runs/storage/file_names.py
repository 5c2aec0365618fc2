"""Names in any script as the names of files and folders, each with one of its own."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable

_MOST_CHARACTERS = 100
_MOST_BYTES = 220  # of the 255 that file systems allow, which leaves room for a suffix and a partial file's marks
_DEVICES = r"con|prn|aux|nul|com\d|lpt\d"  # no file on Windows can have these names


def figure_stems(names: Iterable[str]) -> dict[str, str]:
    """Return a file stem for each figure's name, in ASCII where that tells the figures apart."""
    return _distinct(names, lambda name: re.sub(r"[^A-Za-z0-9_-]", "-", name))


def region_stems(names: Iterable[str]) -> dict[str, str]:
    """Return a file stem for each region. The stems do not depend on the order of the names."""
    return _distinct(sorted(names), lambda name: re.sub(r"\W+", "-", name))


def _distinct(names: Iterable[str], cleaned: Callable[[str], str]) -> dict[str, str]:
    """Return a stem of its own for each name.

    A name that cleaning would confuse with another keeps its own letters, and failing that gains a digest.
    """
    stems = {name: _cut(cleaned(name)) for name in names}
    uses = Counter(map(_as_compared, stems.values()))
    taken = set()
    for name in sorted(stems, key=lambda name: (uses[_as_compared(stems[name])] > 1, stems[name] != name)):
        stem = stems[name]
        if uses[_as_compared(stem)] > 1:
            stem = _cut(re.sub(r"[^\w-]", "-", name))
        if _as_compared(stem) in taken or re.fullmatch(_DEVICES, stem, re.IGNORECASE):
            stem = f"{stem}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        stems[name] = stem
        taken.add(_as_compared(stem))
    return stems


def _cut(stem: str) -> str:
    return stem[:_MOST_CHARACTERS].encode()[:_MOST_BYTES].decode(errors="ignore")


def _as_compared(stem: str) -> str:
    """Return a stem as file systems compare it: Windows and macOS ignore case, and macOS how an accent is encoded."""
    return unicodedata.normalize("NFD", stem).casefold()
