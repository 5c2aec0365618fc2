"""The pages of the commands whose run is not that of one model. Each is the `PART` of the module of its name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from epijax._parts import Parts
from epijax.report.drawing.blocks import Section
from epijax.runs.results import Results


class CommandPage(NamedTuple):
    answer: Callable[[Results[Any]], list[str]]  # the headline
    sections: Callable[[Results[Any]], list[Section]]


PAGES = Parts[CommandPage]("report.pages", separator="-")
