"""The sections that list a run's numbers, its data and how it was made."""

import pandas as pd

from epijax._wording import counted, number
from epijax.outcomes.names import metric_of
from epijax.report.drawing.blocks import Block, Bullets, Code, Section, Table
from epijax.report.drawing.wording import caution_on, meaning_of, metric_name, metrics_in
from epijax.report.kinds import kind_of
from epijax.report.sections import posterior
from epijax.runs.results import ModelResults, Results
from epijax.runs.summary import Interval


def figures_at_a_glance(results: ModelResults) -> Section:
    summary, rows = results.summary, []
    for name, metric in metrics_in(summary).items():
        write = metric_of(name).write
        row = {"Figure": metric_name(name, summary.metrics), "Value": write(metric.value), "Range": metric.span(write)}
        rows.append(row | ({"Truth (synthetic)": write(summary.truth.get(name))} if summary.truth else {}))
    return Section("Key figures", [Table(pd.DataFrame(rows))] if rows else [])


def parameters(results: ModelResults) -> Section:
    summary = results.summary
    free, fixed, flagged = [], [], []
    for label, found in kind_of(summary).listed_parameters().items():
        meaning, caution = meaning_of(summary, label), caution_on(summary, label)
        if found.free:
            bounds = " to ".join(map(number, found.bounds or ()))
            cells = (Interval(found.interval.value).said(), found.interval.span(), caution, bounds, meaning)
            free.append(
                dict(zip(("Parameter", "Value", "Range", "Caution", "Bounds", "Meaning"), (label, *cells), strict=True))
            )
            flagged.append(bool(caution))
        else:
            from_prior = f" (drawn from its prior: {span})" if (span := found.interval.span()) else ""
            fixed.append(
                {"Parameter": label, "Value": Interval(found.interval.value).said() + from_prior, "Meaning": meaning}
            )
    blocks: list[Block] = [Table(pd.DataFrame(free), flagged=flagged)] if free else []
    if fixed:
        blocks.append(Table(pd.DataFrame(fixed), "Fixed values", folded=bool(free)))
    return Section("Parameters", blocks)


def search(results: ModelResults) -> Section:
    kind = kind_of(results.summary)
    blocks: list[Block] = []
    if counts := results.summary.fit:
        line = (
            f"Of {counted(counts.starts, 'start')}, {counts.converged:,} came to rest, {counts.agreeing:,} of them "
            f"near the lowest cost, and {counts.diverged:,} diverged."
        )
        blocks.append(f"{line} {kind.about_draws(counts.draws)}" if counts.draws else line)
    blocks += kind.about_the_solver(results)
    blocks += posterior.checks(results)
    if "starts" in results.tables:
        starts = results.tables["starts"].sort_values("cost").head(50)
        written = starts.apply(lambda column: column.map(number) if column.dtype.kind == "f" else column)
        blocks.append(Table(written, "Where the starts ended", folded=True))
    return Section("Diagnostics", blocks)


def data_and_choices(results: Results) -> Section:
    blocks: list[Block] = []
    for lead, notes in (
        ("What the study chose:", results.summary.notes),
        ("What became of the files:", [line for each in results.summary.data_ledger or () for line in each.lines()]),
        ("What was read, assumed and repaired:", results.summary.data_notes),
    ):
        if notes:
            blocks += [lead, Bullets(notes)]
    return Section("Data and choices", blocks)


def repeat(results: Results) -> Section:
    summary = results.summary
    made_with = ", ".join(f"{name} {version}" for name, version in summary.versions.items())
    blocks: list[Block] = [
        "In this run's folder:",
        Code("\n".join([summary.repeat, *(part.repeat for part in summary.analyses.values())])),
        f"Seed {summary.seed}; {made_with}.",
    ]
    if results.study:
        blocks.append(Code(results.study, "The study"))
    if summary.data_hashes:
        hashes = pd.DataFrame(summary.data_hashes.items(), columns=["File", "SHA-256"])
        blocks.append(Table(hashes, "The data files", folded=True))
    return Section("Repeating the run", blocks)
