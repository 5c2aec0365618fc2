"""One region's data on a grid of days, and the expressions that a study writes over them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from enum import StrEnum
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._errors import InputError, TooLittleDataError, suggest
from epijax._time import DAY
from epijax._wording import listed
from epijax.data.daily.smoothing import bridge, centred_mean
from epijax.data.series import KNOWN, NEW, PERIOD, Kind, bounds_of, column_of, counts_people, groups_in, series_in
from epijax.model.expressions.evaluation import CONSTANTS, check_functions, evaluate, shift_of
from epijax.model.expressions.syntax import Call, ExpressionError, Node, parse, rewrite, walk

_SUMMARIES: dict[str, Callable[[np.ndarray], float]] = {
    "first": lambda known: known[0],
    "last": lambda known: known[-1],
    "peak": np.max,
    "mean": np.mean,
}


class MissingDataError(TooLittleDataError):
    """The error for an expression that needs a series that the data lack."""


class Fault(StrEnum):
    PAUSE = "pause"  # a 0 that stands for no report
    CATCH_UP = "catch-up"  # a high report just after a pause
    BACKLOG = "backlog"
    DIP = "dip"
    CORRECTION = "correction"  # a negative count


class Artefact(NamedTuple):
    """A report that a fit leaves out. In the series it has the `typical` count in place of that `reported`."""

    series: str
    fault: Fault
    first: date
    last: date
    reported: float
    typical: float


class Later(NamedTuple):
    """The covariates that run past the last day of data."""

    whole: "Observed"  # on the same days and beyond them, as it was reported
    last_days: Mapping[str, date]  # of each such covariate


@dataclass(frozen=True)
class Observed:
    """Series from `first`, which may be before the study's start, to its last day. Events are running totals.

    For `daily` alone, a series may have a row for each of several draws, before its days.
    """

    first: date
    series: Mapping[str, np.ndarray]
    offset: int = 0  # the index of day 0
    kinds: Mapping[str, Kind] = field(default_factory=dict)  # of the series that have no known meaning
    # The days that no count covers. A running total rises there as it does on either side.
    gaps: Mapping[str, np.ndarray] = field(default_factory=dict)
    unit_days: float = 1.0  # in the unit of the study's rates, which `t`, shifts and `new_` keep to
    # Where the data have groups, `series` are of them all. Each part has a label under each header, or "" for all.
    headers: tuple[str, ...] = ()
    parts: Mapping[tuple[str, ...], "Observed"] = field(default_factory=dict)
    artefacts: tuple[Artefact, ...] = ()
    fractional: frozenset[str] = frozenset()  # the series of events whose values are not whole, and so are no counts
    # A suppressed report is in its series as the middle of its range. These are how far below and above it may be.
    slack: Mapping[str, Float[np.ndarray, "2 day"]] = field(default_factory=dict)
    later: "Later | None" = None
    days_ahead: int = 0  # at the end, which lie past the data, and which `mean` and its like leave out

    def kind(self, name: str) -> Kind:
        return KNOWN[name].kind if name in KNOWN else self.kinds[name]

    @property
    def events(self) -> list[str]:
        return [name for name in self.series if self.kind(name) == Kind.EVENTS]

    def is_series(self, name: str) -> bool:
        """Return whether a name is of a series that the data have, or might have."""
        return name in KNOWN or name in self.kinds

    def read_by(self, text: str) -> list[str]:
        """Return the names of the series in an expression."""
        names = [node if isinstance(node, str) else getattr(node, "name", "") for node in walk(parse(text))]
        return [name for name in dict.fromkeys(name.removeprefix(NEW) for name in names) if self.is_series(name)]

    def uncovered(self, text: str) -> np.ndarray:
        """Mark, from day 0 on, the days in a gap of any series in an expression."""
        gaps = [self.gaps[name] for name in self.read_by(text) if name in self.gaps]
        return np.any([np.zeros(self.length, bool), *gaps], axis=0)[self.offset :]

    def omitted(self, text: str) -> np.ndarray:
        """Mark, from day 0 on, the days of an artefact in any series in an expression."""
        days, names = np.zeros(self.length, bool), self.read_by(text) if self.artefacts else []
        for artefact in self.artefacts:
            if artefact.series in names:
                days[(artefact.first - self.first).days : (artefact.last - self.first).days + 1] = True
        return days[self.offset :]

    def signs_in(self, text: str) -> dict[str, int]:
        """Return the sign of each series in a sum or difference of series of one kind, and nothing for all else."""
        signs, pending = dict[str, int](), [(parse(text), 1)]
        while pending:
            node, sign = pending.pop()
            if isinstance(node, Call) and node.name in ("+", "-"):
                pending += [(node.arguments[0], sign), (node.arguments[1], sign if node.name == "+" else -sign)]
            elif isinstance(node, str) and node in self.series and node not in signs:
                signs[node] = sign
            else:
                return {}
        return signs if len(set(map(self.kind, signs))) == 1 else {}

    def slack_of(self, text: str) -> Float[np.ndarray, "2 day"]:
        """Return, from day 0 on, the slack of the series in an expression, added up. One taken away is turned round."""
        names, signs = (self.read_by(text), self.signs_in(text)) if self.slack else ([], {})
        own = (self.slack[name][:: signs.get(name, 1)] for name in names if name in self.slack)
        return sum(own, np.zeros((2, self.length)))[:, self.offset :]

    @property
    def least(self) -> "Observed":
        """The series with each suppressed report at the least that it can be."""
        return self._moved({name: -slack[0] for name, slack in self.slack.items()})

    @property
    def most(self) -> "Observed":
        """The series with each suppressed report at the most that it can be."""
        return self._moved({name: slack[1] for name, slack in self.slack.items()})

    def _moved(self, by: Mapping[str, np.ndarray]) -> "Observed":
        moved = {name: self.series[name] + (own.cumsum() if name in self.events else own) for name, own in by.items()}
        return replace(self, series={**self.series, **moved}, slack={})

    def reported(self, name: str) -> np.ndarray:
        """Return a running total from day 0 on, with its artefacts as they were reported."""
        total = self.series[name].copy()
        for artefact in self.artefacts:
            if artefact.series == name:
                total[(artefact.last - self.first).days :] += artefact.reported - artefact.typical
        return total[self.offset :]

    @property
    def start(self) -> date:
        return self.first + timedelta(self.offset)

    @property
    def last(self) -> date:
        return self.first + timedelta(self.length - 1)

    @property
    def length(self) -> int:
        return max((values.shape[-1] for values in self.series.values()), default=self.offset + 1)

    @property
    def last_day(self) -> int:
        return self.length - 1 - self.offset

    def has(self, quantity: str) -> bool:
        known = self.series.get(quantity, np.zeros(0))[self.offset :]
        is_there = bool(np.count_nonzero(np.isfinite(known) & (known != 0)) > 1)
        is_later = bool(self.later and quantity in self.later.last_days and self.later.whole.has(quantity))
        return is_there or is_later or any(part.has(quantity) for part in self.parts.values())

    def starting(self, start: date) -> "Observed":
        ahead = max(0, (self.first - start).days)
        series = {name: np.concatenate([np.full(ahead, np.nan), values]) for name, values in self.series.items()}
        first, gaps = min(self.first, start), {name: np.pad(gap, (ahead, 0)) for name, gap in self.gaps.items()}
        parts = {labels: part.starting(start) for labels, part in self.parts.items()}
        slack, offset = {name: np.pad(each, ((0, 0), (ahead, 0))) for name, each in self.slack.items()}, start - first
        later = self.later and self.later._replace(whole=self.later.whole.starting(start))
        return replace(
            self, first=first, series=series, gaps=gaps, offset=offset.days, parts=parts, slack=slack, later=later
        )

    def ending(self, last: date) -> "Observed":
        """Return the series cut at that day, or carried on to it with nothing known."""
        if last < self.first:
            return self.starting(last).ending(last)
        length = (last - self.first).days + 1

        def sized(each: Mapping[str, np.ndarray], fill: float) -> dict[str, np.ndarray]:
            return {name: _sized(values, length, fill) for name, values in each.items()}

        parts = {labels: part.ending(last) for labels, part in self.parts.items()}
        series, gaps, slack = sized(self.series, np.nan), sized(self.gaps, False), sized(self.slack, 0)
        return replace(self, series=series, gaps=gaps, slack=slack, parts=parts)

    def running_on(self, text: str) -> "Observed":
        """Return the data for an expression: with the later values of the covariates that it reads, if it has any."""
        names = [name for name in self.read_by(text) if name in self.later.last_days] if self.later else []
        if self.later is None or not names:
            return self
        return self._continued(self.later.whole.ending(max(self.later.last_days[name] for name in names)), names)

    def _continued(self, whole: "Observed", names: Sequence[str]) -> "Observed":
        longer, length = self.ending(whole.last), self.length
        series = dict(longer.series)
        for name in (name for name in names if name in series):
            # A total whose faults were mended, or that was drawn again, goes on from where it now stands.
            reported, own = whole.series[name], self.series[name]
            newest = np.flatnonzero(np.isfinite(reported[:length]) & (name in self.events))[-1:]
            moved = np.sum(own[..., newest] - reported[newest], axis=-1, keepdims=True)
            series[name] = np.concatenate([own, reported[length:] + moved], axis=-1)
        parts = {labels: part._continued(whole.parts[labels], names) for labels, part in self.parts.items()}
        # With no day of data, as in a simulation that has covariates alone, the study's dates are theirs.
        days_ahead = whole.length - length if self.last_day else 0
        return replace(longer, series=series, parts=parts, later=None, days_ahead=days_ahead)

    def parts_with(self, names: Collection[str]) -> dict[tuple[str, ...], "Observed"]:
        """Return the groups that have all these series, split in the finest way that any are."""
        having = {labels: part for labels, part in self.parts.items() if set(names) <= set(part.series)}
        finest = max((tuple(map(bool, labels)) for labels in having), key=sum, default=())
        return {labels: part for labels, part in having.items() if tuple(map(bool, labels)) == finest and any(finest)}

    def daily(self, text: str, constants: Mapping[str, float], *, bridged: bool = False) -> np.ndarray:
        """Evaluate an expression from day 0 on, with NaN where unknown. `bridged` interpolates between reports."""
        values = self._by_day(self._evaluate(parse(text), text, constants, bridged))
        return np.where(np.isfinite(values), values, np.nan)[..., self.offset :]

    def number(self, amount: float | str, constants: Mapping[str, float]) -> float:
        if not isinstance(amount, str):
            return amount
        value = self.running_on(amount)._evaluate(parse(amount), amount, constants, True)
        if np.ndim(value):
            raise ExpressionError(
                f"{amount!r} is a series where one number is needed. Take its first(), last(), peak() or "
                "mean(), or write data = ... for a parameter that follows it.",
                amount,
            )
        if not np.isfinite(value):
            needed = listed(self.read_by(amount) or ["the data"])
            raise MissingDataError(
                f"The study works out a value from {needed}, and there are too few counts for it. Give more data, or "
                "other dates with --start and --until.",
                amount,
            )
        return float(value)

    def _by_day(self, values: np.ndarray) -> Float[np.ndarray, "*row day"]:
        return np.broadcast_to(values, (*values.shape[:-1], self.length))

    def _evaluate(self, tree: Node, text: str, constants: Mapping[str, float], bridged: bool) -> np.ndarray:
        values: dict[str, np.ndarray | float] = {}

        def compute(node: Node) -> str | None:
            def part(argument: Node) -> np.ndarray:
                return self._evaluate(argument, text, constants, bridged)

            if isinstance(node, str):
                result = self._column(node, text, constants, bridged)
            elif not isinstance(node, Call):
                return None
            elif node.name in _SUMMARIES and len(node.arguments) == 1:
                days = slice(self.offset, self.length - self.days_ahead)
                result = _summary(node.name, self._by_day(part(node.arguments[0]))[..., days])
            elif node.name == "smooth" and len(node.arguments) == 2 and _is_number(width := part(node.arguments[1])):
                result = centred_mean(self._by_day(part(node.arguments[0])), width)
            elif (shift := shift_of(node)) and _is_number(lag := part(shift[1])):
                result = _read_at(np.arange(self.length) - lag * self.unit_days, self._by_day(part(shift[0])))
            else:
                return None
            values[key := f"#{len(values)}"] = result
            return key

        rest = rewrite(tree, compute)
        check_functions(rest, text, (*_SUMMARIES, "smooth"))
        with np.errstate(all="ignore"):
            return np.asarray(evaluate(rest, values, np), float)

    def _column(self, name: str, text: str, constants: Mapping[str, float], bridged: bool) -> np.ndarray | float:
        quantity = name.removeprefix(NEW)
        if name == "t":
            return (np.arange(self.length, dtype=float) - self.offset) / self.unit_days
        if self.is_series(quantity) and quantity not in self.series:
            key = column_of(quantity, self.kind(quantity))
            raise MissingDataError(
                f"The study needs {quantity}, and the data have {', '.join(self.series) or 'no counts'}. "
                f"Add a file that has it, or name its column with --column {key}=HEADER.",
                text,
            )
        if name in self.series:
            return bridge(self.series[name]) if bridged else self.series[name]
        if quantity in self.series:
            # A report is spread over the days that it covers.
            rises = np.diff(bridge(self.series[quantity]), prepend=np.nan) * self.unit_days
            return rises if bridged or quantity not in self.gaps else np.where(self.gaps[quantity], np.nan, rises)
        if name in constants:
            return constants[name]
        if name in CONSTANTS:
            return CONSTANTS[name]
        series = list(dict.fromkeys((*self.series, *KNOWN)))
        known = [*series, *(NEW + each for each in series if self.kind(each) == Kind.EVENTS), *constants]
        read = f" The data were read as {listed(self.series)}." if self.series else ""
        raise ExpressionError(
            f"{name!r} in {text!r} is neither data nor a constant.{read} {suggest(name, known)} If it is a column of "
            f"your file, say its kind with --column new_{quantity}=HEADER, total_{quantity} or level_{quantity}.",
            text,
        )


def observed_from(
    table: pd.DataFrame, prepared: Callable[[Observed, str], Observed] = lambda each, _: each
) -> Observed:
    """Return the series in one region's clean table, up to the last day with any. Each group is `prepared` alone."""
    if not (headers := groups_in(table)):
        return prepared(_of_one_group(table), "")
    columns = [column_of(name, kind) for name, kind in _series_in(table).items()]
    rows = table.dropna(subset=columns, how="all").fillna(dict.fromkeys(headers, ""))
    parts = {
        labels: prepared(_of_one_group(own), ", ".join(filter(None, labels)))
        for labels, own in rows.groupby(headers, sort=False)
    }
    parts = _aligned(parts or {(): _of_one_group(table)})
    whole = replace(next(iter(parts.values())), headers=tuple(headers), parts=parts)
    everyone, totals = parts.get(("",) * len(headers)), {}
    for name in dict.fromkeys(name for part in parts.values() for name in part.series):
        totals[name] = everyone if everyone and name in everyone.series else _sum_of(name, whole)
    gaps = {name: each.gaps[name] for name, each in totals.items() if name in each.gaps}
    return replace(
        whole,
        series={name: each.series[name] for name, each in totals.items()},
        gaps=gaps,
        slack={name: each.slack[name] for name, each in totals.items() if name in each.slack},
        artefacts=tuple(one for name, each in totals.items() for one in each.artefacts if one.series == name),
        fractional=frozenset(name for name, each in totals.items() if name in each.fractional),
    )


