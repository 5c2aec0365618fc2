"""What is said of suppressed counts: which were fitted as ranges, and where the middle of a range stood in."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from epijax._wording import counted
from epijax.data.daily.observed import Observed, bound_columns
from epijax.data.series import groups_in
from epijax.study.setup import Method, Setup

_MIDDLES = "the middle of each range was used"
_MATERIAL = 0.1  # of a total


def about_suppressed(setup: Setup, notes: list[str]) -> list[str]:
    """Return a warning for each series whose middles bear on the result. The others are added to the `notes`."""
    observed, warnings = setup.observed, list[str]()
    if not observed.slack:
        return warnings
    remedies, as_ranges = _how_fitted(setup)
    drivers = {name for each in setup.followed.values() for name in observed.read_by(each.driver.expression)}
    entries = setup.spec.observe.values() if setup.likelihood else ()
    trials = {name for entry in entries for name in observed.read_by(str(entry.trials or 1))}
    for name in observed.slack:
        if not (count := _suppressed_in(observed, name)):
            continue
        subject = _subject(name, count)
        if name in trials:
            warnings.append(f"{subject}. Counts out of an unknown number of trials were left out of the fit.")
        elif name in remedies:
            warnings.append(f"{subject}, and {_MIDDLES} as if it were exact, which can bias the fit. {remedies[name]}")
        elif name in drivers:
            warnings.append(f"{subject}, and {_MIDDLES} for the parameter that follows it.")
        elif name in as_ranges and name in observed.events:
            least, middle, most = (
                each.number(f"last({name})", {}) for each in (observed.least, observed, observed.most)
            )
            (warnings if most - least > _MATERIAL * middle else notes).append(
                f"{subject}, which the fit takes as ranges. Its total so far is from {least:,.0f} to {most:,.0f}, and "
                "the totals shown count the middle of each range as if it were certain."
            )
        elif name in as_ranges:
            notes.append(f"{subject}, which the fit takes as ranges.")
    return warnings


def about_middles(table: pd.DataFrame, names: Iterable[str], use: str) -> list[str]:
    """Return a warning for each of these series that has suppressed reports in a clean table. `use` ends it."""
    keys, warnings = table.filter(["region", "date", *groups_in(table)]), []
    for name in names:
        least, most = table.reindex(columns=bound_columns(name)).to_numpy(float).T
        if count := len(keys[most > least].drop_duplicates()):  # a report may be there in many versions
            warnings.append(f"{_subject(name, count)}, and {_MIDDLES} {use}")
    return warnings


def _subject(name: str, count: int) -> str:
    return f"{name} has {counted(count, 'suppressed report')}"


def _suppressed_in(observed: Observed, name: str) -> int:
    """Count the suppressed reports of a series, in every group. The events of day 0 are before the fit."""
    parts = list(observed.parts_with([name]).values()) or [observed]
    first = int(name in observed.events)
    return sum(int(np.count_nonzero(part.slack_of(name)[:, first:].any(axis=0))) for part in parts)


def _how_fitted(setup: Setup) -> tuple[dict[str, str], set[str]]:
    """Return the series that are fitted by their middles, each with a remedy, and those that are fitted as ranges."""
    observed, remedies, as_ranges = setup.observed, dict[str, str](), set[str]()
    if setup.method == Method.LEAST_SQUARES:
        for term in setup.terms.values():
            names = observed.read_by(setup.source_of(term.entry))
            remedies |= dict.fromkeys(names, "Add --method likelihood, which fits the ranges.")
    for counts in setup.likelihood.counts if setup.likelihood else ():
        text = setup.source_of(counts.name)
        if counts.censored:
            as_ranges.update(observed.read_by(text))
        elif not observed.signs_in(text) or counts.unit is not None:
            remedy = "Only whole counts, and their sums and differences, can be fitted as ranges."
            remedies |= dict.fromkeys(observed.read_by(text), remedy)
    return remedies, as_ranges
