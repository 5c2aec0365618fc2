"""Numbered weeks of a year to their last days, as MMWR weeks (Sunday to Saturday) or ISO's (Monday to Sunday)."""

from collections.abc import Collection, Sequence
from datetime import date

from epiweeks import Week, Year

from epijax._errors import InputError
from epijax.data.columns import vocabulary
from epijax.data.columns.headers import has_word
from epijax.data.reading import Choice, Reading, Unsettled
from epijax.data.schema import Note, warning

_SYSTEMS = {"mmwr": "cdc", "iso": "iso"}
_SAID = {"mmwr": "MMWR weeks, from Sunday to Saturday", "iso": "ISO weeks, from Monday to Sunday"}
YearWeek = tuple[int, int]


def system_named(header: str) -> str | None:
    if has_word(header, vocabulary.ISO_WORDS):
        return "iso"
    return "mmwr" if has_word(header, vocabulary.MMWR_WORDS) else None


def week_ends(
    weeks: Sequence[YearWeek], where: str, stated: str | None, named: str | None, usual: str
) -> tuple[list[date], Note]:
    """Return each week's last day, and a note that says which system of weeks was taken.

    The user's word goes first, then a week 53 that only one system has, then the header or the spelling.
    """
    distinct = set(weeks)
    lacking = {system: sorted(w for w in distinct if not 1 <= w[1] <= _weeks_in(w[0], system)) for system in _SYSTEMS}
    possible = [system for system in _SYSTEMS if not lacking[system]]
    if not possible:
        year, week = min(lacking.values(), key=len)[0]
        raise InputError(f"{where}: {year} has no week {week} beside the file's other weeks. Correct that row.")
    if stated and stated not in possible:
        year, week = lacking[stated][0]
        raise Unsettled(
            f"{where}: {year} has no {stated.upper()} week {week}. Give --weeks {possible[0]}.",
            Choice(Reading(weeks=possible[0])),
        )
    whole = [system for system in possible if not _skips_a_week(distinct, system)]
    settled = stated or (possible[0] if len(possible) == 1 else named or (whole[0] if len(whole) == 1 else None))
    system = settled or usual
    text = f"{where} was read as {_SAID[system]}."
    [other] = _SYSTEMS.keys() - {system}
    if other in possible and not stated:
        text += f" If they are {other.upper()} weeks, add --weeks {other}."
    ends = {week: Week(*week, _SYSTEMS[system]).enddate() for week in distinct}
    return [ends[week] for week in weeks], Note(text) if settled else warning(text)


def _weeks_in(year: int, system: str) -> int:
    return Year(year, _SYSTEMS[system]).totalweeks()


def _skips_a_week(weeks: Collection[YearWeek], system: str) -> bool:
    """Return whether a week 52 runs straight into the next year, where this system has a week 53 between."""
    years = (year for year, week in weeks if week == 52 and (year + 1, 1) in weeks)
    return any(_weeks_in(year, system) == 53 and (year, 53) not in weeks for year in years)
