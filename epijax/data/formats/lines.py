"""Where a table's rows stand in its file, so that a message can name a row without quoting it."""

import csv
import io
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Lines:
    """The numbering of a table's rows in its file.

    The default is for a table with no lines of its own, such as a DataFrame, whose rows count from 1.
    """

    noun: str = "row"
    header: int = 0  # the number of the line that has the headers
    text: bytes | None = None  # from the headers on, if blank lines or quoted line breaks put the rows out of step
    delimiter: str = ","
    left: np.ndarray | None = None  # which of the file's rows are still in the table, if some were taken out

    def without(self, rows: np.ndarray) -> "Lines":
        return replace(self, left=np.flatnonzero(~rows) if self.left is None else self.left[~rows])

    def numbers(self, rows: np.ndarray) -> list[int]:
        """Return the numbers that an editor shows for the rows at these positions."""
        rows = rows if self.left is None else self.left[rows]
        if self.text is None:
            return [self.header + 1 + row for row in rows.tolist()]
        lines = io.TextIOWrapper(io.BytesIO(self.text), "utf-8", "replace", "\n")
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        starts, read, needed = [], 0, rows.max(initial=0) + 2
        with suppress(csv.Error):  # after a cell too long for it, rows are taken to be a line each
            for cells in reader:
                if len(cells) > 1 or "".join(cells).strip():
                    starts.append(self.header + read)
                read = reader.line_num
                if len(starts) == needed:
                    break
        starts += range(self.header + read, self.header + read + needed - len(starts))
        return [starts[row + 1] for row in rows.tolist()]