def _sum_of(name: str, whole: Observed) -> Observed:
    return together([replace(part, series={name: part.series[name]}) for part in whole.parts_with([name]).values()])


def _aligned(parts: Mapping[tuple[str, ...], Observed]) -> dict[tuple[str, ...], Observed]:
    """Return the groups on the same days, each with the kinds of all their series."""
    first = min(part.first for part in parts.values())
    kinds = {name: kind for part in parts.values() for name, kind in part.kinds.items()}
    parts = {labels: part.starting(first) for labels, part in parts.items()}
    last = max(part.last for part in parts.values())
    return {labels: replace(part.ending(last), kinds=kinds) for labels, part in parts.items()}


def _sized(values: np.ndarray, length: int, fill: float) -> np.ndarray:
    more = np.full((*values.shape[:-1], max(0, length - values.shape[-1])), fill, values.dtype)
    return np.concatenate([values[..., :length], more], axis=-1)


def last_reports(table: pd.DataFrame) -> dict[str, date]:
    """Return the last date of each series that has a value in a clean table."""
    dates = table["date"].to_numpy().astype("datetime64[D]")
    known = {name: dates[table[column_of(name, kind)].notna().to_numpy()] for name, kind in _series_in(table).items()}
    return {name: days.max().item() for name, days in known.items() if days.size}


