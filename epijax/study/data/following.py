"""The values of a parameter that follows the data, as a whole or in each group, and what is said of them."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from epijax._time import stamp
from epijax._wording import counted
from epijax.data.daily.driver import Driver, Followed
from epijax.data.daily.observed import MissingDataError, Observed
from epijax.model.groups.by_label import axes_along
from epijax.study.data.grouping import Grouping


def followed(
    name: str, driver: Driver, along: Sequence[str], observed: Observed, grouping: Grouping, notes: list[str]
) -> Followed:
    """Work out a parameter from data that may have days ahead."""
    said: list[str] = []
    parts = data_for(name, driver, along, observed, grouping)
    if not along and observed.parts_with(series := observed.read_by(driver.expression)) and series:
        said.append(f"{name} follows the sum of the data's groups. For each group's own, give it `along`.")
    each = [Followed(driver, _filled(name, driver, part, said)) for part in parts]
    notes.extend(dict.fromkeys(said))
    last, groups = max(series.last_day for series in each), grouping.groups
    shape = [groups.size(axis) for axis in axes_along(name, along, groups)] if groups else []
    course, today = np.reshape([series.over(last) for series in each], (*shape, -1)), _today(observed)
    return Followed(driver, course[..., : today + 1], tuple(along), course if last > today else None)


def data_for(name: str, driver: Driver, along: Sequence[str], observed: Observed, grouping: Grouping) -> list[Observed]:
    """Return the data of each of a parameter's groups, in the order of an array, or else of the whole."""
    if not along:
        return [grouping.parts(observed, [driver.expression], (), name)[0].observed]
    axes = axes_along(name, along, grouping.groups)
    driver.course(observed)  # a series that no group has is told of as such
    return grouping.each_group(observed, driver.expression, axes, name)


def _today(observed: Observed) -> int:
    return observed.last_day - observed.days_ahead


def _filled(name: str, driver: Driver, observed: Observed, notes: list[str]) -> np.ndarray:
    def date_of(day: int) -> str:
        return stamp(observed.start + timedelta(int(day)))

    known, today = np.flatnonzero(np.isfinite(course := driver.course(observed))), _today(observed)
    if not known.size:
        raise MissingDataError(
            f"{name} follows the data, which give it no value in the study's dates. Give more data, or give "
            f"{name} a number.",
            driver.expression,
        )
    if known[0] > today:
        raise MissingDataError(
            f"{name} has no value until {date_of(known[0])}, after the counts end. Say what it is until then, as in "
            "before = 0, or give its earlier values."
        )
    if known[0] > 0:
        filled = "holds its first value" if driver.before is None else f"rises in a line from {driver.before:g}"
        notes.append(f"{name} is not known until {date_of(known[0])}; before then it {filled}.")
    if known[-1] < today:
        notes.append(f"{name} is not known after {date_of(known[-1])}, and is carried on from there.")
    if known[-1] > today:
        beyond = f"changes by {driver.growth:g} a day" if driver.growth else "stays level"
        notes.append(
            f"{name} runs {counted(known[-1] - today, 'day')} past the counts, to {date_of(known[-1])}, and drives "
            f"the projection. After that it {beyond}."
        )
    return driver.filled(course)
