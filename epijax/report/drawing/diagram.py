"""Where the boxes and arrows of a flow diagram go."""

from collections.abc import Iterator, Sequence

from epijax.model.expressions.syntax import picked_from
from epijax.report.drawing.blocks import FlowChart
from epijax.runs.summary import Flow

_COLUMN, _ROW, _HEIGHT, _MARGIN = 64, 78, 36, 50


def _columns(names: Sequence[str], flows: Sequence[Flow]) -> dict[str, int]:
    """Place each compartment right of all that feed it, flows back to an earlier one aside."""
    column = dict.fromkeys(names, 0)
    for index, name in enumerate(names):
        feeders = [str(flow.source) for flow in flows if flow.target == name and flow.source in names[:index]]
        column[name] = max((column[feeder] + 1 for feeder in feeders), default=0)
    return column


def _between_compartments(names: Sequence[str], flows: Sequence[Flow]) -> Iterator[Flow]:
    """Yield the flows to draw. Moves among groups, and flows for each compartment, are in the table alone."""
    for flow in flows:
        source, target = (end and picked_from(end)[0] for end in (flow.source, flow.target))
        if source != target and {source, target} <= {None, *names}:
            yield flow.changed(source=source, target=target)


def flow_diagram(names: Sequence[str], flows: Sequence[Flow], hidden: Sequence[str]) -> FlowChart:
    flows = list(_between_compartments(names, flows))
    column = _columns(names, flows)
    width = max(44, 14 + 9 * max(map(len, names)))
    stacks = {place: [name for name in names if column[name] == place] for place in set(column.values())}
    tallest = max(map(len, stacks.values()))
    centre = {
        name: (
            _MARGIN + width / 2 + place * (width + _COLUMN),
            _MARGIN + _ROW * (row + (tallest - len(stack)) / 2) + 20,
        )
        for place, stack in stacks.items()
        for row, name in enumerate(stack)
    }
    middle = _MARGIN + 20 + _ROW * (tallest - 1) / 2
    arrows = []
    for flow in flows:
        source, target = flow.source, flow.target
        (x0, y0), (x1, y1) = centre[str(source or target)], centre[str(target or source)]
        if source is None or target is None:
            edge = y0 - _HEIGHT / 2 if source is None else y0 + _HEIGHT / 2
            path = f"M{x0},{edge - 24} V{edge}" if source is None else f"M{x0},{edge} v24"
        elif column[target] == column[source] + 1:
            path = f"M{x0 + width / 2},{y0} L{x1 - width / 2},{y1 + (y0 - y1) / 6}"
        else:  # arc over or under whatever stands between
            side = 1 if (y0 + y1) / 2 > middle or x1 < x0 else -1
            y0, y1, bow = y0 + side * _HEIGHT / 2, y1 + side * _HEIGHT / 2, side * min(64, 22 + abs(x1 - x0) / 8)
            path = f"M{x0},{y0} C{x0 + (x1 - x0) / 5},{y0 + bow} {x1 - (x1 - x0) / 5},{y1 + bow} {x1},{y1}"
        arrows.append((path, f"{flow.name}: {flow.rate}"))
    boxes = [(name, x - width / 2, y - _HEIGHT / 2, name in hidden) for name, (x, y) in centre.items()]
    size = (2 * _MARGIN + len(stacks) * (width + _COLUMN) - _COLUMN, 2 * middle)
    return FlowChart(size, (width, _HEIGHT), boxes, arrows)
