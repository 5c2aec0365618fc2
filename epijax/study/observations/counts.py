"""A study's data as independent counts for a likelihood."""

from dataclasses import replace
from datetime import timedelta
from itertools import combinations, pairwise

import numpy as np

from epijax._errors import InputError, TooLittleDataError
from epijax._time import stamp
from epijax._wording import counted
from epijax.data.artefacts.neighbours import tally_of
from epijax.data.daily.observed import Observed
from epijax.data.series import KNOWN, NEW, Kind, completeness_of
from epijax.model.groups.readout import shown_axes
from epijax.model.model import Model, equations_of, series_names
from epijax.model.parameters.drift import smoothed
from epijax.observe.censored import WIDEST
from epijax.observe.counts import Counts, SpreadPrior, by_group
from epijax.observe.likelihood import Likelihood
from epijax.observe.noises import NOISES
from epijax.study.data.grouping import Grouping
from epijax.study.files.file import Study
from epijax.study.files.observe_schema import COUNT_NOISE, ObserveSpec
from epijax.study.files.schema import MOST_DAYS, RelationSpec, Serosurvey, StudySpec
from epijax.study.observations.families import FREE_OF_SCALE, LEAST_COUNT, noise_of, spread_of, values_taken
from epijax.study.observations.noise_inputs import with_noise_freed, with_own_noise
from epijax.study.observations.terms import checked_series, constants_of, own_series, with_output

_WEEKLY_FROM = 56  # days of data


def likelihood_for(study: Study, model: Model, observed: Observed, grouping: Grouping) -> tuple[Model, Likelihood]:
    """Return the model with the outputs that are observed, and their likelihood."""
    spec, constants = study.spec, constants_of(model)
    entries = spec.observe or _from_objective(spec, observed)
    surveys = sorted(spec.serosurveys, key=lambda survey: survey.date)
    days = max([observed.last_day, *((survey.date - observed.start).days for survey in surveys)])
    if days > MOST_DAYS:
        raise InputError(f"The serosurvey of {stamp(surveys[-1].date)} is decades after the data. Check its date.")
    with study.at("observe"):
        model = with_noise_freed(spec, model)
    found, groups_of = dict[str, Counts](), {}
    for name, entry in entries.items():
        with study.at("observe", name):
            shown_as = None if entry.counts in ("rate", "share") else own_series(name, entry.data, observed)
            model, output = with_output(model, f"observed_{name}", entry.model or name, shown_as)
            texts = [entry.data or name, str(entry.trials or 1)]
            parts = grouping.parts(observed, texts, shown_axes(equations_of(model), output), output)
            series = [checked_series(model, grouping.series_for(output, part)) for part in parts]
            has_fractions = any(np.any(part.observed.daily(texts[0], constants) % 1 > 0) for part in parts)
            if smoothed(model) and _are_small_fractions(entry, texts[0], observed):
                entry = entry.model_copy(update={"noise": FREE_OF_SCALE})
            each = [_counts(name, output, entry, part.observed, constants, days, has_fractions) for part in parts]
            groups = zip((part.label for part in parts), series, strict=True)
            counts = (
                by_group(output, _with_common_weekdays(dict(zip(groups, each, strict=True))))
                if parts[0].label
                else each[0]
            )
        if len(counts.observed):
            found[name], groups_of[name] = counts, parts
    if not found:
        raise TooLittleDataError("The data give no counts for the likelihood. Give more days of data.")
    for one, other in combinations(found, 2):
        same = (entries[one].data or one) == (entries[other].data or other)
        if (
            same
            and found[one].last_day.max() >= found[other].first_day.min()
            and found[other].last_day.max() >= found[one].first_day.min()
        ):
            raise InputError(
                f"[observe.{one}] and [observe.{other}] count the same cases twice. Part them with `days`."
            )
    for name, relation in spec.relations.items():
        with study.at("relations", name):
            model, rate = with_output(model, f"rate_{name}", relation.rate)
            model, total = with_output(model, f"total_{name}", relation.total)
            lead = round(observed.number(relation.lead, constants))
            found[f"relation_{name}"] = _relation(
                f"relation_{name}", rate, total, relation, lead, days, observed.unit_days
            )
    if surveys:
        if "infected" not in series_names(model) or not spec.data.population:
            raise InputError("A serosurvey needs a population, and a model with an output `infected`. Add them.")
        found["serosurvey"] = _serosurveys(surveys, observed, spec.data.population, days)
    return with_own_noise(study, model, Likelihood(tuple(found.values())), grouping, groups_of)


