"""The page of `epijax final-size`."""

import pandas as pd

from epijax._wording import counted, day, number, people, percent
from epijax.report.drawing.blocks import Block, Curve, Figure, Section, Table
from epijax.report.pages import CommandPage
from epijax.runs.results import Results
from epijax.runs.summary import FinalSizeSummary

_LABELS = {"logistic": "logistic", "sir": "SIR", "seiqrdp": "SEIQRDP", "seiqrdp_corrected": "SEIQRDP(C)"}
_MOST_SHOWN = 24


def answer(results: Results[FinalSizeSummary]) -> list[str]:
    entries = results.summary.metrics
    settled = sum(entry.converged for entry in entries.values())
    lines = [f"The final number of confirmed cases has converged for {settled} of {counted(len(entries), 'region')}."]
    for region, entry in list(entries.items())[:10] if len(entries) <= 10 else ():
        sizes = "".join(
            f"{label} {people(getattr(entry, name))}, " for name, label in _LABELS.items() if getattr(entry, name)
        )
        lines.append(f"{region}: {sizes}{'converged' if entry.converged else 'NOT converged'}: {entry.reason}.")
    return lines


def sections(results: Results[FinalSizeSummary]) -> list[Section]:
    entries = results.summary.metrics
    sizes = [
        {"Region": region, "Reported": people(entry.reported)}
        | {label: people(getattr(entry, name)) for name, label in _LABELS.items()}
        | {"Verdict": "converged" if entry.converged else "not converged", "Why": entry.reason}
        for region, entry in entries.items()
    ]
    details = [
        {"Region": region}
        | {f"R², {_LABELS[name]}": number(getattr(entry, f"r2_{name}"), 4) for name in list(_LABELS)[:3]}
        | {"Peak": day(entry.peak_date), "Phase": entry.phase}
        | {
            f"{name.capitalize()} from": day(getattr(entry, f"{name}_from"))
            for name in ("acceleration", "deceleration", "ending")
        }
        | {"Cases per test": percent(entry.cases_per_test), "Deaths so far per case": percent(entry.deaths_per_case)}
        | {"At a bound": entry.at_bounds}
        for region, entry in entries.items()
        if entry.phase
    ]
    curves = results.tables["curves"]
    traces = [
        Curve("reported", "reported", "points", None),
        *(Curve(*pair, "line", i) for i, pair in enumerate(_LABELS.items())),
    ]
    figures: list[Block] = []
    for index, region in enumerate(curves.groupby("region")["reported"].max().nlargest(_MOST_SHOWN).index):
        table = curves[curves["region"] == region].drop(columns="region")
        title = region + ("" if entries[region].converged else " (not converged)")
        last = str(table["date"][table["reported"].notna()].max().date())
        figures.append(Figure(f"region_{index + 1}", title, table, traces, "confirmed cases", data_end=last))
    eta = f"SEIQRDP(C) widens the daily cases after their peak by {number(results.summary.parameters['eta'])}."
    return [
        Section("Sizes", [Table(pd.DataFrame(sizes), flagged=[not e.converged for e in entries.values()]), eta]),
        Section(
            "Fit, peak and phases",
            [
                "The peak is SEIQRDP's, which has none if it is still rising when its run ends. The phases are the "
                "logistic curve's. Deaths so far per case is no fatality ratio, since some cases are yet to die.",
                Table(pd.DataFrame(details)),
            ],
        ),
        Section("Curves", figures),
    ]


PART = CommandPage(answer, sections)
