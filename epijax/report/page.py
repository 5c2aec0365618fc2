"""Which sections a run's page has, and the page itself. A part that fails costs a warning, and only itself."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from itertools import chain, count, groupby

import jinja2
import pandas as pd

from epijax._errors import optional
from epijax.data.places.selection import UNNAMED
from epijax.report.drawing.blocks import Block, Figure, Section
from epijax.report.drawing.plotting import plotly_json
from epijax.report.pages import backtest, batch, final_size, forecast, reproduce
from epijax.report.sections import (
    control,
    course,
    details,
    groups,
    growth,
    mechanism,
    posterior,
    scenarios,
    sensitivity,
)
from epijax.report.sections import stochastic as chance
from epijax.report.sections.answer import answer, estimates
from epijax.runs.results import ModelResults, Results
from epijax.runs.summary import ModelSummary

# The commands whose page is not that of one model's run.
_OTHER_PAGES = {
    "backtest": backtest,
    "forecast": forecast,
    "batch": batch,
    "final-size": final_size,
    "reproduce": reproduce,
}


@dataclass(frozen=True)
class Page:
    headline: list[str]
    sections: list[Section]
    left_out: list[str]  # a warning for each part that failed

    @property
    def figures(self) -> dict[str, Figure]:
        """By name. A series of the user's may have the name of another figure, and the later one is then numbered."""
        found: dict[str, Figure] = {}
        for block in (block for part in self.sections for block in part.blocks if isinstance(block, Figure)):
            names = chain([block.name], (f"{block.name}_{number}" for number in count(2)))
            found[next(name for name in names if name not in found)] = block
        return found


def page_of(results: Results) -> Page:
    left_out: list[str] = []
    return Page(headline(results, left_out), _sections(results, left_out), left_out)


def headline(results: Results, left_out: list[str]) -> list[str]:
    other, further = _OTHER_PAGES.get(results.summary.command), []
    for name, module in (
        () if other else (("scenarios", scenarios), ("schedule", control), ("sensitivity", sensitivity))
    ):
        with optional(f"The headline on the {name}", left_out):
            further += module.sentences(results)
    with optional("The headline", left_out):
        return other.answer(results) if other else answer(results, further)
    label = "SYNTHETIC data. " * results.summary.synthetic
    return [f"{label}The run's status is {results.summary.status}, and its figures are in summary.json.", *further]


def in_a_terminal(results: Results, left_out: list[str]) -> list[str]:
    lines = headline(results, left_out)
    with optional("The table of parameters", left_out):
        lines += estimates(results.summary) if isinstance(results.summary, ModelSummary) else []
    return lines


def _sections(results: Results, left_out: list[str]) -> list[Section]:
    found: list[Section] = []
    makers: dict[str, Callable[[ModelResults], Section]] = {}
    if other := _OTHER_PAGES.get(results.summary.command):
        with optional("The report's main section", left_out):
            found += other.sections(results)
    elif results.summary.status == "failed":
        makers = {"the model": mechanism.model, "diagnostics": details.search}
    else:
        makers = _makers_for_a_run(results, left_out)
    for subject, make in (makers | {"the data": details.data_and_choices, "repeating the run": details.repeat}).items():
        with optional(f"The report's section on {subject}", left_out):
            found.append(make(results))
    return [section for section in found if section.blocks]


def _makers_for_a_run(results: ModelResults, left_out: list[str]) -> dict[str, Callable[[ModelResults], Section]]:
    table = None
    with optional("The drawing of the run's course", left_out):
        table = course.daily_table(results)

    def by_day(make: Callable[[ModelResults, pd.DataFrame], Section]) -> Callable[[ModelResults], Section]:
        return lambda results: Section("", []) if table is None else make(results, table)

    is_about_growth = growth.is_about_growth(results.summary)
    of_compartments = {"the compartments": by_day(course.undetected), "transmission": by_day(course.reproduction)}
    of_the_answer = {
        **({"growth": by_day(growth.course)} if is_about_growth else {}),
        "how it ends": by_day(chance.outcome),
    }
    return {
        "the key figures": details.figures_at_a_glance,
        **({} if results.summary.no_answer else of_the_answer),
        "the fit": by_day(course.fit),
        "the data by group": groups.fit,
        "the groups": by_day(groups.course),
        "recent counts": growth.nowcast,
        **({} if is_about_growth or results.summary.no_answer else of_compartments),
        "the scenarios": scenarios.scenarios,
        "scenarios by group": groups.scenarios,
        "other forecasts": by_day(scenarios.overlay),
        "the mildest interventions": control.optimal,
        "sensitivity": sensitivity.sensitivity,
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
    """The HTML. A block that cannot be drawn joins `page.left_out`."""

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
    sound = [replace(part, blocks=[b for b in part.blocks if can_be_drawn(part, b)]) for part in page.sections]
    return html([section for section in sound if section.blocks], script)
