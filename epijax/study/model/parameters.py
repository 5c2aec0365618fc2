"""A study's parameter entries, turned into the model's parameters for one set of data."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date, timedelta

import numpy as np

from epijax._errors import InputError, suggest
from epijax._time import stamp
from epijax._wording import counted
from epijax.data.daily.driver import Driver, Followed
from epijax.data.daily.observed import MissingDataError, Observed
from epijax.data.daily.turning_points import turning_points
from epijax.data.time.moments import on_the_clock
from epijax.model.expressions.syntax import picked_from
from epijax.model.groups.by_label import axes_along, matched
from epijax.model.groups.dimensions import Groups
from epijax.model.model import Model, ParameterLike, numbers_of
from epijax.model.parameters.distributions import FromDistribution
from epijax.model.parameters.parameter import (
    ArrayParameter,
    Parameter,
    TreeParameter,
    fitted_places,
    level_labels,
    levels_of,
)
from epijax.model.parameters.priors import Named, Stated, typical
from epijax.solve.integrate import padded_days
from epijax.study.data.following import followed
from epijax.study.data.grouping import Grouping
from epijax.study.files.file import Study
from epijax.study.files.schema import ChangeRule, Outlook, ParameterSpec
from epijax.study.files.schema_types import Day, PriorSpec

PYTHON_FUNCTION = "<a Python function>"


@dataclass
class Resolver:
    """Resolves entries in order, so that each may use the constants before it."""

    study: Study
    observed: Observed
    days: int
    defaults: Mapping[str, ParameterLike]
    constants: dict[str, float]
    fitting: bool
    grouping: Grouping
    notes: list[str] = field(default_factory=list)
    followed: dict[str, Followed] = field(default_factory=dict)

    def resolve(self, entries: Mapping[str, ParameterSpec]) -> dict[str, ParameterLike]:
        resolved: dict[str, ParameterLike] = {}
        for name, entry in sorted(entries.items(), key=lambda item: item[1].data is not None):
            with self.study.at("parameters", name):
                try:
                    resolved[name] = parameter = self._parameter(name, entry)
                except MissingDataError:
                    if self.observed.series or name not in self.defaults:
                        raise
                    self.notes.append(f"With no data, {name} has the model's default value.")
                    continue
            self.constants.pop(name, None)
            if isinstance(parameter, Parameter) and isinstance(parameter.value, float):
                self.constants[name] = parameter.value
        return {name: resolved[name] for name in entries if name in resolved}

    def day_of(self, day: Day) -> int:
        if not isinstance(day, date):
            return day
        return (on_the_clock(day, self.observed.start) - self.observed.start).days

    def _parameter(self, name: str, entry: ParameterSpec) -> ParameterLike:
        if entry.formula is not None:
            return entry.formula
        if entry.daily is not None:
            given = Parameter(entry.daily, daily=True, along=entry.along or (), interpolate=bool(entry.interpolate))
            return matched(name, given, self.grouping.groups)
        if entry.data is not None:
            after = entry.after or Outlook()
            driver = Driver(
                entry.data, dict(self.constants), entry.before, after.growth, after.limit, bool(entry.interpolate)
            )
            observed = self.observed.running_on(entry.data)
            self.followed[name] = followed(name, driver, entry.along or (), observed, self.grouping, self.notes)
            return following(self.followed[name], max(self.days, self.observed.last_day))
        default = self.defaults.get(name)
        if not isinstance(default, Parameter):
            default = Parameter(default) if isinstance(default, int | float) else None
        bounds = None if entry.bounds is None else [self.observed.number(end, self.constants) for end in entry.bounds]
        if bounds is None and entry.value is None and default is not None and default.bounds:
            bounds = list(default.bounds)
        if entry.fixed is False and bounds is None:
            raise InputError(f"{name} needs bounds to be fitted. Add bounds = [lowest, highest].")
        prior = stated_prior(entry.prior) if entry.prior else None
        dimensions = entry.along or (default.along if default else ())
        parameter = Parameter(
            self._value(name, entry, default, bounds, prior),
            bounds=None if bounds is None else (bounds[0], bounds[1]),
            fixed=bool(entry.fixed),
            changes=self._changes(name, entry.changes),
            order=entry.order,
            prior=prior,
            drift=entry.drift,
            reversion=entry.reversion or 0.0,
            smooth=entry.smooth,
            along=dimensions,
            held=list(map(str, entry.held or ())),
            smoothness=entry.smoothness,
            across=entry.across,
        )
        parameter = matched(name, parameter, self.grouping.groups)
        if parameter.free and parameter.bounds:
            levels, places = levels_of(parameter).copy(), fitted_places(parameter)
            series = entry.value if isinstance(entry.value, list) else [entry.value]
            typed = entry.value is not None and not any(
                isinstance(end, str) for end in (*series, *(entry.bounds or ()))
            )
            if typed and (outside := places[levels[places] != levels[places].clip(*parameter.bounds)]).size:
                label = level_labels(name, parameter)[outside[0]] if dimensions else name
                raise InputError(f"The value of {label} lies outside its bounds. Move one of them.")
            levels[places] = levels[places].clip(*parameter.bounds)
            parameter = replace(parameter, value=levels.tolist())
        return self._within_window(name, parameter)

    def _value(
        self,
        name: str,
        entry: ParameterSpec,
        default: Parameter | None,
        bounds: list[float] | None,
        prior: Stated | None,
    ) -> object:
        def worked_out(value: object) -> object:
            if isinstance(value, dict):
                return {label: worked_out(each) for label, each in value.items()}
            if isinstance(value, list):
                return list(map(worked_out, value))
            return self.observed.number(value, self.constants) if isinstance(value, str) else value

        if entry.value is not None:
            return worked_out(entry.value)
        if isinstance(default, ArrayParameter):
            return default.by_own_axes[0] if default.changes or default.daily else default.by_own_axes
        if default is not None:
            return levels_of(default)[0]
        if bounds is not None:
            return float(np.sqrt(bounds[0] * bounds[1]) if 0 < bounds[0] < bounds[1] else np.mean(bounds))
        if prior is not None:
            return typical(prior)
        raise InputError(f"{name} has no value. Give it a value, bounds, a formula or data.")

    def _changes(self, name: str, given: list[Day] | ChangeRule | None) -> list[int]:
        if not isinstance(given, ChangeRule):
            return [self.day_of(day) for day in given or ()]
        series = self.observed.daily(given.follow, self.constants, bridged=True)
        # The count follows the compiled length and not the exact one, so that regions share programs.
        days = turning_points(series, min(given.most, padded_days(len(series) - 1) // given.every), given.lead)
        dates = ", ".join(self._date(day) for day in days)
        self.notes.append(f"{name} changes on {dates}, where {given.follow} turns." if days else f"{name} is constant.")
        return days

    def _within_window(self, name: str, parameter: Parameter) -> Parameter:
        """Drop steps that end before the start, which never apply, and any after the data, which cannot be fitted."""
        changes, levels = np.array(parameter.changes, int), np.asarray(parameter.value)
        early, last = int(np.sum(changes <= 0)), self.observed.last_day + bool(parameter.smooth)
        late = int(np.sum(changes >= last)) if self.fitting and parameter.free else 0
        if not early and not late:
            return parameter
        self.notes.append(f"Dropped {counted(early + late, 'change')} of {name} outside the dates of the data.")
        kept = changes[early : len(changes) - late].tolist()
        order = None if early and parameter.order == "first_highest" else parameter.order
        return replace(parameter, value=levels[early : len(levels) - late].tolist(), changes=kept, order=order)

    def _date(self, day: int) -> str:
        return stamp(self.observed.start + timedelta(int(day)))


def following(series: Followed, days: int) -> Parameter:
    values = np.moveaxis(series.over(days), -1, 0)
    return Parameter(
        values if series.along else values.tolist(),
        daily=True,
        along=series.along,
        interpolate=series.driver.interpolate,
    )


def stated_prior(entry: PriorSpec) -> Named:
    [(family, constants)] = entry.items()
    return family, *constants


def declared_in(model: Model) -> dict[str, ParameterLike]:
    """Return the model's parameters, with those by group matched to their labels."""
    numbers = numbers_of(model)
    return {
        name: numbers[name] if isinstance(numbers.get(name), ArrayParameter | TreeParameter) else given
        for name, given in model.parameters.items()
    }