def _are_small_fractions(entry: ObserveSpec, text: str, observed: Observed) -> bool:
    """Say whether the usual noise of counts would round away events that are no counts, such as rates."""
    names = observed.fractional.intersection(observed.read_by(text))
    if not names or entry.noise not in (None, COUNT_NOISE):
        return False
    values = tally_of(observed.series[min(names)]).counts
    return bool(np.median(values) < LEAST_COUNT)


def _with_common_weekdays(groups: dict[tuple[str, str], Counts]) -> dict[tuple[str, str], Counts]:
    """Drop the pattern by weekday unless every group can show it, as `weekday = "auto"` may leave some without."""
    has_weekdays = all(counts.weekday is not None for counts in groups.values())
    return groups if has_weekdays else {key: replace(counts, weekday=None) for key, counts in groups.items()}


def _from_objective(spec: StudySpec, observed: Observed) -> dict[str, ObserveSpec]:
    terms = {name: term for name, term in spec.objective.items() if observed.is_series(term.data or name)}
    if not terms:
        raise InputError("Nothing says which counts to observe. Add a table such as [observe.confirmed] to the study.")
    return {name: ObserveSpec(model=term.model, data=term.data) for name, term in terms.items()}


def _counts(
    name: str,
    output: str,
    entry: ObserveSpec,
    observed: Observed,
    constants: dict[str, float],
    days: int,
    has_fractions: bool,
) -> Counts:
    text = entry.data or name
    data, read = observed.daily(text, constants), observed.read_by(text)
    if NEW in text:
        raise InputError("Give the running total as `data`: the likelihood takes its differences itself.")
    kinds = set(map(observed.kind, read))
    is_level = entry.counts == "level" or (entry.counts in (None, "share") and kinds <= {Kind.LEVEL})
    if is_level and kinds <= {Kind.EVENTS}:
        raise InputError(f'{name} is a running total, whose values are not independent. Use counts = "total".')
    is_own_level = kinds == {Kind.LEVEL} and not KNOWN.keys() >= set(read)
    if is_own_level and not is_level:
        raise InputError(f'{name} is a level, which is never summed over time. Use counts = "level".')
    taken = values_taken(entry)
    is_a_rate = (entry.noise == FREE_OF_SCALE or taken.fractions) and bool(observed.fractional.intersection(read))
    is_measured = (is_own_level and has_fractions) or is_a_rate
    values = tally_of(data).counts if is_a_rate else data[np.isfinite(data)]
    noise, unit = noise_of(name, entry, values, is_own_level, is_measured)
    trials_text = str(entry.trials or 1)
    tried, day = observed.daily(trials_text, constants), np.arange(days + 1)
    uncovered = np.zeros(len(data), bool) if is_level else observed.uncovered(text) | observed.uncovered(trials_text)
    has_ranges = bool(observed.signs_in(text)) and unit is None
    slack = observed.slack_of(text) * has_ranges * ~observed.omitted(text)  # an artefact has been replaced
    unknown_trials = observed.slack_of(trials_text)
    is_reported, is_suppressed = np.isfinite(data + tried), (slack + unknown_trials).any(axis=0)
    starts, ends = _periods(is_reported, uncovered, entry, observed, is_level)
    starts, ends, portion = (
        (starts, ends, None) if is_level else _split_at_suppressed(starts, ends, is_reported, is_suppressed)
    )
    slack, unknown_trials = (_by_period(each, starts, ends, is_level) for each in (slack, unknown_trials))
    if is_level:
        counts, weights = data[ends], 1.0 * (day == ends[:, None])
    else:
        counts = data[ends] - data[starts]
        at_start = 1.0 * (day == starts[:, None])
        at_end = 1.0 * (day == ends[:, None])
        inside = (day > starts[:, None]) & (day < ends[:, None])
        weights = inside + (at_start + at_end) / 2 if entry.counts in ("rate", "share") else at_end - at_start
        weights = weights / observed.unit_days if entry.counts == "rate" else weights
    doubt = None
    if entry.nowcast:
        if is_level or entry.counts in ("rate", "share") or not noise.has_spread or noise.has_trials:
            raise InputError("`nowcast` is for a running total of events, with negative_binomial or like noise.")
        weights, doubt = _as_reported_so_far(weights, observed, read[0])
    trials = tried[ends]
    if set(observed.read_by(trials_text)) & set(observed.events) and NEW not in trials_text and not is_level:
        trials = trials - tried[starts]
    counts, trials = counts if is_measured or taken.fractions else counts.round(), trials.round()
    if entry.counts == "share":
        weights = weights * (trials / (ends - starts))[:, None]
    omitted = np.cumsum(observed.omitted(text) | observed.omitted(trials_text))
    is_artefact = (omitted[ends] - omitted[starts] == ends - starts) & (not is_level)
    ranges = _ranges(counts, slack, trials if noise.has_trials else np.inf)
    counts = counts.clip(*ranges)
    kept = ((counts >= 0) | taken.negatives) & (trials > 0) & ~is_artefact & ~unknown_trials.any(axis=0)
    if (width := np.ptp(ranges[:, kept], axis=0).max(initial=0)) >= WIDEST:
        raise InputError(
            f"A count of {name} is suppressed within a range of {width:,.0f}, and the limit is {WIDEST - 1:,}. "
            "Leave that count out, or add up fewer groups."
        )
    if noise.has_trials and (over := np.flatnonzero(kept & (counts > trials))).size:
        when = stamp(observed.start + timedelta(int(ends[over[0]])))
        raise InputError(
            f"{name} has {counts[over[0]]:,.0f} of {counted(int(trials[over[0]]), 'trial')} on "
            f"{when}. Correct `trials`, or leave that day out with `days`."
        )
    of_day = np.eye(7)[(np.arange(len(data)) + observed.start.weekday()) % 7]
    weekday = np.array([of_day[a + 1 : b + 1].mean(axis=0) for a, b in zip(starts, ends, strict=True)])
    has_weekdays = np.any((ends - starts)[kept] < 7) if entry.weekday == "auto" else entry.weekday
    spread = spread_of(entry, noise)
    return Counts(
        name,
        output,
        noise,
        weights[kept],
        counts[kept],
        starts[kept] + 1,
        ends[kept],
        trials=trials[kept] if noise.has_trials else None,
        weekday=weekday[kept] if has_weekdays else None,
        prior=spread if isinstance(spread, SpreadPrior) else None,
        within=np.full(kept.sum(), spread) if isinstance(spread, float) else None,
        unit=None if unit is None else np.full(kept.sum(), unit),
        doubt=None if doubt is None else doubt[kept],
        portion=None if portion is None else portion[kept],
        is_signed=taken.negatives,
    ).with_ranges(ranges[:, kept])


