"""The newest counts as they are expected to stand once all are reported."""

import numpy as np
import pandas as pd

from epijax.data.series import completeness_of
from epijax.infer.estimate import ENDS
from epijax.study.setup import Setup

_DRAWS = 4000
_LEAST_SHARE = 0.05  # with less of it in, a count alone says too little


def nowcast_table(setup: Setup) -> pd.DataFrame | None:
    """Correct by the delay to report alone, with no model of transmission."""
    frames, random = [], np.random.default_rng(setup.spec.seed)
    for name in setup.incomplete:
        total, share, sd = (setup.observed.daily(text, {}) for text in (name, *completeness_of(name)))
        known = np.flatnonzero(np.isfinite(total))
        counts = pd.Series(np.diff(total[known]), known[1:])[np.isfinite(share[known[1:]])].clip(0)
        days, reported = counts.index.to_numpy(), counts.to_numpy()
        drawn = share[days] * np.exp(np.nan_to_num(sd[days]) * random.standard_normal((_DRAWS, len(days))))
        # Those yet to come are negative binomial, given those who came. A count may also be revised down.
        final = reported / np.maximum(drawn, 1) + random.negative_binomial(reported + 0.5, drawn.clip(1e-6, 1))
        central, (lower, upper) = reported / share[days], np.quantile(final, ENDS, axis=0)
        corrected = np.where(
            share[days] < _LEAST_SHARE, np.nan, np.round([central, np.fmin(lower, central), np.fmax(upper, central)], 1)
        )
        columns = {"date": setup.dates[days], "series": name, "reported": reported, "share_reported": share[days]}
        frames.append(
            pd.DataFrame(
                columns | dict(zip(("corrected", "corrected_lower", "corrected_upper"), corrected, strict=True))
            )
        )
    return pd.concat(frames, ignore_index=True) if frames else None
