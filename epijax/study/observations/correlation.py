"""Which of a study's series have correlated errors, and which of their counts go together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from epijax._errors import InputError, suggest
from epijax._wording import listed
from epijax.observe.counts import Counts, Partner
from epijax.observe.likelihood import Likelihood
from epijax.observe.normal_errors import normal_errors_of
from epijax.observe.own_noise import OwnNoise
from epijax.study.files.file import Study

Correlations: TypeAlias = Mapping[int, Mapping[int, str]]  # of each series with earlier ones, as formulas


def correlations_in(study: Study, likelihood: Likelihood) -> Correlations:
    entries, rows = study.spec.observe, {counts.name: row for row, counts in enumerate(likelihood.counts)}
    found: dict[int, dict[int, str]] = {}
    for name, entry in entries.items():
        with study.at("observe", name, "correlation"):
            for other, given in (entry.correlation or {}).items():
                if other == name or other not in entries:
                    others = [each for each in entries if each != name]
                    remedy = suggest(other, others) if others else "Add one, or remove `correlation`."
                    raise InputError(f"{other!r} is no other table of [observe]. {remedy}")
                if name in (entries[other].correlation or ()):
                    raise InputError(f"The correlation of {name} and {other} is given under both. Keep one.")
                if not isinstance(given, str) and abs(given) >= 1:
                    raise InputError(f"The correlation with {other} is {given:g}. Give one between -1 and 1.")
                if name in rows and other in rows:  # a series may have no counts
                    earlier, later = sorted((rows[name], rows[other]))
                    _check_pair(likelihood.counts[earlier], likelihood.counts[later])
                    found.setdefault(later, {})[earlier] = str(given)
    return found


def with_partners(counts: Counts, row: int, every: Sequence[Counts], correlations: Correlations) -> Counts:
    """Pair a correlated series with all such before it. Its last inputs are its own `correlations`."""
    correlated = {each for later, earlier in correlations.items() for each in (later, *earlier)}
    if row not in correlated or not (earlier := sorted(each for each in correlated if each < row)):
        return counts
    own = list(correlations.get(row, ()))
    first = len(counts.inputs) - len(own)
    partners = tuple(Partner(other, first + own.index(other) if other in own else None) for other in earlier)
    return replace(counts, partners=partners, paired=np.column_stack([_paired(counts, every[at]) for at in earlier]))


def check_correlations(likelihood: Likelihood, inputs: Sequence[np.ndarray | None]) -> None:
    """Refuse stated values that no errors could have. Inputs are None where they are not known before a solve."""
    known = [each for each in inputs if each is not None]
    if len(known) < len(inputs):
        return
    with np.errstate(all="ignore"):
        parts = likelihood.decorrelated(np.ones(len(likelihood.is_hidden)), known)
    if not np.isfinite(parts).all():
        names = listed(likelihood.counts[row].name for row in likelihood.correlated)
        raise InputError(
            f"No errors of {names} could have the stated correlations. Bring them nearer to 0: each must be between "
            "-1 and 1, their matrix must be positive definite, and one that is left out is 0."
        )


def _check_pair(one: Counts, other: Counts) -> None:
    for counts in (one, other):
        rows = counts.noise.inputs + 2 if isinstance(counts.noise, OwnNoise) else 1
        if normal_errors_of(counts.noise, np.ones(1), np.ones(rows), np.ones(1), np) is None:
            raise InputError(
                f'Only normal and lognormal errors can be correlated. Give {counts.name} noise = "normal" or '
                '"lognormal", or remove `correlation`.'
            )
        if counts.censored:
            raise InputError(
                f"{counts.name} has suppressed counts, and the joint chance of correlated ranges has no formula. "
                "Remove `correlation`, or leave those counts out with `days`."
            )
    if (_paired(one, other) < 0).all():
        raise InputError(
            f"No counts of {one.name} and {other.name} end on the same date in the same group, so none can be "
            "correlated. Give them the same `every`, `days` and groups, or remove `correlation`."
        )


def _paired(counts: Counts, other: Counts) -> np.ndarray:
    places = {key: at for at, key in enumerate(zip(other.labels, other.last_day.tolist(), strict=True))}
    return np.array([places.get(key, -1) for key in zip(counts.labels, counts.last_day.tolist(), strict=True)])
