"""Rows saved as they come, a line each, so that a killed batch loses none and repeats none."""

import json
from collections.abc import Iterable
from pathlib import Path
from threading import Lock

from epijax.study import disk
from epijax.study.batch.plan import Row, to_retry

JOURNAL = "progress.jsonl"


class Journal:
    """A row that failed through the machine's fault stands for this run only: the next finds it still to do."""

    def __init__(self, folder: Path | None, key: str = "region") -> None:
        self._key = key
        self.rows: dict[str, Row] = {}
        self._path, self._lock = folder and folder / JOURNAL, Lock()
        for line in disk.read(self._path).splitlines() if self._path and disk.exists(self._path) else ():
            try:
                if not to_retry(row := json.loads(line)):
                    self.rows[row[key]] = row
            except (ValueError, KeyError, TypeError):
                continue  # cut short by a kill

    def add(self, rows: Iterable[Row]) -> None:
        with self._lock:
            new = {row[self._key]: row for row in rows if row[self._key] not in self.rows}
            if self._path and new and not disk.append(self._path, _lines(new.values())):
                disk.write_atomically(self._path, _lines((self.rows | new).values()))
            self.rows |= new


def _lines(rows: Iterable[Row]) -> str:
    return "".join("\n" + json.dumps(row) for row in rows)
