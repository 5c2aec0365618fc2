"""Serosurveys: reading them, and what a new one would be worth."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax.data.dates import parse_dates
from epijax.data.grid import grid_of
from epijax.data.headers import words
from epijax.data.numbers import parse_numbers
from epijax.data.schema import Reading

COLUMNS = ("date", "tested", "positive", "sensitivity", "specificity")
NARROWED = ("infected_to_date", "ifr")  # the figures that a survey is judged by
SENSITIVITY, SPECIFICITY, LAG = 0.9, 0.995, 14  # of a planned survey


def read_serosurveys(origin: str | Path | pd.DataFrame, how: Mapping[str, Any]) -> list[dict[str, Any]]:
    reading = Reading(dict(zip(COLUMNS, COLUMNS, strict=True)), **how)
    grid = grid_of(origin, "The serosurveys", reading)
    headers = [words(header) for header in grid.headers]
    if missing := [name for name in COLUMNS if name not in headers]:
        raise InputError(f"{grid.name} lacks {', '.join(missing)}. A serosurvey has the columns {', '.join(COLUMNS)}.")
    dates = parse_dates(grid.cells.iloc[:, headers.index("date")], grid.name, reading.dates)[0]
    table = {
        name: parse_numbers(grid.cells.iloc[:, [headers.index(name)]], f"{grid.name} (column {name!r})", grid)[0][:, 0]
        for name in COLUMNS[1:3]
    }
    for name in COLUMNS[3:]:  # shares, so a comma or a point can only be the decimal mark
        cells = grid.cells.iloc[:, headers.index(name)].astype(str).str.strip().str.replace(",", ".")
        table[name] = (
            pd.to_numeric(cells.str.rstrip("% "), errors="coerce") / (1 + 99 * cells.str.endswith("%"))
        ).to_numpy(float)
    rows = pd.DataFrame({"date": dates, **table}).dropna(how="all")
    if rows.empty or rows.isna().any(axis=None):
        raise InputError(f"{grid.name} needs a value for each of {', '.join(COLUMNS)} in every row. Fill them in.")
    return rows.assign(date=rows["date"].dt.date).to_dict("records")


def is_serosurvey(origin: object) -> bool:
    """Whether something given as data is a table of serosurveys."""
    if isinstance(origin, pd.DataFrame):
        return {"sensitivity", "specificity"} <= {words(str(header)) for header in origin.columns}
    try:
        with Path(str(origin)).open("rb") as file:
            head = file.read(2000).replace(b"\0", b"").lower()
    except (OSError, ValueError):
        return False
    return b"sensitivity" in head and b"specificity" in head and b"tested" in head


def survey_value(
    prevalence: np.ndarray, figures: Mapping[str, np.ndarray], sizes: Sequence[int], seed: int
) -> pd.DataFrame:
    """The typical width of each 95% range after a survey: its result is drawn from the posterior, and reweights it."""
    random, rows = np.random.default_rng(seed), []
    is_finite = np.isfinite([prevalence, *figures.values()]).all(axis=0)
    prevalence, figures = prevalence[is_finite], {name: values[is_finite] for name, values in figures.items()}
    if not is_finite.any():
        return pd.DataFrame({"tested": [], "effective_draws": []})
    chance = np.clip(prevalence * SENSITIVITY + (1 - prevalence) * (1 - SPECIFICITY), 1e-9, 1 - 1e-9)
    for size in (0, *sizes):
        positive = random.binomial(size, random.choice(chance, 200))[:, None]
        log_weight = positive * np.log(chance) + (size - positive) * np.log1p(-chance)
        weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
        weight /= weight.sum(axis=1, keepdims=True)
        row = {"tested": size, "effective_draws": np.median(1 / np.sum(weight**2, axis=1))}
        for name, values in figures.items():
            order = np.argsort(values)
            below = weight[:, order].cumsum(axis=1)
            lower, upper = (values[order][(below >= level).argmax(axis=1)] for level in (0.025, 0.975))
            row[name] = np.median(upper - lower)
        rows.append(row)
    return pd.DataFrame(rows)