def together(parts: Sequence[Observed]) -> Observed:
    """Return the series that all these groups have, added up. A level that may be a rate is then unknown."""
    if len(parts) == 1:
        return parts[0]
    series, gaps, slack = {}, {}, {}
    for name in (name for name in parts[0].series if all(name in part.series for part in parts)):
        rows = np.array([part.series[name] for part in parts])
        is_known = np.isfinite(rows).any(axis=0) & counts_people(name, parts[0].kind(name))
        series[name] = np.where(is_known, bridge(rows).sum(axis=0), np.nan)
        if own := [part.gaps[name] for part in parts if name in part.gaps]:
            gaps[name] = np.any(own, axis=0)
        if own := [part.slack[name] for part in parts if name in part.slack]:
            slack[name] = np.sum(own, axis=0)
    artefacts = tuple(artefact for part in parts for artefact in part.artefacts)
    return replace(parts[0], series=series, gaps=gaps, artefacts=artefacts, slack=slack)


def bound_columns(name: str) -> list[str]:
    """Return the clean table's columns for the least and the most of a series' suppressed reports."""
    return [column_of(each, Kind.LEVEL) for each in bounds_of(name)]


def _series_in(table: pd.DataFrame) -> dict[str, Kind]:
    """Return the table's series, without the bounds of any, even of one that it no longer has."""
    kinds = series_in(table)
    pairs = (bounds_of(name.partition("_")[2]) for name in kinds)
    bounds = {name for pair in pairs if kinds.keys() >= set(pair) for name in pair}
    return {name: kind for name, kind in kinds.items() if name not in bounds}


