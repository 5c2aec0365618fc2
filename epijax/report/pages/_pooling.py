"""What regions have in common, and how far each was drawn towards it."""

import pandas as pd

from epijax._wording import number, percent
from epijax.report.drawing.blocks import Block, Curve, Figure, Section, Table
from epijax.runs.results import Results
from epijax.runs.summary import BatchSummary, CommonValue, Interval

_MOST_SHOWN, _MOST_NAMED = 8, 60  # parameters, and regions along an axis


def sentences(results: Results[BatchSummary]) -> list[str]:
    lines = [_about_a_walk(name, points) for name, points in _shared_walks(results)]
    for label, found in list(_apart_from_walks(results).items())[:_MOST_SHOWN]:
        line = f"{label} is {found.across}: its common value is {found.value.said()}"
        if found.regions:
            weight = results.tables["pooling"].query("parameter == @label")["drawn_in"].median()
            line += f", and 95% of regions lie from {_between(found)}. "
            line += f"A typical region was drawn {percent(weight)} of the way in"
        lines.append(f"{line}.")
    return lines


def _shared_walks(results: Results[BatchSummary]) -> list[tuple[str, pd.DataFrame]]:
    walks = results.tables["shared_walks"].groupby("parameter", sort=False) if "shared_walks" in results.tables else ()
    return [(str(name), points) for name, points in walks][:_MOST_SHOWN]


def _apart_from_walks(results: Results[BatchSummary]) -> dict[str, CommonValue]:
    """Return the common values without the points of shared walks, which are seen in figures."""
    points = set(results.tables["shared_walks"]["label"]) if "shared_walks" in results.tables else set()
    return {label: found for label, found in (results.summary.common or {}).items() if label not in points}


def _about_a_walk(name: str, points: pd.DataFrame) -> str:
    first, last = (Interval(*points.filter(like="value").iloc[at]).said() for at in (0, -1))
    return f"{name} follows one walk in all regions, from {first} at the start to {last} at the end."


def _between(found: CommonValue) -> str:
    return " to ".join(map(number, found.regions or ()))


def section(results: Results[BatchSummary]) -> Section:
    common = _apart_from_walks(results)
    rows = [
        (label, found.across, found.value.said(), _between(found), found.spread.said() if found.spread else "")
        for label, found in common.items()
    ]
    headers = ["Parameter", "Across regions", "Common value", "95% of regions", "Spread"]
    blocks: list[Block] = (
        [Table(pd.DataFrame(rows, columns=headers), flagged=[found.at_bound for found in common.values()])]
        if rows
        else []
    )
    for name, points in _shared_walks(results):
        traces = [Curve("value", "95% interval", "band"), Curve("value", "each point of the walk", "points")]
        table = points.drop(columns=["parameter", "label"])
        blocks.append(Figure(f"shared_{name}", f"{name} in all regions", table, traces, name, from_zero=False))
    if "pooling" in results.tables:
        blocks.append(
            "In brackets are 95% intervals. The spread is an sd between regions: far from the bounds, that of "
            "the log. A region is drawn in by the weight that the common value has in its estimate, which is high "
            "where its own data say little. Alone, a region estimates what is shared too, so it may move more or less."
        )
        for label, own in list(results.tables["pooling"].groupby("parameter", sort=False))[:_MOST_SHOWN]:
            blocks += _drawn_in(str(label), own.sort_values("pooled"), common[str(label)])
    return Section("What the regions have in common", blocks)


def _drawn_in(label: str, rows: pd.DataFrame, common: CommonValue) -> list[Block]:
    points = rows[["region", "pooled", "pooled_lower", "pooled_upper", "alone"]]
    is_named = len(rows) <= _MOST_NAMED
    traces = [
        Curve("pooled", "95% interval", "whiskers"),
        Curve("pooled", "pooled", "points"),
        Curve("alone", "fitted alone", "points", None),
    ]
    figure = Figure(
        f"pooled_{label}",
        f"{label} in each region",
        points if is_named else points.assign(region=range(1, len(rows) + 1)),
        traces,
        label,
        x_label="" if is_named else "regions, in order",
        level=(value, "common value") if isinstance(value := common.value.value, float | int) else None,
        from_zero=False,
    )
    cells = {"Region": rows["region"]}
    for kind in ("alone", "pooled"):
        cells[kind.capitalize()] = [Interval(*ends).said() for ends in rows.filter(like=kind).itertuples(index=False)]
    return [
        figure,
        Table(
            pd.DataFrame(cells | {"Drawn in": rows["drawn_in"].map(percent)}), f"{label}, region by region", folded=True
        ),
    ]
