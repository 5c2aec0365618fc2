"""Rows saved as they come, a line each, so that a killed batch loses none and repeats none."""

import json
from collections.abc import Mapping
from pathlib import Path
from threading import Lock
from typing import Generic, TypeVar

from epijax._record import Record
from epijax.execute.regions.faults import Ended
from epijax.execute.storage import disk

JOURNAL = "progress.jsonl"
Row = TypeVar("Row", bound=Record)


class Journal(Generic[Row]):
    """The finished rows. One that failed through the machine's fault stands for this run only: the next retries it."""

    def __init__(self, kind: type[Row], folder: Path | None = None, key: str = "region") -> None:
        self.rows: dict[str, Row | Ended] = {}
        self.path = folder / JOURNAL if folder else None
        self._key = key
        self._lock = Lock()
        for line in disk.read(self.path).splitlines() if self.path and disk.exists(self.path) else ():
            try:
                name = (stored := json.loads(line)).pop(key)
                row = Ended(**stored) if stored["status"] in ("failed", "skipped") else kind(**stored)
            except (ValueError, KeyError, TypeError, AttributeError):
                continue  # cut short by a kill
            if not (isinstance(row, Ended) and row.is_worth_retrying):
                self.rows[name] = row

    def add(self, rows: Mapping[str, Row | Ended]) -> None:
        with self._lock:
            new = {name: row for name, row in rows.items() if name not in self.rows}
            if self.path and new and not disk.append(self.path, self._lines(new)):
                disk.write_atomically(self.path, self._lines(self.rows | new))
            self.rows = self.rows | new  # a reader may be going through the old ones

    def _lines(self, rows: Mapping[str, Row | Ended]) -> str:
        return "".join("\n" + json.dumps({self._key: name} | row.document()) for name, row in rows.items())