def _slack_in(table: pd.DataFrame, name: str) -> Float[np.ndarray, "2 row"]:
    columns = bound_columns(name)
    least, most = table.reindex(columns=columns).to_numpy(float).T
    if np.any((np.isfinite(least) != np.isfinite(most)) | (least < 0) | (most < least)):
        raise InputError(f"{listed(columns)} bound a suppressed count. Give both, from 0 up and the least first.")
    width = np.nan_to_num(most - least, posinf=0).round()
    return np.stack([width // 2, width - width // 2])


def _of_one_group(table: pd.DataFrame) -> Observed:
    kinds = _series_in(table)
    columns = {name: table[column_of(name, kind)].to_numpy(float) for name, kind in kinds.items()}
    columns = {name: values for name, values in columns.items() if np.isfinite(values).any()}
    if not columns:
        raise TooLittleDataError("The data hold no counts for this region and these dates. Choose others.")
    reported = np.any([np.isfinite(values) for values in columns.values()], axis=0)
    dates = table["date"].to_numpy().astype("datetime64[D]")[reported]
    periods = {name: table[PERIOD + name].to_numpy(float)[reported] for name in columns if PERIOD + name in table}
    first = min([dates.min(), *((dates - DAY * np.nan_to_num(days).astype(int)).min() for days in periods.values())])
    day = (dates - first).astype(int)
    series, gaps = {name: np.full(day.max() + 1, np.nan) for name in columns}, dict[str, np.ndarray]()
    slack = {}
    for name, values in columns.items():
        series[name][day] = values[reported]
        if any(column in table for column in bound_columns(name)):
            slack[name] = np.zeros((2, len(series[name])))
            slack[name][:, day] = (_slack_in(table, name) * np.isfinite(values))[:, reported]
    slack = {name: each for name, each in slack.items() if each.any()}
    for name, days in periods.items():
        is_stated = np.isfinite(days) & np.isfinite(series[name][day])
        series[name], gap = _across_gaps(series[name], day[is_stated], days[is_stated].astype(int))
        gaps |= {name: gap} if gap.any() else {}
    own_kinds = {name: kind for name, kind in kinds.items() if name not in KNOWN}
    fractional = frozenset(name for name in columns if kinds[name] == Kind.EVENTS and _has_fractions(columns[name]))
    return Observed(first.item(), series, kinds=own_kinds, gaps=gaps, fractional=fractional, slack=slack)


def _has_fractions(total: np.ndarray) -> bool:
    """Say whether most of a running total's rises are not whole numbers."""
    rises = np.diff(total[np.isfinite(total)])
    return bool(2 * np.count_nonzero(np.abs(rises - rises.round()) > 1e-6) > np.count_nonzero(rises))


def _across_gaps(total: np.ndarray, ends: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the total, known also on the eve of each of these periods, and the days between periods."""
    total, gap = total.copy(), np.zeros(len(total), bool)
    for end, eve in sorted(zip(ends.tolist(), (ends - lengths).tolist(), strict=True)):
        known = np.flatnonzero(np.isfinite(total[:end]))
        if not known.size:
            total[eve] = 0
        elif (last := known[-1]) < eve:
            after = max(total[end] - total[last], 0) / (end - eve)
            before = max(total[last] - total[known[-2]], 0) / (last - known[-2]) if known.size > 1 else after
            total[eve], gap[last + 1 : eve + 1] = total[last], True
            total[eve:] += np.sqrt(before * after) * (eve - last)
    return total, gap


def _is_number(values: np.ndarray) -> bool:
    """Return whether the values are one number for all rows, or one for each, and so no series."""
    return values.ndim == 0 or values.shape[1:] == (1,)


def _summary(name: str, series: Float[np.ndarray, "*row day"]) -> np.ndarray | float:
    if series.ndim > 1:
        return np.array([[_summary(name, row)] for row in series])
    return _SUMMARIES[name](series[np.isfinite(series)]) if np.isfinite(series).any() else np.nan


@partial(np.vectorize, signature="(day),(day)->(day)")
def _read_at(days: np.ndarray, series: np.ndarray) -> np.ndarray:
    return np.interp(days, np.arange(len(series)), series, left=np.nan, right=np.nan)
