"""Rows saved as they come, a line each, so that a killed batch loses none and repeats none."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from threading import Lock
from typing import Any

JOURNAL = "progress.jsonl"


class Journal:
    def __init__(self, folder: Path | None, key: str = "region") -> None:
        self._key = key
        self.rows: dict[str, dict[str, Any]] = {}
        self._path, self._lock = folder and folder / JOURNAL, Lock()
        for line in self._path.read_bytes().splitlines() if self._path and self._path.exists() else ():
            try:
                row = json.loads(line)
                self.rows[row[key]] = row
            except (ValueError, KeyError, TypeError):
                continue  # cut short by a kill

    def add(self, rows: Iterable[dict[str, Any]]) -> None:
        with self._lock:
            new = {row[self._key]: row for row in rows if row[self._key] not in self.rows}
            if self._path and new:
                with self._path.open("a", encoding="utf-8") as file:
                    file.write("".join("\n" + json.dumps(row) for row in new.values()))
                    file.flush()
                    os.fsync(file.fileno())
            self.rows |= new
