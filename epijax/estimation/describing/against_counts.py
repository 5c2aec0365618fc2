"""A model's word on growth, set against a model-free estimate from the last counts."""

import numpy as np

from epijax._wording import amount, percent
from epijax.data.daily.recent import RecentGrowth, recent_growth
from epijax.data.series import CASES
from epijax.estimation.describing.course import Course
from epijax.model.expressions.syntax import parse, walk
from epijax.outcomes.names import GROWTH, OUTPUTS
from epijax.outcomes.trend import LEVEL_RT
from epijax.runs.summary import CountsTrend, Interval
from epijax.study.setup import Method, Setup

DISAGREE = "The model and the last counts disagree"


def counts_trend(course: Course) -> CountsTrend | None:
    """Return the growth of the last counts, and whether the model's goes against it, if the run has both."""
    setup, metrics = course.setup, course.metrics
    if setup.method == Method.SIMULATION or not setup.fitted_events or not metrics.keys() & {GROWTH, "rt"}:
        return None
    name = CASES if CASES in setup.fitted_events else setup.fitted_events[0]
    if (recent := recent_growth(setup.observed, _as_fitted(setup, name))) is None:
        return None
    if GROWTH in metrics:
        rate, lower, upper = course.estimate.interval(metrics[GROWTH])
        is_apart = len(course.estimate.draws) > 0 and (lower > recent.upper or upper < recent.lower)
    else:
        above = course.estimate.interval(metrics["rt"])[0] - 1
        rate, is_apart = above * (abs(above) > LEVEL_RT), False
    is_opposed = recent.is_clear and rate * recent.rate < 0
    return CountsTrend(
        series=name,
        growth_rate=Interval(recent.rate, recent.lower, recent.upper),
        is_opposed=bool(is_opposed),
        warning=_about_the_gap(name, recent, is_opposed) if is_opposed or is_apart else None,
    )


def _as_fitted(setup: Setup, name: str) -> str:
    """Return what the fit takes of a series: its local cases alone, for instance."""
    text = setup.source_of(name)
    names = {node for node in walk(parse(text)) if isinstance(node, str)}
    return text if setup.likelihood and names <= set(setup.observed.events) else name


def _about_the_gap(name: str, recent: RecentGrowth, is_opposed: bool) -> str:
    counts = ", then ".join(amount(np.round(count) if count >= 10 else count) for count in recent.counts)
    periods = "weeks" if recent.days == 7 else "periods"
    subject = "on the direction" if is_opposed else "on the pace"
    return (
        f"{DISAGREE} {subject}. In the last {len(recent.counts)} {periods} there were {counts} "
        f"{OUTPUTS.get(name, name)}, which is a {'rise' if recent.rate > 0 else 'fall'} of "
        f"{percent(abs(recent.rate))} a day with no model. Either infections have only just turned, or the model is "
        "wrong: look at the fit before you quote it."
    )
