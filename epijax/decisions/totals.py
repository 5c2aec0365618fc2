"""A reported total under a scenario: the baseline's as it is shown, plus the model's own difference from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from epijax.outcomes.anchors import Anchor, Past, Rows
from epijax.study.setup import Setup

Finals = Float[np.ndarray, " set"]


@dataclass(frozen=True)
class ReportedTotal:
    """One reported total, for every set of values. In each method, `since` is the first day of a scenario's changes."""

    anchor: Anchor
    own: Rows  # the baseline's, as the model has it
    today: int

    @cached_property
    def _shown(self) -> Rows:
        return self.anchor.applied(self.own)

    @cached_property
    def _reported(self) -> Rows:
        return self.anchor._replace(past=Past.STRETCHED).applied(self.own)

    def stretched(self) -> "ReportedTotal":
        """Return the total with a past that meets the last report. Its last day is the same."""
        return replace(self, anchor=self.anchor._replace(past=Past.STRETCHED))

    def averts_too_much(self, own_final: Finals, since: int) -> np.ndarray:
        """Say whether the difference is more than all that was reported since then or is to come.

        That takes a counterfactual in a model that is above the reports. Its whole curve is then put on their scale.
        """
        return self._shown[:, -1] + own_final - self.own[:, -1] < self._least(since) * (1 - 1e-9)

    def shifted(self, own_final: Finals, since: int) -> Finals:
        """Return the scenario's total on the last day, not yet capped by the population."""
        rescaled = np.maximum(self.anchor.rescaled(own_final[:, None], self.own)[:, 0], self._least(since))
        shifted = self._shown[:, -1] + (own_final - self.own[:, -1])
        return np.where(self.averts_too_much(own_final, since), rescaled, shifted)

    def final(self, own_final: Finals, since: int) -> Finals:
        return self.anchor.capped(self.shifted(own_final, since), own_final)

    def course(self, own: Rows, since: int) -> Rows:
        """Return the scenario's total by day, which never falls and ends at `final`."""
        final = self.final(own[:, -1], since)[:, None]
        is_rescaled = self.averts_too_much(own[:, -1], since)[:, None] & (np.arange(own.shape[1]) > since)
        rows = np.where(is_rescaled, self.anchor.rescaled(own, self.own), self._shown + (own - self.own))
        rows[:, self.today + 1 :] = np.maximum(rows[:, self.today + 1 :], self._least(since)[:, None])
        return np.where(np.isfinite(own), np.fmin(np.maximum.accumulate(rows, axis=1), final), np.nan)

    def _least(self, since: int) -> Finals:
        return self._reported[:, min(since, self.today)]


def anchors_of(setup: Setup) -> dict[str, Anchor]:
    return setup.anchors() | setup.floors()


def reported_totals(setup: Setup, baseline: Mapping[str, Rows]) -> dict[str, ReportedTotal]:
    """Return the reported totals that are among the baseline's own series."""
    anchors = anchors_of(setup).items()
    return {name: ReportedTotal(anchor, baseline[name], setup.today) for name, anchor in anchors if name in baseline}
