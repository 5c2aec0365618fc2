"""The warnings that go with a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epijax.analysis.trajectories import Trajectories
from epijax.infer.problem import Problem
from epijax.infer.search import Fit, ranking
from epijax.infer.space import Space
from epijax.study.setup import Setup

AGREEING = 0.02
POOR_FIT = 0.1  # root-mean-square error, over the series' peak


def count_starts(fit: Fit) -> dict[str, int]:
    costs, statuses = ranking(fit.ends), fit.statuses
    return {
        "starts": len(statuses),
        "converged": statuses.count("converged"),
        "diverged": statuses.count("diverged"),
        "agreeing": int(np.sum(np.isfinite(costs) & (costs <= costs.min() * (1 + AGREEING)))),
    }


def about_starts(problem: Problem, fit: Fit, limits: Mapping[str, tuple[float, float]]) -> list[str]:
    counts, statuses, warnings = count_starts(fit), fit.statuses, []
    if counts["diverged"]:
        first = statuses.index("diverged")
        numbers = problem.space.numbers(fit.ends.point[first], np)
        where = ", ".join(f"{label} = {value:.3g}" for label, value in zip(problem.space.labels, numbers, strict=True))
        warnings.append(
            f"{counts['diverged']} of {counts['starts']} starts diverged and were left out: the solution is not "
            f"finite at {where}. A rate there is too fast, grows without limit or divides by zero. Narrow the bounds."
        )
    if not np.isfinite(ranking(fit.ends)).any():
        if "infeasible" in statuses:
            wanted = ", ".join(f"{name} from {lower:g} to {upper:g}" for name, (lower, upper) in limits.items())
            warnings.append(f"No fit within the bounds has {wanted}. Widen the limits or the bounds.")
    elif statuses[fit.best] != "converged":
        warnings.append(
            f"The fit did not converge: it was stopped after {fit.ends.iterations[fit.best]} iterations. "
            "Raise `iterations` under [fit], or fix a parameter that the data do not determine."
        )
    elif counts["agreeing"] == 1 < counts["starts"]:
        warnings.append("Only one start reached the lowest cost, so a better fit may exist. Try more --starts.")
    return warnings


def flags(space: Space, numbers: np.ndarray) -> list[list[str]]:
    """For each free parameter, given the near-best fits [fit, parameter] with the best first."""
    best, least, most = numbers[0], numbers.min(axis=0), numbers.max(axis=0)
    share = space.point(best)
    width = space.upper - space.lower
    # Undetermined: good fits differ by a factor of two, or over half of what the bounds allow.
    loose = (most - least > width / 2) | ((space.lower >= 0) & (most > 2 * least) & (most - least > width * 1e-6))
    loose &= ~((least <= space.lower + 1e-9 * width) & (most - least < 0.02 * width) & (share < 1e-6))
    found = {"at_lower_bound": share < 1e-6, "at_upper_bound": share > 1 - 1e-6, "undetermined": loose}
    return [[flag for flag, raised in found.items() if raised[axis]] for axis in range(len(best))]


def at_bounds(space: Space, numbers: np.ndarray) -> list[str]:
    return [label for label, raised in zip(space.labels, flags(space, numbers[None]), strict=True) if raised]


def about_parameters(summary: Mapping[str, Any], limits: Mapping[str, tuple[float, float]]) -> list[str]:
    details, warnings = summary["parameter_details"], []
    loose = [
        f"{label} ({d['range'][0]:.2g} to {d['range'][1]:.2g})"
        for label, d in details.items()
        if "undetermined" in d["flags"]
    ]
    if loose:
        warnings.append(
            f"The data do not determine {', '.join(loose)}: fits nearly as good as the best span these ranges. "
            "Do not quote the best values alone."
        )
    values = {**summary["parameters"], **summary["metrics"]}
    held = [
        f"{label} = {values[label]:.3g} ({side})"
        for label, detail in details.items()
        for side in ("lower", "upper")
        if f"at_{side}_bound" in detail["flags"]
    ]
    for name, (lower, upper) in limits.items():
        if name in values and min(values[name] - lower, upper - values[name]) < 2e-3 * (upper - lower):
            held.append(f"{name} = {values[name]:.3g} (its limit)")
    if held:
        warnings.append(f"At a bound or level with an earlier step, so not set by the data: {', '.join(held)}.")
    return warnings


def about_misfit(setup: Setup, solved: Trajectories) -> list[str]:
    errors = {name: relative_misfit(term.data, solved.series[term.name][0]) for name, term in setup.terms.items()}
    poor = [f"{name} by {error:.0%}" for name, error in errors.items() if error > POOR_FIT]
    return [f"The best fit misses {' and '.join(poor)} of its peak (root-mean-square)."] if poor else []


def relative_misfit(data: np.ndarray, predicted: np.ndarray) -> float:
    known = np.flatnonzero(np.isfinite(data))
    return float(np.sqrt(np.mean((predicted[known] - data[known]) ** 2)) / max(np.abs(data[known]).max(), 1e-300))
