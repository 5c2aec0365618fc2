"""`python -m benchmarks.forecast_prior` prints the numbers in `epijax/forecasting/regression/prior.py`.

They come from ILINet up to the season of 2016-17 and FluSight's admissions up to that of 2023-24, with equal say.
"""

import os
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from epijax.forecasting.regression.learning import median_regression, past_of
from epijax.forecasting.regression.predict import known_variance
from epijax.forecasting.regression.prior import LEADS
from epijax.forecasting.regression.terms import OWN, SHARED, terms_by_lead
from epijax.forecasting.regression.trends import Trends, trends_of

_PENALTY = 0.1  # towards 0, for a term of its usual size. Without it, like terms get large weights of opposite sign


def _training() -> list[Trends]:
    data = Path(os.environ["EPIJAX_DATA"])
    visits = pd.read_csv(data / "ilinet/ilinet_state.csv.gz").query("week_start < '2017-08'")
    admissions = pd.read_csv(data / "flusight/truth.csv").query("date < '2024-05' and location != 'US'")
    wide = (
        visits.pivot(index="region", columns="week_start", values="ilitotal").dropna(how="all").to_numpy(float),
        admissions.pivot(index="location", columns="date", values="value").to_numpy(float),
    )
    return [trends_of(counts, np.zeros(counts.shape)) for counts in wide]


def _at(files: list[Trends], lead: int) -> list[float]:
    """The weights, and last the sd with which the 80% intervals hold 80%."""
    rows = []
    for trends in files:
        terms, past = next(islice(terms_by_lead(trends), lead - 1, None)), past_of(trends, lead)
        both = np.concatenate(
            [np.broadcast_to(terms.shared, (*past.row_weights.shape, len(SHARED))), terms.own], axis=-1
        )
        known = sum(known_variance(trends, trends.level + past.change))
        rows.append(
            [
                each[past.row_weights > 0]
                for each in (both, past.change, past.row_weights / past.row_weights.sum() / len(files), known)
            ]
        )
    both, change, say, known = map(np.concatenate, zip(*rows, strict=True))
    sizes = np.array([term.size for term in (SHARED | OWN).values()])
    weights = median_regression(both, change, say, np.zeros(len(sizes)), _PENALTY * sizes**2 / lead)
    errors = np.abs(change - both @ weights)
    return [*weights, brentq(lambda sd: say @ (errors < 1.22 * np.sqrt(known + sd**2)) - 0.8, 0, 5)]


def main() -> None:
    files = _training()
    for name, row in zip([*SHARED, *OWN, "sd"], np.transpose([_at(files, lead) for lead in LEADS]), strict=True):
        print(f'    "{name}": {tuple((row.round(2) + 0).tolist())},')


if __name__ == "__main__":
    main()
