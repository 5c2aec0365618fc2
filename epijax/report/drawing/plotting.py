"""A Figure as plotly's JSON."""

import math
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epijax._record import Document
from epijax._time import numbered
from epijax.data.time.moments import as_numbers, unit_in
from epijax.report.drawing.blocks import Curve, Figure

if TYPE_CHECKING:
    from plotly.graph_objects import Figure as PlotlyFigure

# Okabe and Ito's palette for colour-blind readers, with a darker yellow that shows on white.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c7b00")
_DASHES = ("solid", "dashdot", "longdash")
_GREY, _GRID = "#4d4d4d", "#e6e6e6"
_SUPPRESSED = _COLOURS[4]
_BAND_ROOM = 1.5  # times the highest line, in a figure's first view


def _text(label: object) -> str:
    """Escape a label, as plotly reads tags and templates there."""
    return escape(str(label), quote=False).replace("%{", "%&#123;")


def _place(day: str) -> str | float:
    """Return a date's place on the horizontal axis."""
    return moment.number if (moment := numbered(pd.Timestamp(day))) else day


def _values(column: pd.Series) -> list[object]:
    column = as_numbers(column)
    if pd.api.types.is_datetime64_any_dtype(column):
        return column.dt.strftime("%Y-%m-%d").tolist()
    if not pd.api.types.is_numeric_dtype(column):
        return [_text(value) for value in column]
    numbers = column.to_numpy(float)
    with np.errstate(all="ignore"):  # to six digits. A whole power of ten is exact, and its inverse is not
        places = 5 - np.floor(np.log10(np.abs(numbers)))
        up, down = 10 ** places.clip(0), 10 ** (-places).clip(0)
        rounded = np.round(numbers * up / down) * down / up
    rounded = np.where(np.isfinite(rounded), rounded, numbers)
    return [value if math.isfinite(value) else None for value in rounded.tolist()]


