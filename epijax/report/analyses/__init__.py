"""What the report says of each analysis that is added to a run. Each is the `PART` of a module here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic

from epijax._parts import Parts
from epijax.report.drawing.blocks import Section
from epijax.runs.results import Results
from epijax.runs.summary import AnalysisKind, ByRegion


@dataclass
class AnalysisReport(Generic[AnalysisKind]):
    """The functions are called only for a run that has the analysis. Should one fail, a warning names its subject."""

    kind: type[AnalysisKind]
    subject: str
    sentences: Callable[[Results[Any], AnalysisKind], list[str]]  # for the headline
    sections: Mapping[str, Callable[[Results[Any], AnalysisKind], Section]]  # by subject
    place: int = 1000  # among the analyses, in the headline and on the page. By default, last
    by_region: "AnalysisReport[ByRegion] | None" = None  # for a batch whose regions were analysed one by one


ANALYSES = Parts[AnalysisReport[Any]]("report.analyses")
