"""The page of `epijax reproduce`."""

import pandas as pd

from epijax._wording import Writer, number, people, percent
from epijax.report.drawing.blocks import Block, Curve, Figure, Section, Table
from epijax.report.pages import CommandPage
from epijax.runs.results import Results
from epijax.runs.summary import AGREES, Interval, PaperSummary

_WRITERS: dict[str, Writer] = {
    "number": lambda value: people(value) if abs(value) >= 1e6 else number(value, 4),
    "share": percent,
    "verdict": lambda value: "yes" if value else "no",
}


def answer(results: Results[PaperSummary]) -> list[str]:
    lines = []
    for paper, title in results.summary.papers.items():
        rows = results.tables["figures"].dropna(subset="published")
        rows = rows[rows["paper"] == paper]
        close = rows["difference"].abs() <= AGREES
        covered = ~close & rows["published"].between(rows["lower"].astype(float), rows["upper"].astype(float))
        lines.append(
            f"{title}: of {len(rows)} published figures, {close.sum()} are within 5% of ours, {covered.sum()} more "
            f"lie in our range, and {(~close & ~covered).sum()} differ, each with its reason."
        )
    return [
        *lines,
        f"A range {results.summary.range_meaning}, unless its table says that it is a posterior's.",
    ]


def _table(title: str, rows: pd.DataFrame) -> Table:
    written, last_reason = [], None
    for row in rows.astype(object).where(rows.notna(), None).itertuples():
        write = _WRITERS[row.kind]
        shown = row.difference is not None and row.kind != "verdict"
        written.append(
            {
                "Figure": row.figure,
                "Published": "" if row.published is None else write(row.published),
                "Ours": write(row.ours),
                "Our range": Interval(row.ours, row.lower, row.upper).span(write),
                "Difference": f"{row.difference:+,.1%}" if shown else "",
                "What happened": "" if row.happened is None else write(row.happened),
                "Why": "As above." if row.reason and row.reason == last_reason else row.reason or "",
            }
        )
        last_reason = row.reason or last_reason
    cells = pd.DataFrame(written)
    return Table(cells.loc[:, cells.ne("").any()], title, flagged=(rows["difference"].abs() > AGREES).tolist())


def _figure(name: str, panel: str, points: pd.DataFrame) -> Figure:
    table = points.pivot(index="date", columns="series", values="value").rename_axis(columns=None).reset_index()
    traces = []
    for colour, series in enumerate(s for s in points["series"].unique() if not s.endswith(("_lower", "_upper"))):
        if f"{series}_lower" in table:
            traces.append(Curve(series, "", "band", colour - 1))
        traces.append(
            Curve(series, series, "points", None)
            if series.startswith("reported")
            else Curve(series, series, "line", colour - 1)
        )
    until = points["until"].iloc[0]
    return Figure(
        name, panel, table, traces, points["unit"].iloc[0], data_end=until if isinstance(until, str) else None
    )


def sections(results: Results[PaperSummary]) -> list[Section]:
    found = []
    for paper, title in results.summary.papers.items():
        rows, curves = (
            table[table["paper"] == paper] for table in (results.tables["figures"], results.tables["curves"])
        )
        blocks: list[Block] = [_table(group, part) for group, part in rows.groupby("group", sort=False)]
        panels = enumerate(curves.groupby("panel", sort=False), 1)
        blocks += [_figure(f"{paper}_{index}", panel, points) for index, (panel, points) in panels]
        found.append(Section(title, blocks))
    return found


PART = CommandPage(answer, sections)