def _faded(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def _traces(figure: Figure, trace: Curve, places: list[object]) -> list[Document]:
    colour = _GREY if trace.colour is None else _COLOURS[trace.colour % len(_COLOURS)]
    table = figure.table
    base = {"type": "scatter", "mode": "lines", "x": places, "name": _text(trace.label)}
    if trace.mark == "band":
        lower, upper = (_values(table[f"{trace.column}_{end}"]) for end in ("lower", "upper"))
        edge = base | {"line": {"width": 0, "color": colour}, "legendgroup": trace.column}
        filled = {"fill": "tonexty", "fillcolor": _faded(colour, 0.2), "showlegend": bool(trace.label)}
        hover = {
            "customdata": lower,
            "hovertemplate": "range %{customdata:,.3~r} to %{y:,.3~r}<extra></extra>",
        }
        return [
            edge | {"y": lower, "showlegend": False, "hoverinfo": "skip"},
            edge | {"y": upper} | filled | hover,
        ]
    if trace.mark == "ranges":
        least, most = (table[column] for column in trace.columns)
        marker = {"color": _faded(_SUPPRESSED, 0.3), "line": {"color": _SUPPRESSED, "width": 0.6}}
        bars = {"type": "bar", "x": places, "name": base["name"], "base": _values(least), "y": _values(most - least)}
        hover = {"customdata": _values(most), "hovertemplate": "from %{base:,.3~r} to %{customdata:,.3~r}"}
        return [bars | {"marker": marker} | hover]
    if trace.mark == "whiskers":  # for places that a band would wrongly join
        ends = zip(places, *(_values(table[column]) for column in trace.columns), strict=True)
        strokes = [point for place, low, high in ends for point in ((place, low), (place, high), (place, None))]
        x, y = ([point[axis] for point in strokes] for axis in (0, 1))
        line = {"color": _faded(colour, 0.45), "width": 1 if len(table) > 60 else 3}
        return [base | {"x": x, "y": y, "line": line, "legendgroup": trace.column, "hoverinfo": "skip"}]
    dash = _DASHES[(trace.colour or 0) // len(_COLOURS) % len(_DASHES)]
    styles: dict[str, Document] = {
        "line": {"line": {"color": colour, "width": 2.2, "dash": dash}},
        "dashed": {"line": {"color": colour, "width": 1.8, "dash": "dash"}},
        "points": {"mode": "markers", "marker": {"color": colour, "size": 4 if len(table) > 60 else 7}},
        "bars": {"type": "bar", "marker": {"color": _faded(colour, 0.4 if trace.colour is None else 0.9)}},
        "area": {
            "stackgroup": "shares",
            "line": {"width": 0, "color": colour},
            "fillcolor": _faded(colour, 0.55),
        },
    }
    drawn = base | {"y": _values(table[trace.column]), "legendgroup": trace.column} | styles[trace.mark]
    drawn |= {} if trace.label else {"showlegend": False}
    return [{key: value for key, value in drawn.items() if key != "mode" or trace.mark != "bars"}]


def _first_view(figure: Figure, layout: Document) -> None:
    """Open on the weeks after the data, and on no more of a widening band than leaves the lines readable."""
    dates = figure.table.iloc[:, 0]
    if len(dates) == 1 and isinstance(only := dates.iloc[0], pd.Timestamp):  # or the ticks would be milliseconds
        layout["xaxis"]["range"] = [_place(str((only + pd.Timedelta(days=days)).date())) for days in (-7, 7)]
    if figure.view_end is None or figure.data_end is None:
        return
    seen = figure.table[dates <= pd.Timestamp(figure.view_end)].iloc[:, 1:].astype(float)
    seen = seen.where(np.isfinite(seen))
    lines = seen[[trace.columns[-1] for trace in figure.traces if trace.mark != "band"]]
    highest = max(lines.max(axis=None), seen[dates[seen.index] <= pd.Timestamp(figure.data_end)].max(axis=None))
    top = min(seen.max(axis=None), _BAND_ROOM * abs(highest))
    is_longer = dates.max() > pd.Timestamp(figure.view_end)
    if not (is_longer or top < seen.max(axis=None)):
        return
    near: Document = {}
    if is_longer:
        layout["xaxis"]["range"] = near["xaxis.range"] = [_place(str(dates.min().date())), _place(figure.view_end)]
    if top > 0 and not figure.log_y:
        top = max(top, figure.level[0] if figure.level else 0)
        layout["yaxis"]["range"] = near["yaxis.range"] = [min(0.0, float(seen.min(axis=None))), 1.05 * float(top)]
    layout["meta"] = {"near": near}


def plotly_json(figure: Figure) -> Document:
    axis = {"gridcolor": _GRID, "zeroline": False, "automargin": True}
    unit = unit_in(figure.table.iloc[:, 0])
    layout: Document = {
        "margin": {"l": 10, "r": 12, "t": 18, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#222"},
        "plot_bgcolor": "white",
        "hovermode": "x unified",
        "dragmode": False,
        "showlegend": not figure.small,
        "legend": {
            "orientation": "h",
            "y": 0,
            "yref": "container",
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        "xaxis": axis | {"title": {"text": _text(figure.x_label or unit or "")}, "showline": True, "linecolor": _GREY},
        "yaxis": axis
        | {
            "title": {"text": _text(figure.unit)},
            "rangemode": "tozero" if figure.from_zero else "normal",
            "hoverformat": ",.4~r",
        },
        "shapes": [],
        "annotations": [],
    }
    if any(trace.mark == "ranges" for trace in figure.traces):
        layout["barmode"] = "overlay"
    if figure.log_y:
        layout["yaxis"]["type"] = "log"
    if not pd.api.types.is_numeric_dtype(x := figure.table.iloc[:, 0]) and not unit:
        layout["xaxis"]["type"] = "date" if pd.api.types.is_datetime64_any_dtype(x) else "category"
    rule = {"type": "line", "line": {"color": _GREY, "width": 1, "dash": "dot"}}
    label = {"showarrow": False, "font": {"size": 11, "color": _GREY}, "yanchor": "bottom"}
    if figure.data_end and x.max() > pd.Timestamp(figure.data_end):
        end = _place(figure.data_end)
        layout["shapes"].append(rule | {"x0": end, "x1": end, "y0": 0, "y1": 1, "yref": "paper"})
        layout["annotations"].append(label | {"x": end, "y": 1, "yref": "paper", "text": "data end"})
    if figure.level:
        height, name = figure.level
        layout["shapes"].append(rule | {"y0": height, "y1": height, "x0": 0, "x1": 1, "xref": "paper"})
        place = {
            "x": 1,
            "xref": "paper",
            "xanchor": "right",
            "y": np.log10(height) if figure.log_y else height,
        }
        layout["annotations"].append(label | place | {"text": _text(name)})
    _first_view(figure, layout)
    places = _values(x)
    return {"data": [drawn for trace in figure.traces for drawn in _traces(figure, trace, places)], "layout": layout}


def plotly_figure(figure: Figure) -> "PlotlyFigure":
    from plotly.graph_objects import Figure as PlotlyFigure

    return PlotlyFigure(plotly_json(figure)).update_layout(title_text=_text(figure.title), margin_t=60)
