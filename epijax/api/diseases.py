"""The verb that lists the disease presets."""

import pandas as pd

from epijax.catalog.diseases import presets


def diseases() -> pd.DataFrame:
    """Return the presets for `disease`: a row for each waiting time, in days, with its uncertainty and its source.

    An error is not always a standard error: `mean_error_is` and `sd_error_is` say what each is. `derivation` has the
    source's own figures.
    """
    rows = [
        {"disease": name, "about": disease.title, "wait": wait.kind}
        | {"mean": wait.mean.value, "mean_error": wait.mean.error, "sd": wait.sd.value, "sd_error": wait.sd.error}
        | {"source": wait.source, "read_at": wait.read_at, "caution": disease.caution}
        | {"mean_error_is": wait.mean.error_is, "sd_error_is": wait.sd.error_is, "derivation": wait.derivation}
        for name, disease in presets().items()
        for wait in disease.waits
    ]
    return pd.DataFrame(rows)
