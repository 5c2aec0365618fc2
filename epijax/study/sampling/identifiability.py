"""What the data determine, what merely repeats its prior, and what trades off."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from epijax.analysis.metrics import finite_quantiles

DETERMINED, PARTLY, REPEATS = "determined", "partly determined", "repeats its prior"
ASSUMED = "set by fixed values"
_TRADE_OFF = 0.6


def _scaled(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, 1e-300)) if values.min() >= 0 else values


def verdicts(labels: Sequence[str], prior: np.ndarray, posterior: np.ndarray) -> pd.DataFrame:
    """By how much the middle 80% narrows, on the log scale, from prior to posterior [draw, parameter]."""
    rows = []
    for label, before, after in zip(labels, prior.T, posterior.T, strict=True):
        both = _scaled(np.concatenate([before, after]))
        (a0, a1, a2), (b0, b1, b2) = (np.quantile(part, (0.1, 0.5, 0.9)) for part in np.split(both, [len(before)]))
        width, moved = (b2 - b0) / (a2 - a0), abs(b1 - a1) / (a2 - a0)
        verdict = DETERMINED if width < 0.4 else REPEATS if width > 0.8 and moved < 0.3 else PARTLY
        ends = {
            f"{name}_{end}": np.quantile(draws, level)
            for name, draws in (("prior", before), ("posterior", after))
            for end, level in (("lower", 0.025), ("upper", 0.975))
        }
        rows.append({"parameter": label, **ends, "width": width, "verdict": verdict})
    return pd.DataFrame(rows)


def trade_offs(draws: pd.DataFrame) -> list[dict[str, Any]]:
    correlation = draws.corr(method="spearman")
    pairs = [{"between": [a, b], "correlation": correlation.loc[a, b]} for a, b in combinations(draws, 2)]
    return sorted((p for p in pairs if abs(p["correlation"]) > _TRADE_OFF), key=lambda p: -abs(p["correlation"]))[:12]


def of_figures(
    figures: Mapping[str, np.ndarray], before: Mapping[str, np.ndarray], assumed: pd.DataFrame
) -> dict[str, dict[str, Any]]:
    """For each headline figure, how wide it is and how much of that comes from the `assumed` parameters.

    A figure that is narrow under the prior too, as in `before`, is so by assumption.
    """
    found = {}
    for name, values in figures.items():
        lower, upper = np.quantile(values, (0.025, 0.975))
        explained = (
            assumed.corrwith(pd.Series(values), method="spearman") ** 2 if upper > lower else pd.Series([], dtype=float)
        )
        drivers = explained[explained > 0.1].sort_values(ascending=False)
        factor = upper / lower if lower > 0 else np.inf
        least, most = finite_quantiles(before.get(name, np.array([np.nan])), (0.1, 0.9))
        reasons = {
            "not determined": factor > 3,
            ASSUMED: 0 < most < 1.2 * least,
            "rests on the prior": len(drivers) > 0,
        }
        verdict = next((text for text, holds in reasons.items() if holds), DETERMINED if factor < 1.5 else PARTLY)
        found[name] = {"verdict": verdict, "factor": factor, "rests_on": drivers.to_dict()}
    return found


def in_words(
    table: pd.DataFrame, pairs: list[dict[str, Any]], figures: Mapping[str, dict[str, Any]]
) -> tuple[list[str], list[str]]:
    """All of it as sentences, and those of them that are warnings."""
    named = {verdict: ", ".join(rows["parameter"]) for verdict, rows in table.groupby("verdict")}
    leads = {DETERMINED: "The data determine", PARTLY: "The data and the priors together set"}
    lines = [f"{lead} {named[verdict]}." for verdict, lead in leads.items() if verdict in named]
    warnings = []
    if REPEATS in named:
        subject = f"Each of {named[REPEATS]}" if "," in named[REPEATS] else named[REPEATS]
        warnings.append(
            f"{subject} repeats its prior: the data say next to nothing about it, so its range is an assumption."
        )
    resting = {name: figure["rests_on"] for name, figure in figures.items() if figure["rests_on"]}
    if resting:
        parts = [
            f"{name} ({share:.0%} from {cause})"
            for name, causes in resting.items()
            for cause, share in list(causes.items())[:1]
        ]
        advice = " A serosurvey would inform them." if "infected_to_date" in resting else ""
        warnings.append(f"Part of the spread of these figures comes from a prior alone: {', '.join(parts)}.{advice}")
    if loose := [name for name, figure in figures.items() if figure["verdict"] == "not determined"]:
        warnings.append(f"The data do not determine {', '.join(loose)}: each range spans more than a factor of three.")
    if fixed := [name for name, figure in figures.items() if figure["verdict"] == ASSUMED]:
        warnings.append(
            f"The study's fixed values set {', '.join(fixed)}, whatever the data: a narrow range is no evidence."
        )
    if firm := [name for name, figure in figures.items() if figure["verdict"] == DETERMINED]:
        lines.append(f"Of the headline figures, and given the model, the data determine {', '.join(firm)}.")
    if pairs:
        listed = "; ".join(f"{' and '.join(p['between'])} ({p['correlation']:+.2f})" for p in pairs[:6])
        lines.append(f"These trade off against each other, so quote neither alone: {listed}.")
    return lines + warnings, warnings
