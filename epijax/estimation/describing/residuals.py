"""Whether a fit follows its data, and by how much it misses them."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from epijax._wording import listed, number, percent
from epijax.data.daily.observed import Observed
from epijax.observe.redrawing import redraw, replicas
from epijax.observe.redrawing.redraw import Curves
from epijax.outcomes.names import OUTPUTS
from epijax.study.setup import Setup

UNFOLLOWED = "The model does not follow the data"
MISSES = "The fit misses the data"
_POOR_FIT = 0.1  # root-mean-square error, over the series' peak
_MOST_UNSEEN = 3  # events. If so many are expected, none is seen with a chance of 5%


def about_misfit(setup: Setup, predicted: np.ndarray) -> list[str]:
    pairs = () if setup.likelihood else zip(setup.terms.items(), predicted, strict=True)
    compared = {name: (term.data, row) for (name, term), row in pairs}
    return unfollowed_by(setup, predicted) + about_errors(setup, compared)


def about_errors(setup: Setup, compared: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> list[str]:
    """Warn of each series that the fit misses widely, given its data and the model's side."""
    words, found = OUTPUTS | dict(setup.model.descriptions), []
    for name, (data, predicted) in compared.items():
        error, said = relative_misfit(data, predicted), words.get(name, name)
        if error > _POOR_FIT:
            found.append(f"{MISSES} by {percent(error)} of their peak (root-mean-square) for {said}.")
        elif not np.nan_to_num(data).any() and (most := predicted[np.isfinite(data)].max()) > _MOST_UNSEEN:
            found.append(f"{MISSES} for {said}, which are all 0, while the model reaches {number(most, 2)}.")
    return found


def unfollowed_by(setup: Setup, predicted: Float[np.ndarray, "series point"]) -> list[str]:
    if setup.likelihood:
        names = replicas.misfits(setup.likelihood, predicted)
    else:
        names = [name for pair in curves_by_data(setup, predicted[None]) for name in redraw.misfits(*pair)]
    if not names:
        return []
    return [
        f"{UNFOLLOWED} for {listed(OUTPUTS.get(name, name) for name in names)}, so no interval "
        "here is to be trusted. Its residuals stay on one side for weeks. Let a rate change on more dates, fit a "
        "shorter period, or try another model."
    ]


def relative_misfit(data: np.ndarray, predicted: np.ndarray) -> float:
    """Return the root-mean-square error over the data's peak, or NaN if they are all 0."""
    known = np.flatnonzero(np.isfinite(data))
    return float(np.sqrt(np.mean((predicted[known] - data[known]) ** 2)) / (np.abs(data[known]).max() or np.nan))


def term_data(setup: Setup) -> list[str]:
    """Return the expression over the data in each sum of squares that is fitted."""
    terms = () if setup.likelihood else setup.terms.values()
    return [(setup.spec.objective[term.entry].data or term.entry).strip() for term in terms]


def curves_by_data(setup: Setup, curves: Float[np.ndarray, "row series day"]) -> list[tuple[Observed, Curves]]:
    """Return the curves for the data as a whole, and for each of their groups that is fitted."""
    found = {id(setup.observed): (setup.observed, dict[str, np.ndarray]())}
    for row, (text, term) in enumerate(zip(term_data(setup), setup.terms.values(), strict=False)):
        observed = term.observed or setup.observed
        found.setdefault(id(observed), (observed, {}))[1][text] = curves[:, row]
    return list(found.values())