def _by_period(slack: np.ndarray, starts: np.ndarray, ends: np.ndarray, is_level: bool) -> np.ndarray:
    so_far = slack.cumsum(axis=1)
    return slack[:, ends] if is_level else so_far[:, ends] - so_far[:, starts]


def _ranges(counts: np.ndarray, slack: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    """Return the least and the most of each count, without what is below 0 or over the `limit` unless all is."""
    least, most = counts - slack[0], counts + slack[1]
    return np.stack([np.clip(0, least, most), np.clip(limit, least, most)])


def _as_reported_so_far(weights: np.ndarray, observed: Observed, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the weights of a total whose newest rises are partly in, and the sd of the log of each count's share."""
    if completeness_of(name)[0] not in observed.series:
        return weights, None
    reported = np.flatnonzero(np.isfinite(observed.daily(name, {})))
    period = reported[np.searchsorted(reported, np.arange(weights.shape[1])).clip(0, len(reported) - 1)]
    share, sd = (
        np.nan_to_num(observed.daily(series, {})[period], nan=usual) if series in observed.series else 0.0 * period
        for series, usual in zip(completeness_of(name), (1.0, 0.0), strict=True)
    )
    if share.min() <= 0:
        raise InputError(f"{completeness_of(name)[0]} is the share of a count that is in. Keep it above 0.")
    rises = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1] * share
    return -np.diff(rises, append=0), (rises @ sd) / rises.sum(axis=1)


def _periods(
    is_reported: np.ndarray, uncovered: np.ndarray, entry: ObserveSpec, observed: Observed, is_level: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the eve and the last day of each period.

    They are counted back, last at least `every` days, and never span a gap.
    """
    every = entry.every or (7 if observed.last_day >= _WEEKLY_FROM and not entry.weekday else 1)
    (first, last), reported = entry.days or (0, len(is_reported)), np.flatnonzero(is_reported)
    reported, gaps_before = reported[(reported >= first) & (reported <= last)], np.cumsum(uncovered)
    periods: list[tuple[int, int]] = []
    for stretch in np.split(reported, np.flatnonzero(np.diff(gaps_before[reported])) + 1):
        edges: list[int] = []
        for day in stretch[::-1].tolist():
            if not edges or edges[-1] - day >= every:
                edges.append(day)
        if len(stretch) and uncovered[stretch[0]] and edges[-1] != stretch[0]:
            edges.append(stretch[0])  # the days just after a gap make a shorter period
        periods += [(day - 1, day) for day in edges[::-1]] if is_level else pairwise(edges[::-1])
    starts, ends = np.array(periods, int).reshape(-1, 2).T
    return starts, ends


def _split_at_suppressed(
    starts: np.ndarray, ends: np.ndarray, is_reported: np.ndarray, is_suppressed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return the periods, with any that has a suppressed report cut into its reports, and the portion that each is.

    A few reports of 1-4 among zeros are mostly 1, which the range of their sum would hide.
    """
    periods: list[tuple[int, int, int]] = []
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        is_cut = is_suppressed[start + 1 : end + 1].any()
        edges = (start + np.flatnonzero(is_reported[start : end + 1])).tolist() if is_cut else (start, end)
        periods += [(eve, last, end - start) for eve, last in pairwise(edges)]
    if len(periods) == len(starts):
        return starts, ends, None
    starts, ends, whole = np.array(periods).T
    return starts, ends, (ends - starts) / whole


def _relation(name: str, rate: str, total: str, spec: RelationSpec, lead: int, days: int, unit_days: float) -> Counts:
    """Return as a count the ratio of a rate summed over the first days to the rise in a total `lead` days later."""
    last, day = min(spec.days, days - lead), np.arange(days + 1)[None]
    if lead < 0 or last < 1:
        raise InputError(f"The lead of {lead} days must be from 0 to less than the {days} days of data. Change it.")
    one = (np.ones(1), np.zeros(1, int), np.full(1, last))
    rise = Counts(name, total, NOISES["_ratio"], 1.0 * (day == last + lead) - (day == lead), *one)
    summed = (day <= last) - ((day == 0) | (day == last)) / 2
    return Counts(name, rate, NOISES["_ratio"], summed / unit_days, *one, over=rise, within=np.full(1, spec.within))


def _serosurveys(surveys: list[Serosurvey], observed: Observed, population: float, days: int) -> Counts:
    """Return the surveys as counts. Each finds those infected `lag` days before it, by a test that errs both ways."""
    when = np.array([(survey.date - observed.start).days for survey in surveys])
    if when[0] < 0:
        taken, start = stamp(surveys[0].date), stamp(observed.start)
        raise InputError(f"The serosurvey of {taken} is before the start, {start}. Change --start.")
    weights = np.zeros((len(surveys), days + 1))
    for row, survey in enumerate(surveys):
        weights[row, max(0, when[row] - survey.lag)] = (survey.sensitivity + survey.specificity - 1) / population
    positive, tested, false = np.array([(s.positive, s.tested, 1 - s.specificity) for s in surveys], float).T
    noise = NOISES["binomial"]
    return Counts(
        "serosurvey", "infected", noise, weights * tested[:, None], positive, when, when, false * tested, tested
    )
