"""Counts that a publisher suppressed, as in "<11" or "1-4", to the least and the most that they can be."""

import re

_UNDER = re.compile(r"(?P<sign><=|=<|≤|<|under|less than|fewer than) ?(?P<most>\d{1,3})", re.IGNORECASE)
_RANGE = re.compile(r"(?P<least>\d) ?(?:-|–|to) ?(?P<most>\d\d?)")
HIDDEN = frozenset({"*", "**", "suppressed", "withheld", "masked"})  # with no bound, so they are missing


def bounds_in(text: str) -> tuple[int | None, int] | None:
    """Return the least and the most that a suppressed count such as "<5" or "1-4" may be, or None for other text.

    The least is None where the cell does not say whether the count may be 0.
    """
    text = text.strip()
    if match := _UNDER.fullmatch(text):
        is_included = "=" in match["sign"] or match["sign"] == "≤"
        most = int(match["most"]) - (not is_included)
        return (None, most) if most >= 0 else None
    if (match := _RANGE.fullmatch(text)) and int(match["least"]) < int(match["most"]):
        return int(match["least"]), int(match["most"])
    return None
