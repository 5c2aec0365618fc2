"""What a page is made of. Every string in these is plain text, and is escaped when it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import pandas as pd

Mark = Literal["line", "dashed", "points", "bars", "area", "band", "ranges", "whiskers"]


class Curve(NamedTuple):
    """A column of the figure's table. A band, ranges and whiskers read `<column>_lower` and `<column>_upper`."""

    column: str
    label: str
    mark: Mark = "line"
    colour: int | None = 0  # None is the grey of data

    @property
    def columns(self) -> list[str]:
        has_ends = self.mark in ("band", "ranges", "whiskers")
        return [f"{self.column}_lower", f"{self.column}_upper"] if has_ends else [self.column]


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    table: pd.DataFrame  # the first column is the horizontal axis
    traces: Sequence[Curve]
    unit: str
    x_label: str = ""
    data_end: str | None = None  # what follows this date is a projection
    view_end: str | None = None  # where the figure is cut until the reader asks for all of it
    level: tuple[float, str] | None = None  # a horizontal line and its label
    small: bool = False
    log_y: bool = False
    from_zero: bool = True


@dataclass(frozen=True)
class Table:
    cells: pd.DataFrame
    caption: str = ""
    folded: bool = False
    flagged: Sequence[bool] = ()


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    text: str
    caption: str = ""  # with one, the text is folded away behind it


@dataclass(frozen=True)
class FlowChart:
    size: tuple[float, float]
    box: tuple[float, float]
    boxes: Sequence[tuple[str, float, float, bool]]  # name, left, top, and whether it is undetected
    arrows: Sequence[tuple[str, str]]  # an SVG path and its label


@dataclass(frozen=True)
class Overview:
    """A table that the reader can sort, with a small plot in each row."""

    headers: Sequence[str]
    rows: Sequence[Sequence[tuple[str, float | None]]]  # each cell's text, and the number that it sorts by
    plots: Sequence[tuple[str, str] | None]  # the points of the data's line and the model's
    flagged: Sequence[bool]


Block = str | Figure | Overview | Table | Bullets | Code | FlowChart


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