def entries_of(model: Model, start: date | None) -> dict[str, ParameterSpec]:
    return {name: entry_of(given, start) for name, given in declared_in(model).items()}


def entry_of(parameter: ParameterLike, start: date | None) -> ParameterSpec:
    """Return a parameter as a study file would give it."""
    if not isinstance(parameter, Parameter):
        plain = isinstance(parameter, int | float)
        return ParameterSpec(value=float(parameter)) if plain else ParameterSpec(formula=text_of(parameter))  # type: ignore[arg-type]
    if isinstance(parameter, TreeParameter) or isinstance(parameter.prior, FromDistribution):
        return ParameterSpec(formula=f"{PYTHON_FUNCTION} {_digest(parameter)}")
    values = (parameter.by_own_axes if isinstance(parameter, ArrayParameter) else np.asarray(parameter.value)).tolist()
    if parameter.daily:
        return ParameterSpec(
            daily=values, along=list(parameter.along) or None, interpolate=parameter.interpolate or None
        )
    return ParameterSpec(
        value=values,
        along=list(parameter.along) or None,
        held=list(parameter.held) or None,
        smoothness=parameter.smoothness,
        across=parameter.across,  # type: ignore[arg-type]
        bounds=parameter.bounds,
        fixed=parameter.fixed or None,
        prior={parameter.prior[0]: list(parameter.prior[1:])} if parameter.prior else None,
        changes=[start + timedelta(day) if start else day for day in parameter.changes] or None,
        drift=parameter.drift,
        reversion=parameter.reversion or None,
        smooth=parameter.smooth,
        order=parameter.order,  # type: ignore[arg-type]
    )


