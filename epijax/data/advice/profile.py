"""What each column of a table seems to hold, in words."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from epijax._errors import InputError
from epijax._wording import listed
from epijax.data.cases import line_list
from epijax.data.columns.contents import holds_numbers, why_no_counts
from epijax.data.columns.headers import words
from epijax.data.columns.roles import Roles, recognise
from epijax.data.formats.cells import is_missing, sample
from epijax.data.formats.numbers import parse_counts, parse_numbers
from epijax.data.schema import Grid
from epijax.data.time.periods import dated_headers
from epijax.data.time.time_columns import forms_in

_MOST_COLUMNS, _MOST_LABELS, _WIDEST = 40, 6, 30
_FORMS = {
    "date": "dates",
    "span": "spans of dates",
    "week": "weeks",
    "month": "months",
    "quarter": "quarters",
    "week or month": "weeks or months",
    "season": "seasons",
    "no year": "dates with no year",
}


def numbers_under(grid: Grid, position: int) -> np.ndarray | None:
    """Return the numbers of a column that has numbers and nothing else, or else None. Codes such as 01 are none."""
    texts = sample(grid.column(position))
    if not holds_numbers(grid, position) or any(re.fullmatch(r"0\d+", text) for text in texts):
        return None
    for parse in (parse_counts, partial(parse_numbers, is_count=False)):
        with suppress(InputError):
            values = parse(grid.cells.iloc[:, [position]], "", grid)[0]
            return known if len(known := values[~np.isnan(values)]) else None
    return None


def described(grid: Grid) -> Iterator[str]:
    """Yield lines that say what each column seems to hold. No cell of what may be a line list is shown."""
    dated = dated_headers(grid.headers)
    others = [position for position in range(len(grid.headers)) if position not in dated]
    is_private = grid.reading.line_list or line_list.seems_one(grid)
    roles = Roles(None, None, (), ())
    with suppress(InputError):
        roles = recognise(grid)
    forms = forms_in(grid, {position: words(grid.headers[position]) for position in others[:_MOST_COLUMNS]})
    rows = [
        (
            grid.headers[at][:_WIDEST] or "(no header)",
            _role(at, roles, is_private) + _content(grid, at, form, is_private, has_role=at in roles.taken),
        )
        for at, form in forms.items()
    ]
    if len(others) > _MOST_COLUMNS:
        rows.append(("...", f"and {len(others) - _MOST_COLUMNS:,} more"))
    rows += [(f"{grid.headers[dated[0]]} to {grid.headers[dated[-1]]}", "a column for each date")] if dated else []
    width = max(len(header) for header, _ in rows)
    yield "Its columns seem to be:"
    yield from (f"  {header:{width}}  {seems}" for header, seems in rows)


def _role(position: int, roles: Roles, is_private: bool) -> str:
    if roles.time and position in roles.time.positions.values():
        return "the time: "
    if position == roles.as_of:
        return "the vintage: "
    if position in roles.levels:
        return "the region: "
    return "".join(f"{measure.name}: " for measure in roles.measures if position in measure.columns and not is_private)


def _content(grid: Grid, position: int, form: str | None, is_private: bool, *, has_role: bool) -> str:
    if not (texts := [text for text in grid.coded(position).texts if not is_missing(text)]):
        return "empty"
    if form in _FORMS:
        return _FORMS[form] if is_private else f"{_FORMS[form]}, such as {texts[0][:_WIDEST].removesuffix(' 00:00:00')}"
    if (values := numbers_under(grid, position)) is not None:
        kind = "numbers with fractions" if np.any(values % 1) else "whole numbers"
        if is_private:
            return kind
        what = None if has_role else why_no_counts(grid.headers[position])
        return f"{kind} from {values.min():.10g} to {values.max():.10g}" + (f", and seems {what}" if what else "")
    if is_private or line_list.is_personal(grid.headers[position]):
        return f"text, with {len(texts):,} different values"
    return "labels " + listed((repr(text[:_WIDEST]) for text in texts), most=_MOST_LABELS)
