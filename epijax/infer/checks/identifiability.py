"""What the data determine, what merely repeats its prior, and what trades off."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from epijax._record import Real, Record
from epijax._wording import percent
from epijax.outcomes.metrics import finite_quantiles
from epijax.outcomes.names import metric_of

DETERMINED, PARTLY, REPEATS = "determined", "partly determined", "repeats its prior"
ASSUMED = "set by fixed values"
_TRADE_OFF = 0.6


class TradeOff(Record):
    between: list[str]
    correlation: Real


class FigureVerdict(Record):
    verdict: str
    factor: Real  # between the ends of its range
    rests_on: dict[str, Real]  # the share of its spread that each prior explains


class Identifiability(Record):
    in_words: list[str]
    parameters: dict[str, str]
    metrics: dict[str, FigureVerdict]
    trade_offs: list[TradeOff]


def _scaled(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, 1e-300)) if values.min() >= 0 else values


def verdicts(labels: Sequence[str], prior: np.ndarray, posterior: np.ndarray) -> pd.DataFrame:
    """Judge each parameter by how much its middle 80% narrows, on the log scale, from prior to posterior.

    Both arrays are [draw, parameter].
    """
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


def trade_offs(draws: pd.DataFrame) -> list[TradeOff]:
    correlation = draws.corr(method="spearman")
    pairs = [TradeOff(between=[a, b], correlation=correlation.loc[a, b]) for a, b in combinations(draws, 2)]
    return sorted((p for p in pairs if abs(p.correlation) > _TRADE_OFF), key=lambda p: -abs(p.correlation))[:12]


def of_figures(
    figures: Mapping[str, np.ndarray], before: Mapping[str, np.ndarray], assumed: pd.DataFrame
) -> dict[str, FigureVerdict]:
    """Judge how wide each headline figure is, and how much of that comes from the `assumed` parameters.

    A figure that is narrow under the prior too, as in `before`, is so by assumption.
    """
    found = {}
    for name, values in figures.items():
        lower, upper = np.quantile(values, (0.025, 0.975))
        # Spearman's correlation, from ranks: pandas' own would import SciPy's statistics, which takes seconds.
        explained = assumed.rank().corrwith(pd.Series(values).rank()) ** 2 if upper > lower else pd.Series(dtype=float)
        drivers = explained[explained > 0.1].sort_values(ascending=False)
        factor = upper / lower if lower > 0 else np.inf
        least, most = finite_quantiles(before.get(name, np.array([np.nan])), (0.1, 0.9))
        reasons = {
            "not determined": factor > 3,
            ASSUMED: 0 < most < 1.2 * least,
            "rests on the prior": len(drivers) > 0,
        }
        verdict = next((text for text, holds in reasons.items() if holds), DETERMINED if factor < 1.5 else PARTLY)
        found[name] = FigureVerdict(verdict=verdict, factor=factor, rests_on=drivers.to_dict())
    return found


def in_words(found: Identifiability, spoken: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """Return the verdicts as sentences, and those that are warnings. `spoken` has the words for each parameter."""

    def parameters(verdict: str) -> list[str]:
        return [spoken[label] for label, own in found.parameters.items() if own == verdict]

    def figures(verdict: str) -> str:
        return ", ".join(metric_of(name).phrase for name, figure in found.metrics.items() if figure.verdict == verdict)

    leads = {DETERMINED: "The data determine", PARTLY: "The data and the priors together set"}
    lines = [f"{lead}: {'; '.join(named)}." for verdict, lead in leads.items() if (named := parameters(verdict))]
    warnings = []
    if loose := figures("not determined"):
        warnings.append(f"The data do not determine {loose}: each range spans more than a factor of three.")
    if fixed := figures(ASSUMED):
        warnings.append(f"The study's fixed values set {fixed}, whatever the data: a narrow range is no evidence.")
    resting = {name: next(iter(figure.rests_on.items())) for name, figure in found.metrics.items() if figure.rests_on}
    for cause in dict.fromkeys(cause for cause, _ in resting.values()):
        shares = {name: share for name, (own, share) in resting.items() if own == cause}
        parts = ", ".join(f"{metric_of(name).phrase} ({percent(share)})" for name, share in shares.items())
        advice = " A serosurvey would inform them." if "infected_to_date" in shares else ""
        warnings.append(f"The prior on {spoken[cause]} alone makes part of the spread of {parts}.{advice}")
    if repeating := parameters(REPEATS):
        warnings.append(
            f"The data say next to nothing about {'; '.join(repeating)}. "
            f"{'Each' if repeating[1:] else 'It'} repeats its prior, so its range is an assumption."
        )
    if firm := figures(DETERMINED):
        lines.append(f"Of the headline figures, and given the model, the data determine {firm}.")
    for pair in found.trade_offs[:6]:
        one, other = (spoken[label] for label in pair.between)
        lines.append(
            f"Quote neither {one} nor {other} alone: they trade off, at a correlation of {pair.correlation:+.2f}."
        )
    return lines + warnings, warnings
