"""A sensitivity table without the peaks of curves that are still rising when the run ends."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from epijax.decisions.sensitivity.indices import Sobol
from epijax.outcomes.future import is_a_level


def withhold_false_peaks(table: pd.DataFrame, rising: Mapping[str, np.ndarray], series: Collection[str]) -> list[str]:
    """Blank those peaks in `table`, and return the warnings.

    `rising` is by curve: the central one, each parameter lowered, then each raised.
    """
    outcomes = [name for name in table["outcome"].unique() if name in rising and rising[name].any()]
    for name in (name for name in outcomes if not is_a_level(name, series)):
        rows = table.index[table["outcome"] == name]
        lowered, raised = np.split(rising[name][1:], 2)
        table.loc[rows, list(Sobol._fields)] = np.nan
        for column, is_rising in (("down", lowered), ("up", raised), ("value", rising[name][[0] * len(rows)])):
            table.loc[rows[is_rising], table.columns.intersection([column, f"{column}_error"])] = np.nan
    if not outcomes:
        return []
    return [
        f"Some curves are still rising when the run ends, and have had no peak: see {', '.join(outcomes)}. Of new "
        "cases, such peaks and their Sobol indices are left out. An occupancy is only the highest by then. Give more "
        "--days."
    ]
