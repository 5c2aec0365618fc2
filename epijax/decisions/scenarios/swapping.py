"""Another file of covariates, as changes to the parameters that follow them."""

from itertools import product

import numpy as np
from jaxtyping import Float

from epijax._errors import InputError
from epijax.data.daily.driver import Followed
from epijax.data.daily.overlay import overlaid
from epijax.decisions.baseline import Baseline
from epijax.decisions.changes import Change
from epijax.model.groups.by_label import axes_along
from epijax.study.data.following import followed
from epijax.study.data.other_covariates import name_of, other_covariates
from epijax.study.data.wanted import series_use
from epijax.study.files.options import DataLike
from epijax.study.setup import Setup

_ROUNDING = 1e-9  # of a parameter's largest value


def swapped(baseline: Baseline, source: DataLike) -> list[Change]:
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
            f"No parameter of this run follows a covariate, so {name_of(source)} would change nothing. "
            'Give one an entry such as { data = "coverage" }, or change it with `set` or `scale`.'
        )
    other, changes = other_covariates(source, names, setup.spec.data, observed), []
    for name, own in setup.followed.items():
        if not other.series.keys() & read[name]:
            continue
        data, first_day = overlaid(observed.running_on(own.driver.expression), other, read[name], name_of(source))
        new = followed(name, own.driver, own.along, data, setup.grouping, [])
        rows = zip(_groups_of(setup, name), _by_day(own, setup.days), _by_day(new, setup.days), strict=True)
        for target, before, after in rows:
            differs = np.abs(after - before) > _ROUNDING * np.abs(before).max()
            if (weight := np.logical_or.accumulate(differs & (np.arange(len(after)) >= first_day))).any():
                changes.append(Change(baseline.targets(target), "set", np.where(weight, after, before), 1.0 * weight))
    return changes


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
