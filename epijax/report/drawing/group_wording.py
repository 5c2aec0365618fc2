"""What the general sections say differently of a model with groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from epijax._wording import counted, listed
from epijax.runs.summary import ModelSummary


@dataclass(frozen=True)
class GroupWording:
    """The defaults are for a model with no groups."""

    about_dimensions: Sequence[str] = ()
    about_elasticities: Sequence[str] = ()
    about_rt: str = ""  # follows the explanation of Rt
    where_it_grows: str = ""  # follows a verdict of growth
    ranks_sources: bool = False

    def in_order(self, shares: Mapping[str, float]) -> list[tuple[str, float]]:
        """Return the sources of transmission in the model's order, or the largest first where groups make many."""
        return sorted(shares.items(), key=lambda item: -item[1]) if self.ranks_sources else list(shares.items())


def group_wording(summary: ModelSummary) -> GroupWording:
    if not summary.dimensions:
        return GroupWording()
    return GroupWording(
        about_dimensions=[
            f"{name} has {counted(len(labels), 'group')}: {listed(labels)}."
            for name, labels in summary.dimensions.items()
        ],
        about_elasticities=[
            "A parameter that has values by group is varied as a whole, and its value here is a multiple."
        ],
        about_rt=" Among groups that mix little, it may then grow in one while the total falls.",
        # Rt is that of the groups where it grows fastest, and the total may be falling.
        where_it_grows=" in at least some groups",
        ranks_sources=True,
    )
