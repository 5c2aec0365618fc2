"""Which sections a run's page has, and the page itself."""

from functools import cache
from importlib.resources import files
from itertools import groupby
from typing import Any

import jinja2

from epijax.report import (
    backtest,
    batch,
    control,
    course,
    details,
    final_size,
    forecast,
    mechanism,
    posterior,
    reproduce,
    scenarios,
    sensitivity,
)
from epijax.report.answer import answer
from epijax.report.blocks import Figure, Section
from epijax.report.plotting import plotly_json
from epijax.study.results import Results

# The commands whose page is not that of one model's run.
_SURVEYS = {
    "backtest": backtest,
    "forecast": forecast,
    "batch": batch,
    "final-size": final_size,
    "reproduce": reproduce,
}


def headline(results: Results) -> list[str]:
    survey = _SURVEYS.get(results.summary["command"])
    if survey:
        return survey.answer(results)
    return answer(
        results.summary, [*scenarios.sentences(results), *control.sentences(results), *sensitivity.sentences(results)]
    )


def sections(results: Results) -> list[Section]:
    survey = _SURVEYS.get(results.summary["command"])
    found = survey.sections(results) if survey else _sections_of_a_run(results)
    found += [details.data_and_choices(results), details.repeat(results)]
    return [section for section in found if section.blocks]


def _sections_of_a_run(results: Results) -> list[Section]:
    if results.summary["status"] == "failed":
        return [mechanism.model(results), details.search(results)]
    table = course.daily_table(results)
    return [
        details.figures_at_a_glance(results),
        *(part(results, table) for part in (course.fit, course.undetected, course.reproduction)),
        scenarios.scenarios(results),
        scenarios.overlay(results, table),
        control.optimal(results),
        sensitivity.sensitivity(results),
        mechanism.drivers(results),
        mechanism.model(results),
        course.schedules(results, table),
        details.parameters(results),
        posterior.identifiability(results),
        details.search(results),
    ]


def figures(results: Results) -> dict[str, Figure]:
    return {block.name: block for section in sections(results) for block in section.blocks if isinstance(block, Figure)}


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


def _by_kind(blocks: list[Any]) -> list[tuple[str, list[Any]]]:
    return [(kind, list(group)) for kind, group in groupby(blocks, lambda block: type(block).__name__)]


def _plotly_script() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def render(results: Results) -> str:
    parts = sections(results)
    drawn = any(isinstance(block, Figure) for section in parts for block in section.blocks)
    return _template().render(
        summary=results.summary,
        headline=headline(results),
        sections=parts,
        plotly=_plotly_script() if drawn else "",
    )
