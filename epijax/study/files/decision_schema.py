"""What a study file may say of scenarios, sensitivity and interventions."""

from typing import Annotated, ClassVar

from pydantic import BeforeValidator, Field, model_validator
from pydantic_core import PydanticCustomError

from epijax.study.files.schema_types import Day, Number, TomlTable, Whole, as_list

Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(gt=0, lt=1)]
Scale = Annotated[Number, Field(ge=0)]
Names = Annotated[list[str], BeforeValidator(as_list)]
_OR_GRID = (Field(min_length=1), BeforeValidator(as_list))


class _Acting(TomlTable):
    OPERATIONS: ClassVar[tuple[str, ...]] = ("set", "scale", "add")

    parameter: Annotated[Names, Field(min_length=1)]

    @property
    def operation(self) -> str:
        return next(name for name in self.OPERATIONS if getattr(self, name) is not None)

    @model_validator(mode="after")
    def _does_one_thing(self) -> "_Acting":
        if sum(getattr(self, name) is not None for name in self.OPERATIONS) != 1:
            raise PydanticCustomError("mixed", "Give exactly one of {keys}.", {"keys": ", ".join(self.OPERATIONS)})
        return self


class ChangeSpec(_Acting):
    OPERATIONS = (*_Acting.OPERATIONS, "growth")

    set: Annotated[list[Number], *_OR_GRID] | None = None
    scale: Annotated[list[Scale], *_OR_GRID] | None = None
    add: Annotated[list[Number], *_OR_GRID] | None = None
    growth: Annotated[list[Number], *_OR_GRID] | None = None
    limit: Number | None = None
    start: Annotated[list[Day], *_OR_GRID] | None = None
    until: Day | None = None
    days: Annotated[Whole, Field(ge=1)] | None = None
    ramp: Annotated[Whole, Field(ge=0)] = 0

    @property
    def grid(self) -> dict[str, list[float | Day]]:
        return {key: getattr(self, key) for key in (self.operation, "start") if getattr(self, key)}

    @model_validator(mode="after")
    def _has_no_idle_key(self) -> "ChangeSpec":
        if (self.until is not None and self.days) or (self.limit is not None and not self.growth):
            raise PydanticCustomError("mixed", "Give `until` or `days`, not both, and `limit` only with `growth`.")
        return self


class HeldFile(TomlTable):
    name: str
    content: str  # compressed by zlib, in Base64


class ScenarioSpec(TomlTable):
    about: str | None = None
    include: Annotated[Names, Field(max_length=8)] = []
    changes: Annotated[list[ChangeSpec], BeforeValidator(as_list)] = []
    counterfactual: bool = False
    covariates: str | HeldFile | None = None


class SensitivitySpec(TomlTable):
    parameters: Names = []
    change: Fraction = 0.1
    changes: dict[str, Fraction] = {}
    samples: Annotated[Whole, Field(ge=16, le=65_536)] = 1024
    refit: dict[str, Annotated[list[Number], *_OR_GRID]] = {}


class LeverSpec(_Acting):
    set: Number | None = None
    scale: Scale | None = None
    add: Number | None = None
    cost: Positive = 1.0


class OptimizeSpec(TomlTable):
    cap: dict[str, Positive] = {}
    share: Annotated[Number, Field(gt=0, le=1)] = 0.9
    scenario: str | None = None
    every: Annotated[Whole, Field(ge=1)] = 14
    most_change: Annotated[Number, Field(gt=0, le=1)] = 0.5
    levers: Annotated[dict[str, LeverSpec], Field(max_length=6)] = {}
