"""Which sections a run's page has, and the page itself. A part that fails costs a warning, and only itself."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from itertools import chain, count, groupby
from typing import Any

import jinja2

from epijax._errors import optional
from epijax.data.places.selection import UNNAMED
from epijax.report.analyses import ANALYSES, AnalysisReport
from epijax.report.drawing.blocks import Block, Figure, Section
from epijax.report.drawing.plotting import plotly_json
from epijax.report.kinds import DailySection, kind_of
from epijax.report.pages import PAGES, CommandPage
from epijax.report.sections import course, details, groups, growth, mechanism, posterior
from epijax.report.sections.answer import answer, estimates
from epijax.runs.results import ModelResults, Results
from epijax.runs.summary import Analysis, ByRegion, ModelSummary

SectionMaker = Callable[[ModelResults], Section]

# Importing them now also lets a folder's analyses be read, and checked, as their own kinds.
_ANALYSES = sorted((ANALYSES[name] for name in ANALYSES.names), key=lambda report: report.place)


@dataclass(frozen=True)
class Page:
    headline: list[str]
    sections: list[Section]
    left_out: list[str]  # a warning for each part that failed

    @property
    def figures(self) -> dict[str, Figure]:
        """The figures by name. If a user's series has the name of another figure, the later one is numbered."""
        found: dict[str, Figure] = {}
        for block in (block for part in self.sections for block in part.blocks if isinstance(block, Figure)):
            names = chain([block.name], (f"{block.name}_{number}" for number in count(2)))
            found[next(name for name in names if name not in found)] = block
        return found


def page_of(results: Results) -> Page:
    left_out: list[str] = []
    return Page(headline(results, left_out), _sections(results, left_out), left_out)


def headline(results: Results, left_out: list[str]) -> list[str]:
    other = _page_of_command(results)
    further: list[str] = []
    for report, analysis in _analyses_of(results):
        with optional(f"The headline on {report.subject}", left_out):
            further += report.sentences(results, analysis)
    with optional("The headline", left_out):
        return [*other.answer(results), *further] if other else answer(results, further)
    label = "SYNTHETIC data. " if results.summary.synthetic else ""
    return [f"{label}The run's status is {results.summary.status}, and its figures are in summary.json.", *further]


def in_a_terminal(results: Results, left_out: list[str]) -> list[str]:
    lines = headline(results, left_out)
    with optional("The table of parameters", left_out):
        lines += estimates(results.summary) if isinstance(results.summary, ModelSummary) else []
    return lines


def _page_of_command(results: Results) -> CommandPage | None:
    command = results.summary.command
    return PAGES[command] if command in PAGES.names else None


def _analyses_of(results: Results) -> list[tuple[AnalysisReport[Any], Analysis]]:
    found: list[tuple[AnalysisReport[Any], Analysis]] = []
    for report in _ANALYSES:
        if isinstance(stored := results.summary.analyses.get(report.kind.verb), ByRegion):
            found += [(report.by_region, stored)] if report.by_region else []
        elif analysis := results.summary.analysis(report.kind):
            found.append((report, analysis))
    return found


def _makers_for_analyses(results: Results) -> dict[str, SectionMaker]:
    def of_analysis(make: Callable[[Results, Analysis], Section], analysis: Analysis) -> SectionMaker:
        return lambda results: make(results, analysis)

    return {
        subject: of_analysis(make, analysis)
        for report, analysis in _analyses_of(results)
        for subject, make in report.sections.items()
    }


def _sections(results: Results, left_out: list[str]) -> list[Section]:
    found: list[Section] = []
    makers: dict[str, SectionMaker] = {}
    if other := _page_of_command(results):
        with optional("The report's main section", left_out):
            found += other.sections(results)
        makers = _makers_for_analyses(results)
    elif results.summary.status == "failed":
        makers = {"the model": mechanism.model, "diagnostics": details.search}
    else:
        makers = _makers_for_a_run(results, left_out)
    for subject, make in (makers | {"the data": details.data_and_choices, "repeating the run": details.repeat}).items():
        with optional(f"The report's section on {subject}", left_out):
            found.append(make(results))
    return [section for section in found if section.blocks]


def _makers_for_a_run(results: ModelResults, left_out: list[str]) -> dict[str, SectionMaker]:
    table = None
    with optional("The drawing of the run's course", left_out):
        table = course.daily_table(results)

    def by_day(make: DailySection) -> SectionMaker:
        return lambda results: Section("", []) if table is None else make(results, table)

    def if_answered(makers: Mapping[str, DailySection]) -> dict[str, SectionMaker]:
        return {} if results.summary.no_answer else {subject: by_day(make) for subject, make in makers.items()}

    kind = kind_of(results.summary)
    return {
        "the key figures": details.figures_at_a_glance,
        **if_answered(kind.sections_before_the_fit()),
        "the fit": by_day(course.fit),
        "the data by group": groups.fit,
        "the groups": by_day(groups.course),
        "recent counts": growth.nowcast,
        **if_answered(kind.sections_after_the_fit()),
        **_makers_for_analyses(results),
        "what drives transmission": mechanism.drivers,
        "the model": mechanism.model,
        "rates that change": by_day(course.schedules),
        **({} if results.summary.no_answer else {"the parameters": details.parameters}),
        "what the data can tell": posterior.identifiability,
        "diagnostics": details.search,
    }


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epijax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["plotly"] = plotly_json
    environment.filters["by_kind"] = _by_kind
    return environment.get_template("page.html")


def _by_kind(blocks: list[Block]) -> list[tuple[str, list[Block]]]:
    return [(kind, list(group)) for kind, group in groupby(blocks, lambda block: type(block).__name__)]


def _plotly_script() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def render(results: Results, page: Page) -> str:
    """Return the HTML. A block that cannot be drawn joins `page.left_out`."""

    def html(sections: Sequence[Section], script: str = "") -> str:
        every = dict.fromkeys([*results.summary.warnings, *page.left_out])
        warnings = [warning for warning in every if warning not in page.headline]
        summary = results.summary.changed(
            warnings=warnings, region=None if results.summary.region == UNNAMED else results.summary.region
        )
        return _template().render(summary=summary, headline=page.headline, sections=sections, plotly=script)

    def can_be_drawn(section: Section, block: Block) -> bool:
        what = f"The figure {block.title!r}" if isinstance(block, Figure) else f"A part of {section.title!r}"
        with optional(what, page.left_out):
            return bool(html([replace(section, blocks=[block])]))
        return False

    script = _plotly_script() if page.figures else ""
    with suppress(Exception):  # only then is it worth trying the blocks one by one
        return html(page.sections, script)
    html([])  # a fault of the page as a whole is not to be blamed on each block
    drawable = [replace(part, blocks=[b for b in part.blocks if can_be_drawn(part, b)]) for part in page.sections]
    return html([section for section in drawable if section.blocks], script)
