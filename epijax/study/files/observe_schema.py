"""What a study file may say of the series in a likelihood."""

import hashlib
import re
from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator
from pydantic_core import PydanticCustomError

from epijax.data.series import KNOWN
from epijax.observe.noises import NOISES
from epijax.study.files.decision_schema import Positive
from epijax.study.files.schema_types import Amount, Number, PriorSpec, TomlTable, Whole, one_of

COUNT_NOISE = "negative_binomial"
_USUAL_SPREAD = (0.2, 0.7)


class NoiseFunction(str):
    """A Python function as a study's `noise`. As text it is a mark, which is all that a file or a run folder holds."""

    function: Callable[..., object]

    @classmethod
    def of(cls, function: Callable[..., object]) -> Self:
        """Mark a function by its code, so that a run with one does not resume that with another."""
        from epijax.study.model.parameters import PYTHON_FUNCTION  # which imports JAX

        code = getattr(function, "__code__", None)
        parts = code and (code.co_code, code.co_names, [each for each in code.co_consts if type(each) in (int, float)])
        digest = hashlib.sha256(repr(parts or getattr(function, "__name__", "")).encode()).hexdigest()
        marked = cls(f"{PYTHON_FUNCTION} {digest[:12]}")
        marked.function = function
        return marked


def _or_a_function(given: object, as_a_name: ValidatorFunctionWrapHandler) -> str:
    if hasattr(given, "log_prob") and not isinstance(given, type):
        raise PydanticCustomError(
            "mixed", "This is one distribution. Give a function, as in lambda mean: Poisson(mean)."
        )
    if callable(given):
        return NoiseFunction.of(given)
    if isinstance(given, NoiseFunction):
        return given
    if isinstance(given, str) and given.startswith("<"):
        raise PydanticCustomError(
            "mixed", "This noise was a Python function, which text cannot hold. Give it in Python."
        )
    return as_a_name(given)


_NoiseLike = Annotated[str, one_of(NOISES), WrapValidator(_or_a_function), PlainSerializer(lambda noise: noise)]


class ObserveSpec(TomlTable):
    model: str | None = None
    data: str | None = None
    counts: Literal["total", "rate", "level", "share"] | None = None
    days: tuple[Whole, Whole] | None = None
    every: Annotated[Whole, Field(ge=1)] | None = None
    spread: tuple[Positive, Positive] | PriorSpec | Positive | str = _USUAL_SPREAD
    weekday: bool | Literal["auto"] = False  # "auto": if any of its periods is under a week
    nowcast: bool | None = None
    noise: _NoiseLike | None = None  # by default, as suits the series
    trials: Amount | None = None
    dispersion: PriorSpec | Positive | str | None = None
    inverse_dispersion: PriorSpec | Positive | str | None = None
    sd: Positive | str | None = None
    correlation: dict[str, Number | str] | None = None  # with each other series

    @property
    def priors(self) -> list[str]:
        """The keys that state a prior on the noise, fix it, or give it as a formula."""
        given = {
            "spread": self.spread != _USUAL_SPREAD,
            "dispersion": self.dispersion is not None,
            "inverse_dispersion": self.inverse_dispersion is not None,
            "sd": self.sd is not None,
        }
        return [key for key, is_given in given.items() if is_given]


def _with_usual_noise(entries: dict[str, ObserveSpec]) -> dict[str, ObserveSpec]:
    """Name the noise where it has an sd or a series is known to be a count, so that it holds whatever the data."""

    def usual(name: str, entry: ObserveSpec) -> str | None:
        if entry.sd is not None:
            return "normal"
        return COUNT_NOISE if KNOWN.keys() & set(re.findall(r"\w+", entry.data or name)) else None

    return {
        name: entry.model_copy(update={"noise": noise}) if (noise := entry.noise or usual(name, entry)) else entry
        for name, entry in entries.items()
    }


Observe = Annotated[dict[str, ObserveSpec], AfterValidator(_with_usual_noise)]
