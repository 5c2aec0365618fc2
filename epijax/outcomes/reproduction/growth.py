"""How fast linear equations with lags grow: x'(t) is the sum of each matrix times x(t - its lag)."""

from typing import NamedTuple

import numpy as np

_NODES = 16  # to each lag: exact to rounding while rate times lag is under about 5
_MOST_DECAY = 10  # rate times lag, beyond which a root is the nodes' and not the equations'


class Lagged(NamedTuple):
    days: np.ndarray  # [lag, from]
    matrices: np.ndarray  # [lag, to, from]

    def at(self, growth: float) -> np.ndarray:
        """Return the matrix for a solution that grows at this rate."""
        return np.sum(np.exp(-growth * self.by_column) * self.matrices, axis=0)

    @property
    def by_column(self) -> np.ndarray:
        return self.days[:, None, :]


def roots(system: Lagged) -> np.ndarray:
    """Return the rightmost characteristic roots, with lagged histories held at Chebyshev nodes (Breda et al., 2005)."""
    size = system.matrices.shape[-1]
    by_lag = {days: np.sum(system.matrices * (system.by_column == days), axis=0) for days in np.unique(system.days)}
    histories = [(days, j) for days, matrix in by_lag.items() if days > 0 for j in np.flatnonzero(matrix.any(axis=0))]
    generator, slopes = np.zeros((size + _NODES * len(histories),) * 2), _chebyshev_slopes()
    generator[:size, :size] = by_lag.get(0.0, 0.0)
    for index, (days, column) in enumerate(histories):
        nodes = size + _NODES * index + np.arange(_NODES)
        generator[np.ix_(nodes, [column, *nodes])] = slopes[1:] * 2 / days
        generator[:size, nodes[-1]] = by_lag[days][:, column]
    found = np.linalg.eigvals(generator)
    return found[found.real * system.days.max() > -_MOST_DECAY]


def _chebyshev_slopes() -> np.ndarray:
    """Return the matrix from a polynomial's values at nodes that run from 1 to -1, to its slopes there."""
    index = np.arange(_NODES + 1)
    nodes, weights = np.cos(np.pi * index / _NODES), np.where(index % _NODES, 1.0, 2.0) * (-1.0) ** index
    slopes = np.outer(weights, 1 / weights) / (nodes[:, None] - nodes + np.eye(_NODES + 1))
    return slopes - np.diag(slopes.sum(axis=1))


def growth_rate(transmission: Lagged, transitions: Lagged, fixed_waits: bool) -> float:
    """Return the largest real root, a day, or NaN if there is none."""
    found = roots(Lagged(*map(np.concatenate, zip(transmission, transitions, strict=True))))
    for rate in np.sort(found[np.abs(found.imag) < 1e-7].real)[::-1]:
        if not fixed_waits:
            return float(rate)
        # A fixed wait adds a root for those whom it never lets go. The outbreak's own has one infection for each.
        new, moved = (part.at(rate + 1e-6) for part in (transmission, transitions))
        if np.abs(np.linalg.eigvals(np.linalg.solve((rate + 1e-6) * np.eye(len(new)) - moved, new)) - 1).min() < 0.01:
            return float(rate)
    return np.nan
