"""Whether a fit follows its data, and by how much it misses them."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from epijax._wording import listed, percent
from epijax.data.daily.observed import Observed
from epijax.observe.redrawing import redraw, replicas
from epijax.observe.redrawing.redraw import Curves
from epijax.outcomes.names import OUTPUTS
from epijax.study.setup import Setup

UNFOLLOWED = "The model does not follow the data"
MISSES = "The fit misses the data"
_POOR_FIT = 0.1  # root-mean-square error, over the series' peak


def about_misfit(setup: Setup, predicted: np.ndarray) -> list[str]:
    pairs = () if setup.likelihood else zip(setup.terms.items(), predicted, strict=True)
    errors = {name: relative_misfit(term.data, row) for (name, term), row in pairs}
    return unfollowed_by(setup, predicted) + about_errors(setup, errors)


def about_errors(setup: Setup, errors: Mapping[str, float]) -> list[str]:
    words = OUTPUTS | dict(setup.model.descriptions)
    return [
        f"{MISSES} by {percent(error)} of their peak (root-mean-square) for {words.get(name, name)}."
        for name, error in errors.items()
        if error > _POOR_FIT
    ]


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
    known = np.flatnonzero(np.isfinite(data))
    return float(np.sqrt(np.mean((predicted[known] - data[known]) ** 2)) / max(np.abs(data[known]).max(), 1e-300))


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
