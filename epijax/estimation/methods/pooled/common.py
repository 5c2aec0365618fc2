"""What a joint batch says of its common values, and of how far each region was drawn towards them."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from epijax._wording import counted, listed
from epijax.infer.estimate import ENDS
from epijax.infer.pooling.alternation import JointFit
from epijax.infer.pooling.gaussian import JointDraws
from epijax.infer.pooling.profile import SDS
from epijax.infer.pooling.regional import LinkedRegion
from epijax.model.parameters.parameter import POOLED, SHARED, ArrayParameter, level_labels
from epijax.model.parameters.space import Space
from epijax.outcomes.metrics import finite_quantiles
from epijax.runs.summary import SUFFIXES, CommonValue, Interval
from epijax.study.across import Linked, shared_walks
from epijax.study.setup import Setup

_FEW_REGIONS = 5
_AT_A_BOUND = 0.007  # of the range that a search moves a parameter over, on which a small size is not near its bound
_MISSHAPEN = 1.5  # how many times as far as the Gaussian says a range reaches, or how many times less


def are_at_bounds(space: Space, z: Float[np.ndarray, " axis"]) -> Bool[np.ndarray, " parameter"]:
    return np.abs(space.place(1 / (1 + np.exp(-z[: space.parameters]))) - 0.5) > 0.5 - _AT_A_BOUND


def _natural(region: LinkedRegion, z: Float[np.ndarray, "... common"]) -> np.ndarray:
    lower, upper = (ends[region.linked] for ends in (region.problem.space.lower, region.problem.space.upper))
    return lower + (upper - lower) / (1 + np.exp(-z))


def common_values(links: Linked, best: JointDraws, drawn: JointDraws) -> Iterator[tuple[str, CommonValue]]:
    region, spreads = next(iter(links.regions.values())), links.common.spreads
    values = _natural(region, np.vstack([best.centre, finite_quantiles(drawn.centre, ENDS)]))
    sds = links.common.between_regions(np.vstack([best.log_spreads, finite_quantiles(drawn.log_spreads, ENDS)]))
    reach, z = _natural(region, best.centre + np.c_[[-SDS, SDS]] * sds[0]), np.zeros(region.problem.space.parameters)
    z[region.linked] = best.centre
    is_at_bound = are_at_bounds(region.problem.space, z)[region.linked]
    for at, label in enumerate(links.labels):
        found = CommonValue(across=SHARED, value=Interval(*values[:, at].tolist()), at_bound=bool(is_at_bound[at]))
        pooled = {"across": POOLED, "spread": Interval(*sds[:, at].tolist()), "regions": tuple(reach[:, at].tolist())}
        yield label, found.changed(**pooled) if spreads[at].any() else found


def pooling_table(links: Linked, fit: JointFit, best: JointDraws, drawn: JointDraws) -> pd.DataFrame:
    rows, weights = [], fit.gaussian.drawn_in(best.log_spreads)
    for at, (name, region) in enumerate(fit.regions.items()):
        alone, precision = fit.alone[name], fit.alone[name].curvature.copy()
        precision[np.ix_(region.linked, region.linked)] += links.common.given(best.log_spreads).precision
        sd = np.sqrt(np.diag(np.linalg.inv(precision)))[region.linked]
        apart = alone.z[region.linked] + np.c_[[0, -SDS, SDS]] * sd
        together = np.vstack([best.z[at, region.linked], finite_quantiles(drawn.z[:, at, region.linked], ENDS)])
        figures = np.vstack([_natural(region, apart), _natural(region, together), weights[at]]).T.tolist()
        rows += [
            (name, label, *own)
            for label, own, is_pooled in zip(
                links.labels, figures, np.ravel(links.common.spreads.any(axis=1)), strict=False
            )
            if is_pooled
        ]
    ends = [kind + end for kind in ("alone", "pooled") for end in SUFFIXES]
    return pd.DataFrame(rows, columns=["region", "parameter", *ends, "drawn_in"])


def shared_walks_table(common: Mapping[str, CommonValue], setup: Setup) -> pd.DataFrame:
    """Return the points of the walks that all regions share, each with its date and its label among the `common`."""
    rows = []
    for name, given in shared_walks(setup).items():
        names = [f"{name}[{group}]" for group in given.groups] if isinstance(given, ArrayParameter) else [name]
        points = zip(level_labels(name, given), product((0, *given.changes), names), strict=True)
        rows += [(of, label, setup.dates[day], *common[label].value) for label, (day, of) in points if label in common]
    return pd.DataFrame(rows, columns=["parameter", "label", "date", *(f"value{end}" for end in SUFFIXES)])


def doubts_about(common: Mapping[str, CommonValue], regions: int, setup: Setup) -> list[str]:
    doubts = []
    if at_bound := [label for label, found in common.items() if found.at_bound]:
        doubts.append(f"At a bound, so not set by the data: the common value of {listed(at_bound)}.")
    # A walk's points say little one by one.
    apart = {label: found for label, found in common.items() if label.partition("[")[0] not in shared_walks(setup)}
    if loose := [label for label, found in apart.items() if 0 < 2 * found.value.lower < found.value.upper]:  # type: ignore[operator]
        doubts.append(
            f"The data do not determine the common value of {listed(loose)}: its range spans over a factor of two."
        )
    if regions < _FEW_REGIONS and any(found.spread for found in common.values()):
        doubts.append(
            f"{counted(regions, 'region')} say little of the spread between regions, which is partly its prior."
        )
    if setup.spec.limits:
        doubts.append("The study's [limits] do not bind a joint fit. Narrow the bounds instead.")
    return doubts


def doubts_about_shapes(links: Linked, stretches: Float[np.ndarray, "2 common"]) -> list[str]:
    is_off = np.abs(np.log(stretches)).max(axis=0) > np.log(_MISSHAPEN)
    if not (labels := [label for label, off in zip(links.labels, is_off, strict=False) if off]):
        return []
    return [
        f"The likelihood is lopsided in the common value of {listed(labels)}, as it is near a bound. Its range "
        "allows for that, but those of other parameters are rough. Use --method sample."
    ]
