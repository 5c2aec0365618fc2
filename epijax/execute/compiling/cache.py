"""A folder of bytes by key, of bounded size, that processes can share without a lock."""

import os
import uuid
import zlib
from contextlib import suppress
from pathlib import Path

_CHECKSUM_BYTES = 4


class Cache:
    """An entry that is damaged, or cannot be read or written, is a miss: it only costs time."""

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self._folder = folder
        self._most_bytes = most_bytes

    def get(self, key: str) -> bytes | None:
        try:
            stored = (self._folder / key).read_bytes()
        except OSError:
            return None
        value = stored[_CHECKSUM_BYTES:]
        if not value or stored[:_CHECKSUM_BYTES] != _checksum(value):
            return None
        with suppress(OSError):
            os.utime(self._folder / key)  # many file systems keep no time of last reading
        return value

    def put(self, key: str, value: bytes) -> None:
        if _CHECKSUM_BYTES + len(value) > self._most_bytes:
            return
        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        with suppress(OSError):
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(_checksum(value) + value)
                partial.replace(self._folder / key)
            finally:
                partial.unlink(missing_ok=True)
        self.trim()

    def trim(self) -> None:
        """Remove the least recently used files until the rest fit. Another process may be doing the same."""
        files = []
        with suppress(OSError), os.scandir(self._folder) as entries:
            for entry in entries:
                with suppress(OSError):
                    if entry.is_file():
                        files.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.name))
        total = 0
        for _, size, name in sorted(files, reverse=True):
            total += size
            if total > self._most_bytes:
                with suppress(OSError):
                    (self._folder / name).unlink()


def _checksum(value: bytes) -> bytes:
    return zlib.crc32(value).to_bytes(_CHECKSUM_BYTES)
