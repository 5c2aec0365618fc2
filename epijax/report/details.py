"""The sections that list a run's numbers, its data and how it was made."""

import pandas as pd

from epijax.report import posterior
from epijax.report.blocks import Block, Bullets, Code, Section, Table
from epijax.report.wording import METRICS, day, estimate, metric_name, metrics_in, number
from epijax.study.results import Results

_FLAGS = {"at_lower_bound": "at its lower bound", "at_upper_bound": "at its upper bound"}


def figures_at_a_glance(results: Results) -> Section:
    summary, rows = results.summary, []
    for name, metric in metrics_in(summary).items():
        label, write = metric_name(name, summary["metrics"]), METRICS.get(name, (name, number))[1]
        row = {"Figure": label, "Value": write(metric.value), "Range": metric.span(write)}
        rows.append(row | ({"Truth (synthetic)": write(summary["truth"].get(name))} if "truth" in summary else {}))
    return Section("Key figures", [Table(pd.DataFrame(rows))] if rows else [])


def parameters(results: Results) -> Section:
    summary = results.summary
    free, fixed, flagged = [], [], []
    for label, detail in summary["parameter_details"].items():
        value = estimate(summary["parameters"].get(label, detail.get("value")), detail["range"])
        meaning = summary["descriptions"].get(label.partition("[")[0], "")
        if detail["from"]:
            meaning = ", ".join(filter(None, [meaning, f"from {day(detail['from'])}"]))
        row = {"Parameter": label, "Value": number(value.value)}
        if not detail["free"]:
            fixed.append(row | {"Meaning": meaning})
            continue
        caution = ", ".join(_FLAGS.get(flag, flag.replace("_", " ")) for flag in detail["flags"])
        bounds = " to ".join(map(number, detail["bounds"] or ()))
        free.append(row | {"Range": value.span(), "Caution": caution, "Bounds": bounds, "Meaning": meaning})
        flagged.append(bool(caution))
    blocks: list[Block] = [Table(pd.DataFrame(free), flagged=flagged)] if free else []
    if fixed:
        blocks.append(Table(pd.DataFrame(fixed), "Fixed values", folded=bool(free)))
    return Section("Parameters", blocks)


def search(results: Results) -> Section:
    summary, solver = results.summary, results.summary["solver"]
    blocks: list[Block] = []
    if counts := summary.get("fit"):
        blocks.append(
            f"Of {counts['starts']} starts, {counts['converged']} came to rest, {counts['agreeing']} of them within "
            f"2% of the lowest cost, and {counts['diverged']} diverged."
        )
    blocks.append(
        f"The solver took {solver['steps_per_day']} step(s) a day; its error is {number(solver['error'], 1)}."
    )
    blocks += posterior.checks(results)
    if "starts" in results.tables:
        starts = results.tables["starts"].sort_values("cost").head(50)
        written = starts.apply(lambda column: column.map(number) if column.dtype.kind == "f" else column)
        blocks.append(Table(written, "Where the starts ended", folded=True))
    return Section("Diagnostics", blocks)


def data_and_choices(results: Results) -> Section:
    blocks: list[Block] = []
    for lead, key in (
        ("What the study chose:", "notes"),
        ("What was read, assumed and repaired:", "data_notes"),
    ):
        if results.summary.get(key):
            blocks += [lead, Bullets(results.summary[key])]
    return Section("Data and choices", blocks)


def repeat(results: Results) -> Section:
    summary = results.summary
    made_with = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    blocks: list[Block] = [
        "In this run's folder:",
        Code(
            "\n".join(
                [
                    summary["repeat"],
                    *(summary[verb]["repeat"] for verb in ("scenarios", "sensitivity", "optimize") if verb in summary),
                ]
            )
        ),
        f"Seed {summary['seed']}; {made_with}.",
    ]
    if results.study:
        blocks.append(Code(results.study, "The study"))
    if summary["data_hashes"]:
        hashes = pd.DataFrame(summary["data_hashes"].items(), columns=["File", "SHA-256"])
        blocks.append(Table(hashes, "The data files", folded=True))
    return Section("Repeating the run", blocks)
