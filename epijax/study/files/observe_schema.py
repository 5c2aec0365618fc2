"""What a study file may say of the series in a likelihood."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from epijax.data.series import KNOWN
from epijax.observe.noises import NOISES
from epijax.study.files.decision_schema import Positive
from epijax.study.files.schema_types import Amount, PriorSpec, TomlTable, Whole, one_of

COUNT_NOISE = "negative_binomial"
_USUAL_SPREAD = (0.2, 0.7)


class ObserveSpec(TomlTable):
    model: str | None = None
    data: str | None = None
    counts: Literal["total", "rate", "level", "share"] | None = None
    days: tuple[Whole, Whole] | None = None
    every: Annotated[Whole, Field(ge=1)] | None = None
    spread: tuple[Positive, Positive] | PriorSpec | Positive = _USUAL_SPREAD
    weekday: bool | Literal["auto"] = False  # "auto": if any of its periods is under a week
    nowcast: bool | None = None
    noise: Annotated[str, one_of(NOISES)] | None = None  # by default, as suits the series
    trials: Amount | None = None
    dispersion: PriorSpec | Positive | None = None
    inverse_dispersion: PriorSpec | Positive | None = None

    @property
    def priors(self) -> list[str]:
        """The keys that state a prior on the noise, or fix it."""
        given = {
            "spread": self.spread != _USUAL_SPREAD,
            "dispersion": self.dispersion,
            "inverse_dispersion": self.inverse_dispersion,
        }
        return [key for key, value in given.items() if value]


def _with_usual_noise(entries: dict[str, ObserveSpec]) -> dict[str, ObserveSpec]:
    """Name the usual noise where a series is known to be a count, so that the study says so whatever the data."""
    return {
        name: entry.model_copy(update={"noise": entry.noise or COUNT_NOISE})
        if KNOWN.keys() & set(re.findall(r"\w+", entry.data or name))
        else entry
        for name, entry in entries.items()
    }


Observe = Annotated[dict[str, ObserveSpec], AfterValidator(_with_usual_noise)]
