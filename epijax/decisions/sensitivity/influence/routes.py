"""The routes by which counts reach a problem: what is compared, its weights and trials, and what follows the data."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from epijax.data.daily.driver import Followed
from epijax.data.daily.observed import Observed
from epijax.data.series import NEW, Kind, completeness_of
from epijax.decisions.sensitivity.influence.periods import Raised
from epijax.infer.fitting.response import DataChange
from epijax.model.expressions.syntax import picked_from
from epijax.model.groups.by_label import axes_along
from epijax.model.groups.readout import shown_axes
from epijax.model.model import equations_of, values_of
from epijax.model.parameters.schedule import levels_by_day
from epijax.observe.counts import Counts
from epijax.observe.likelihood import side_by_side
from epijax.observe.squares import rescale
from epijax.study.data.following import data_for
from epijax.study.files.observe_schema import ObserveSpec
from epijax.study.setup import Setup

ByPoint = Float[np.ndarray, "period point"]


def counted_series(setup: Setup) -> set[str]:
    """Name the series that are fitted, and the events that anything else reads. A driving level is no count."""
    observed, worked_out = setup.observed, setup.worked_out
    if setup.likelihood:
        names = [counts.name for counts in setup.likelihood.counts if _entry_of(setup, counts)]
        compared = [*map(setup.source_of, names), *(str(entry.trials or 1) for entry in setup.spec.observe.values())]
    else:
        compared = [term.data or name for name, term in setup.spec.objective.items()]
    numbers = [worked_out.values, worked_out.lower_bounds, worked_out.upper_bounds, worked_out.weights]
    others = [*(text for texts in numbers for text in texts.values()), *setup.anchors()]
    others += [series.driver.expression for series in setup.followed.values()]
    fitted, read = ({name for text in texts for name in observed.read_by(text)} for texts in (compared, others))
    shares = {name for events in observed.events for name in completeness_of(events)}
    return (fitted | {name for name in read if observed.kind(name) == Kind.EVENTS}) - shares


def data_change(setup: Setup, raised: Raised) -> DataChange:
    """Return each period's change. The parameters that follow the data run to the set-up's last day."""
    by_series = (
        [_of_counts(setup, counts, raised) for counts in setup.likelihood.counts]
        if setup.likelihood
        else list(_of_terms(setup, raised))
    )
    observed, weights, trials = (side_by_side(part, np) for part in zip(*by_series, strict=True))
    return DataChange(observed, weights, trials, {name: _of_followed(setup, name, raised) for name in setup.followed})


def rises_in(values: Float[np.ndarray, "*row point"], raised: Raised) -> ByPoint:
    """Return how far each period's row is above the first. What no rise reaches may have no rows."""
    rows = np.broadcast_to(values, (1 + len(raised.days), values.shape[-1]))
    return np.nan_to_num(rows[1:] - rows[0])


def _groups_for(setup: Setup, observed: Observed, texts: list[str], output: str) -> list[Observed]:
    axes = shown_axes(equations_of(setup.model), output)
    return [part.observed for part in setup.grouping.parts(observed, texts, axes, output)]


def _of_terms(setup: Setup, raised: Raised) -> Iterator[tuple[ByPoint, ByPoint, ByPoint]]:
    for name, entry in setup.spec.objective.items():
        terms, text = [term for term in setup.terms.values() if term.entry == name], entry.data or name
        groups = _groups_for(setup, raised.observed, [text], picked_from(terms[0].output)[0])
        weighed_by = setup.worked_out.weights.get(name, entry.weight)
        for term, observed in zip(terms, groups, strict=True):
            targets = rises_in(rescale(observed.daily(text, setup.constants), term.scale), raised)
            weights = none = np.zeros_like(targets)
            if isinstance(weighed_by, str):
                source = observed if np.nan_to_num(term.data).any() else raised.observed
                weights = rises_in(source.daily(weighed_by, setup.constants, bridged=True), raised) / term.weight
            yield targets, weights, none


def _entry_of(setup: Setup, counts: Counts) -> ObserveSpec | None:
    """Return the study's table for these counts. A relation or a serosurvey has none."""
    if setup.spec.observe or counts.name not in setup.spec.objective:
        return setup.spec.observe.get(counts.name)
    return ObserveSpec()


def _of_counts(setup: Setup, counts: Counts, raised: Raised) -> tuple[ByPoint, ByPoint, ByPoint]:
    observed, weights, trials = np.zeros((3, len(raised.days), len(counts.observed)))
    if (entry := _entry_of(setup, counts)) is None:
        return observed, weights, trials
    text, tried, whole = setup.source_of(counts.name), str(entry.trials or 1), setup.observed
    reads_events = any(whole.kind(name) == Kind.EVENTS for name in whole.read_by(text))
    is_level = entry.counts == "level" or (entry.counts in (None, "share") and not reads_events)
    are_trials_summed = bool(set(whole.read_by(tried)) & set(whole.events)) and NEW not in tried and not is_level
    for place, group in enumerate(_groups_for(setup, raised.observed, [text, tried], counts.output)):
        own = np.flatnonzero(np.full(len(counts.observed), True) if counts.group is None else counts.group == place)
        eves, ends = counts.first_day[own] - 1, counts.last_day[own]
        for found, each, is_summed in ((observed, text, not is_level), (trials, tried, are_trials_summed)):
            rises = rises_in(group.daily(each, setup.constants), raised)
            found[:, own] = rises[:, ends] - (rises[:, eves] if is_summed else 0)
    return observed, trials / counts.tried if entry.counts == "share" else weights, trials


def _of_followed(setup: Setup, name: str, raised: Raised) -> Float[np.ndarray, "period day ..."]:
    series, grouping = setup.followed[name], setup.grouping
    driver, shape = series.driver, levels_by_day(values_of(setup.model)[name], setup.days + 1).shape
    axes = axes_along(name, series.along, grouping.groups) if series.along else ()
    groups = data_for(name, driver, series.along, raised.observed.running_on(driver.expression), grouping)

    def of_a_group(observed: Observed) -> ByPoint:
        known = np.array([driver.filled(row) for row in np.atleast_2d(driver.course(observed))])
        return rises_in(Followed(driver, known).over(setup.days), raised)

    rises = np.stack(list(map(of_a_group, groups)), axis=-1).reshape(len(raised.days), -1, *series.known.shape[:-1])
    return rises.transpose(0, 1, *(2 + np.argsort(axes, kind="stable")).tolist()).reshape(-1, *shape)
