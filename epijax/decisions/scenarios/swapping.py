"""Another file of covariates, as changes to the parameters that follow them."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import product
from pathlib import Path

import numpy as np
from jaxtyping import Float

from epijax._errors import InputError
from epijax._time import stamp
from epijax._wording import number
from epijax.data.daily.driver import Followed
from epijax.data.daily.overlay import overlaid
from epijax.decisions.baseline import Baseline
from epijax.decisions.changes import Change
from epijax.model.groups.by_label import axes_along
from epijax.study.data.following import followed
from epijax.study.data.other_covariates import other_covariates
from epijax.study.data.wanted import series_use
from epijax.study.setup import Setup

_TIMES_LARGER = 50  # than the run's values, from which a file may be in other units
_DAYS_SHORT = 7  # a file may end so long before the run with no warning
_ROUNDING = 1e-9  # of a parameter's largest value


def swapped(baseline: Baseline, source: Path, warnings: list[str] | None = None) -> list[Change]:
    """Return a change for each parameter, or each of its groups, to which the file gives other values than the run's.

    Each is in force from the first day on which they differ. There is none if the file agrees with the run.
    """
    setup, observed = baseline.setup, baseline.setup.observed
    covariates = series_use(setup.study).covariates
    read = {
        name: [series for series in observed.read_by(own.driver.expression) if series in covariates]
        for name, own in setup.followed.items()
    }
    if not (names := list(dict.fromkeys(series for each in read.values() for series in each))):
        raise InputError(
            f"No parameter of this run follows a covariate, so {source.name} would change nothing. "
            'Give one an entry such as { data = "coverage" }, or change it with `set` or `scale`.'
        )
    other, changes = other_covariates(source, names, setup.spec.data, observed), list[Change]()
    for name, own in setup.followed.items():
        if not other.series.keys() & read[name]:
            continue
        data, first_day = overlaid(observed.running_on(own.driver.expression), other, read[name], source.name)
        new = followed(name, own.driver, own.along, data, setup.grouping, [])
        count = len(changes)
        rows = zip(_groups_of(setup, name), _by_day(own, setup.days), _by_day(new, setup.days), strict=True)
        for target, before, after in rows:
            differs = np.abs(after - before) > _ROUNDING * np.abs(before).max()
            if (weight := np.logical_or.accumulate(differs & (np.arange(len(after)) >= first_day))).any():
                changes.append(Change(baseline.targets(target), "set", np.where(weight, after, before), 1.0 * weight))
        if len(changes) > count and warnings is not None:
            warnings += _doubts(setup, f"{name} under {source.name}", own, new, other.last)
    return changes


def _doubts(setup: Setup, what: str, own: Followed, new: Followed, last: date) -> Iterator[str]:
    before, after = _by_day(own, setup.days), _by_day(new, setup.days)
    is_of_another_size = np.abs(after).max() > _TIMES_LARGER * np.abs(before).max() > 0
    if is_of_another_size or after.min() < 0 <= before.min():
        yield (
            f"{what} runs from {number(after.min())} to {number(after.max())}, and in the run from "
            f"{number(before.min())} to {number(before.max())}. Check that the file has the run's units."
        )
    goes_on = after[:, -1][~np.isclose(after[:, -1], before[:, -1])]
    if last < setup.dates[-1].date() - timedelta(_DAYS_SHORT) and goes_on.any():
        yield (
            f"{what} has no data after {stamp(last)}, and goes on from there: it is {number(np.abs(goes_on).max())} on "
            "the last day. To end it, add later rows to the file, such as one of 0 doses or of the same coverage."
        )


def _groups_of(setup: Setup, name: str) -> list[str]:
    """Name each of a parameter's groups, in the order of its rows."""
    along, groups = setup.followed[name].along, setup.grouping.groups
    if not along or groups is None:
        return [name]
    labels = ([groups.label(axis, at) for at in range(groups.size(axis))] for axis in axes_along(name, along, groups))
    return [f"{name}[{', '.join(cell)}]" for cell in product(*labels)]


def _by_day(series: Followed, days: int) -> Float[np.ndarray, "group day"]:
    """Return each day's value. A change holds for a whole day, so an interpolated one has that day's mean."""
    values = series.over(days + 1).reshape(-1, days + 2)
    return (values[:, :-1] + values[:, 1:]) / 2 if series.driver.interpolate else values[:, :-1]
