"""The days and choices that `scenarios` is given, read on the run's own clock."""

from collections.abc import Sequence
from datetime import date
from numbers import Integral

from epijax._errors import InputError
from epijax._time import from_stamp, unit_of
from epijax.api.run import Run, results_of
from epijax.data.time.dates import as_date
from epijax.decisions.scenarios.burden import Period
from epijax.decisions.scenarios.comparison import Asked
from epijax.runs.summary import ModelSummary
from epijax.study.files.options import as_names

Day = date | str | int


def day_from_flag(day: Day | Sequence[Day], run: Run) -> Day | Sequence[Day]:
    """Read "22" as week 22 if the run's time is in numbered weeks, or the like, and else as days from its start."""
    if not (isinstance(day, str) and day.isdecimal()):
        return day
    summary = results_of(run).summary
    unit = unit_of(summary.window.start) if isinstance(summary, ModelSummary) else summary.time_unit
    return f"{unit} {day}" if unit else int(day)


def asked_by(
    run: Run,
    scenario: str | Sequence[str] | None,
    by: Day | Sequence[Day] | None,
    between: Sequence[Day] | Sequence[Sequence[Day]] | None,
    doses: str | None,
    samples: int | None,
) -> Asked:
    if samples is not None and not (isinstance(samples, Integral) and samples >= 1):
        raise InputError(f"--samples is {samples!r}. Give a whole number, 1 or more.")
    pairs = _listed(between)
    pairs = [pairs] if pairs and _is_one(pairs[0]) else pairs
    if any(_is_one(pair) or len(_listed(pair)) != 2 for pair in pairs):
        raise InputError("--averted-between takes a first and a last day, as in 2026-01-01,2026-03-31.")
    periods = [Period(last=_day(day, run, "--averted-by")) for day in _listed(by)]
    periods += [Period(*(_day(day, run, "--averted-between") for day in _listed(pair))) for pair in pairs]
    return Asked(as_names(scenario), periods, doses, samples and int(samples))


def _is_one(given: object) -> bool:
    return isinstance(given, date | str | Integral)


def _listed(given: object) -> list:
    return list(given) if isinstance(given, Sequence) and not _is_one(given) else [] if given is None else [given]


def _day(given: Day, run: Run, flag: str) -> date | int | None:
    day = day_from_flag(given.strip() if isinstance(given, str) else given, run)
    if isinstance(day, Integral):
        return int(day)
    try:
        return from_stamp(str(day))
    except ValueError:
        return as_date(given if isinstance(given, date) else str(given), flag)
