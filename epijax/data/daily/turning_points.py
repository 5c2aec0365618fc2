"""The days on which a daily count changes its rate of growth."""

import numpy as np

from epijax.data.daily.smoothing import centred_mean

_SHORTEST = 6  # days between changes
_LAST = 10  # days that the last step needs to show in the data


def turning_points(counts: np.ndarray, wanted: int, lead: int) -> list[int]:
    """Return the breaks of the best piecewise straight line through the log of the counts, `lead` days earlier.

    It is exact, by dynamic programming. Days weigh by their counts, since small ones are mostly noise.
    """
    days = len(counts)
    wanted = min(wanted, (days - _LAST - lead) // _SHORTEST)
    if wanted < 1:
        return []
    level = np.maximum(np.nan_to_num(centred_mean(counts, 7)), 0)
    level = level + 0.01 * level.max() + 1e-9
    y, w, x = np.log(level), np.sqrt(level / level.max()), np.arange(days) / days
    sums = [np.concatenate([[0], np.cumsum(w * term)]) for term in (np.ones(days), x, y, x * x, x * y, y * y)]
    edges = np.unique(np.linspace(0, days, min(days, 400) + 1).round().astype(int))
    n, sx, sy, sxx, sxy, syy = (total[edges] - total[edges, None] for total in sums)
    with np.errstate(all="ignore"):
        error = syy - sy**2 / n - (sxy - sx * sy / n) ** 2 / (sxx - sx**2 / n)
    shortest = _SHORTEST + lead * (edges[:, None] == 0) + (_LAST - _SHORTEST) * (edges == days)
    error = np.where(edges - edges[:, None] >= shortest, error, np.inf)

    best, choices = error[0], []
    for _ in range(wanted):
        totals = best[:, None] + error
        if not np.isfinite(totals[:, -1]).any():
            break
        choices.append(totals.argmin(axis=0))
        best = totals.min(axis=0)
    breaks = [len(edges) - 1]
    for choice in reversed(choices):
        breaks.append(choice[breaks[-1]])
    return [int(edges[index]) - lead for index in reversed(breaks[1:])]