def _digest(parameter: Parameter) -> str:
    """Tell apart parameters that a file cannot hold, so that a run with one never resumes that with another."""
    settings = [getattr(parameter, part.name) for part in fields(Parameter)[1:]]
    return hashlib.sha256(levels_of(parameter).tobytes() + repr(settings).encode()).hexdigest()[:12]


def text_of(source: object) -> str:
    return PYTHON_FUNCTION if callable(source) else str(source)


def assigned(
    parameters: Mapping[str, ParameterLike], values: Mapping[str, object], groups: Groups | None
) -> dict[str, ParameterLike]:
    """Return the parameters that `--set` changes: `a=0.3` whole, `a[1]=0.1` in a step, and `a[old]=1` in a group."""
    changed: dict[str, ParameterLike] = {}
    for label, value in values.items():
        name, labels = picked_from(label.strip())
        old = changed.get(name, parameters.get(name))
        if groups and isinstance(old, Parameter) and old.along:
            changed[name] = _assigned_by_group(name, labels, matched(name, old, groups), value, groups)
            continue
        if groups and name in parameters and labels and not labels[0].isdecimal():
            groups.chosen(labels, name, ())
        match = re.fullmatch(r"\s*(.*?)\s*(?:\[(\d+)\])?\s*", label, re.DOTALL)
        name, index = (match[1], match[2]) if match else (label, None)
        if name not in parameters:
            raise InputError(f"The model has no parameter {name!r}. {suggest(name, parameters)}")
        old = changed.get(name, parameters[name])
        try:
            levels = numbers_in(value).ravel()
        except (TypeError, ValueError):
            if index is not None or not isinstance(value, str):
                raise InputError(f"{label} cannot be set to {value!r}. Give a number.") from None
            changed[name] = value
            continue
        changes = old.changes if isinstance(old, Parameter) else ()
        if index is not None:
            if not isinstance(old, Parameter) or int(index) > len(changes) or len(levels) > 1 or not changes:
                raise InputError(f"{name} has {counted(len(changes) + 1, 'step')}, counted from 0. Correct {label}.")
            levels = np.where(np.arange(len(changes) + 1) == int(index), levels[0], levels_of(old))
        try:
            changed[name] = Parameter(levels.tolist(), changes=changes, smooth=getattr(old, "smooth", None))
        except InputError as error:
            raise InputError(f"{label} cannot be set to {value!r}. {error}") from None
    return changed


def numbers_in(value: object) -> np.ndarray:
    """Read what is given to `--set` as numbers. Text may list them, with commas. Anything else raises as NumPy does."""
    return np.array(value.strip("[] ").split(",") if isinstance(value, str) else value, float)


def _assigned_by_group(
    name: str, labels: Sequence[str], old: Parameter, value: object, groups: Groups
) -> ParameterLike:
    """Return the parameter with `value` in the groups that `labels` pick, or else in all. It holds for all time."""
    try:
        given = numbers_in(value).squeeze() if isinstance(value, str) else value
    except ValueError:
        if labels:
            raise InputError(f"A group of {name} cannot be set to {value!r}. Give a number.") from None
        return str(value)
    new = matched(name, Parameter(given, along=old.along), groups)
    if not labels:
        return new
    mask = groups.mask(labels, name, axes_along(name, old.along, groups))
    return replace(new, value=np.where(mask, new.value, old.value), changes=old.changes, daily=old.daily)
