"""A study's data as independent counts for a likelihood."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from epijax._errors import InputError, TooLittleDataError
from epijax.data.schema import CUMULATIVE, ON_THE_DAY
from epijax.infer.bayes.counts import Counts
from epijax.infer.bayes.noise import RELATION, SURVEY
from epijax.infer.bayes.posterior import Posterior, posterior_of
from epijax.model.model import series_names
from epijax.study.file import Study
from epijax.study.observed import COUNTS, Observed, quantities_in
from epijax.study.schema import MOST_DAYS, ObserveSpec, RelationSpec, Serosurvey
from epijax.study.setup import Setup, constants_of, with_output

_WEEKLY_FROM = 56  # days of data


def posterior_for(study: Study, setup: Setup) -> tuple[Setup, Posterior]:
    """A set-up that was made for sampling, with the outputs that are observed, and its posterior."""
    observed, model = setup.observed, setup.model
    entries = setup.spec.observe or _from_objective(setup)
    constants = constants_of(model)
    surveys = sorted(setup.spec.serosurveys, key=lambda survey: survey.date)
    days = max([observed.last_day, *((survey.date - observed.start).days for survey in surveys)])
    if days > MOST_DAYS:
        raise InputError(f"The serosurvey of {surveys[-1].date} is decades after the data. Check its date.")
    found = {}
    for name, entry in entries.items():
        with study.at("observe", name):
            model, output = with_output(model, f"observed_{name}", entry.model or name)
            counts = _counts(name, output, entry, observed.daily(entry.data or name, constants), observed, days)
        if len(counts.observed):
            found[name] = counts
    if not found:
        raise TooLittleDataError("The data give no counts for the likelihood. Give more days of data.")
    for one, other in combinations(found, 2):
        same = (entries[one].data or one) == (entries[other].data or other)
        if (
            same
            and found[one].last_day[-1] >= found[other].first_day[0]
            and found[other].last_day[-1] >= found[one].first_day[0]
        ):
            raise InputError(
                f"[observe.{one}] and [observe.{other}] count the same cases twice. Part them with `days`."
            )
    for name, relation in setup.spec.relations.items():
        with study.at("relations", name):
            model, rate = with_output(model, f"rate_{name}", relation.rate)
            model, total = with_output(model, f"total_{name}", relation.total)
            lead = round(observed.number(relation.lead, constants))
            found[f"relation_{name}"] = _relation(f"relation_{name}", rate, total, relation, lead, days)
    if surveys:
        if "infected" not in series_names(model) or not setup.spec.data.population:
            raise InputError("A serosurvey needs a population, and a model with an output `infected`. Add them.")
        found["serosurvey"] = survey_counts(surveys, observed, setup.spec.data.population, days)
    return replace(setup, model=model, days=max(setup.days, days)), posterior_of(model, list(found.values()))


def _from_objective(setup: Setup) -> dict[str, ObserveSpec]:
    terms = {name: term for name, term in setup.spec.objective.items() if (term.data or name) in COUNTS}
    if not terms:
        raise InputError("Nothing says which counts to observe. Add a table such as [observe.confirmed] to the study.")
    return {name: ObserveSpec(model=term.model, data=term.data) for name, term in terms.items()}


def _counts(name: str, output: str, entry: ObserveSpec, data: np.ndarray, observed: Observed, days: int) -> Counts:
    quantities = set(quantities_in(entry.data or name))
    if "new_" in (entry.data or name):
        raise InputError("Give the running total as `data`: the likelihood takes its differences itself.")
    kind = entry.counts or ("level" if quantities <= set(ON_THE_DAY) else "total")
    if kind == "level" and quantities <= set(CUMULATIVE):
        raise InputError(f'{name} is a running total, whose values are not independent. Use counts = "total".')
    every = entry.every or (7 if observed.last_day >= _WEEKLY_FROM and not entry.weekday else 1)
    first, last = entry.days or (0, len(data))
    reported = np.flatnonzero(np.isfinite(data))
    edges: list[int] = []
    for day in reported[(reported >= first) & (reported <= last)][::-1].tolist():
        if not edges or edges[-1] - day >= every:
            edges.append(day)
    ends = np.array(edges[::-1], int)
    day = np.arange(days + 1)
    if kind == "level":
        starts, counted, weights = ends - 1, data[ends], 1.0 * (day == ends[:, None])
    else:
        starts, ends, counted = ends[:-1], ends[1:], np.diff(data[ends])
        at_start, at_end = 1.0 * (day == starts[:, None]), 1.0 * (day == ends[:, None])
        inside = (day > starts[:, None]) & (day < ends[:, None])
        weights = at_end - at_start if kind == "total" else inside + (at_start + at_end) / 2
    kept = counted >= 0
    weekday = None
    if entry.weekday:
        of_day = np.eye(7)[(np.arange(len(data)) + observed.start.weekday()) % 7]
        weekday = np.array([of_day[a + 1 : b + 1].mean(axis=0) for a, b in zip(starts, ends, strict=True)])[kept]
    columns = (weights[kept], counted[kept].round(), starts[kept] + 1, ends[kept], np.zeros(kept.sum()))
    return Counts(name, output, entry.noise, *columns, weekday=weekday, spread=entry.spread)


def _relation(name: str, rate: str, total: str, spec: RelationSpec, lead: int, days: int) -> Counts:
    """A rate summed over the first days, over the rise in a total `lead` days later."""
    last, day = min(spec.days, days - lead), np.arange(days + 1)[None]
    if lead < 0 or last < 1:
        raise InputError(f"The lead of {lead} days must be from 0 to less than the {days} days of data. Change it.")
    one = (np.ones(1), np.zeros(1, int), np.full(1, last), np.zeros(1))
    rise = Counts(name, total, RELATION, 1.0 * (day == last + lead) - (day == lead), *one)
    summed = (day <= last) - ((day == 0) | (day == last)) / 2
    return Counts(name, rate, RELATION, summed, *one, over=rise, within=np.full(1, spec.within))


def survey_counts(surveys: list[Serosurvey], observed: Observed, population: float, days: int) -> Counts:
    """A survey finds those infected `lag` days before it, through a test that errs both ways."""
    when = np.array([(survey.date - observed.start).days for survey in surveys])
    if when[0] < 0:
        raise InputError(f"The serosurvey of {surveys[0].date} is before the start, {observed.start}. Change --start.")
    weights = np.zeros((len(surveys), days + 1))
    for row, survey in enumerate(surveys):
        weights[row, max(0, when[row] - survey.lag)] = (survey.sensitivity + survey.specificity - 1) / population
    positive, tested, false = np.array([(s.positive, s.tested, 1 - s.specificity) for s in surveys], float).T
    return Counts("serosurvey", "infected", SURVEY, weights, positive, when, when, false, tested)
