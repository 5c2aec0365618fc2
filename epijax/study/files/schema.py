"""What a study file may say. docs/study-file.md describes each key."""

from datetime import date
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator
from pydantic_core import PydanticCustomError

from epijax.infer.optimizers import DEFAULT, OPTIMIZERS
from epijax.infer.samplers import SAMPLERS
from epijax.study.files.decision_schema import OptimizeSpec, Positive, ScenarioSpec, SensitivitySpec
from epijax.study.files.observe_schema import Observe
from epijax.study.files.schema_types import (
    Amount,
    ByGroup,
    Date,
    Day,
    Number,
    PriorSpec,
    TomlTable,
    Whole,
    as_list,
    one_of,
)

FORMAT = 1
MOST_DAYS = 20_000
_LEAST_DRAWS = 39  # with fewer, even their whole span is not a 95% interval


def _with_dates_as_text(value: object) -> object:
    if isinstance(value, dict):
        return {key: _with_dates_as_text(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_with_dates_as_text, value))
    return value.isoformat() if isinstance(value, date) else value


def _as_parameter(value: object) -> object:
    if isinstance(value, dict):
        return value | {key: _with_dates_as_text(value[key]) for key in ("value", "bounds") if key in value}
    value = _with_dates_as_text(value)
    if isinstance(value, str):
        return {"formula": value}
    return {"value": value} if isinstance(value, int | float | list) else value


class SourceSpec(TomlTable):
    name: str
    only: list[str] = []


Sources = Annotated[list[str | SourceSpec], BeforeValidator(as_list)]
Headers = Annotated[list[str], BeforeValidator(as_list)]
Labels = Annotated[list[str | Whole], BeforeValidator(as_list)]
ReadingOption = str | Whole | list[str] | dict[str, str | list[str] | list[Number]]


class DataSpec(TomlTable):
    sources: Sources = []
    fallback: Sources = []
    region: str | None = None
    population: Annotated[Number, Field(gt=0)] | None = None
    start: Date | Whole | str | None = None
    until: Date | Whole | None = None
    columns: dict[str, str] = {}
    dates: Literal["day-first", "month-first", "excel-1900", "excel-1904"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    level: Literal["country", "state", "county"] | None = None
    where: dict[str, Annotated[list[str | int], BeforeValidator(as_list)]] = {}
    by: Headers = []
    sum: Headers = []
    line_list: bool | None = None
    weeks: Literal["iso", "mmwr"] | None = None
    dated: Literal["start", "end"] | None = None
    year: Whole | None = None
    absent: Literal["zero", "missing"] | None = None
    reports: Literal["increments", "running"] | None = None
    as_of: Date | Whole | None = None
    bands: dict[str, list[Number]] | None = None
    synthetic: bool = False
    groups: dict[str, Labels] | None = None  # the model's that each of the data's holds
    planned: Headers | None = None  # the covariates that go on past `until`
    covariate_reading: dict[str, ReadingOption] | None = None  # how a file that a scenario swaps in is read


class FaultsSpec(TomlTable):
    negative_days: Literal["spread", "omit", "remove", "mask", "keep"] = "spread"
    backlogs: Literal["spread", "omit", "remove", "mask", "keep"] = "spread"
    stopped: Literal["mask", "keep"] = "mask"
    pauses: Literal["pool", "keep"] | None = None


_OMITTING = {"negative_days": "omit", "backlogs": "omit", "pauses": "pool"}


class ChangeRule(TomlTable):
    follow: str
    every: Annotated[Whole, Field(ge=7)] = 21
    most: Annotated[Whole, Field(ge=1, le=100)] = 12
    lead: Annotated[Whole, Field(ge=0, le=60)] = 0


class Outlook(TomlTable):
    growth: Number = 0.0
    limit: Number | None = None


class ParameterSpec(TomlTable):
    value: Amount | list[Amount] | ByGroup | None = None
    bounds: tuple[Amount, Amount] | None = None
    fixed: bool | None = None
    changes: list[Day] | ChangeRule | None = None
    order: Literal["first_highest", "decreasing", "increasing"] | None = None
    prior: PriorSpec | None = None
    drift: Number | str | None = None
    reversion: Number | None = None
    smooth: Annotated[Whole, Field(ge=1)] | None = None
    formula: str | None = None
    daily: list[Number] | ByGroup | None = None
    data: str | None = None
    before: Number | None = None
    after: Outlook | None = None
    about: str | None = None
    along: Headers | None = None
    file: str | None = None
    column: str | None = None
    held: Labels | None = None
    smoothness: Number | None = None
    across: Literal["shared", "pooled"] | None = None
    interpolate: bool | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> "ParameterSpec":
        given = {key for key, value in self if value is not None} - {"about"}
        stated = {"bounds", "fixed", "changes", "order", "prior", "drift", "reversion", "smooth", "across"}
        stated |= {"along", "held", "smoothness"}
        kinds = (
            {"value", *stated},
            {"file", "column", *stated},
            {"formula"},
            {"daily", "along", "interpolate"},
            {"data", "before", "after", "along", "interpolate"},
        )
        is_idle = (given & {"before", "after"} and self.data is None) or (self.column and not self.file)
        if self.interpolate and self.daily is None and self.data is None:
            raise PydanticCustomError(
                "mixed", "Only `daily` or `data` can be interpolated. Give one, or remove the key."
            )
        if is_idle or not any(given <= kind for kind in kinds):
            raise PydanticCustomError(
                "mixed",
                "{keys} cannot stand so. Give a value with its bounds and changes, or a formula, or data.",
                {"keys": ", ".join(sorted(given))},
            )
        return self


Parameters = dict[str, Annotated[ParameterSpec, BeforeValidator(_as_parameter)]]


class TermSpec(TomlTable):
    model: str | None = None
    data: str | None = None
    days: Annotated[Whole, Field(ge=1)] | None = None
    weight: Amount = 1.0
    scale: Literal["linear", "sqrt", "log"] = "linear"
    about: str | None = None


class RelationSpec(TomlTable):
    rate: str
    total: str
    days: Annotated[Whole, Field(ge=1)]
    lead: Amount = 0.0
    within: Positive = 0.1


class Serosurvey(TomlTable):
    date: Date
    tested: Annotated[int, Field(ge=1, le=10**10)]
    positive: Annotated[int, Field(ge=0)]
    sensitivity: Annotated[Number, Field(gt=0, le=1)]
    specificity: Annotated[Number, Field(gt=0, le=1)]
    lag: Annotated[Whole, Field(ge=0)] = 14

    @model_validator(mode="after")
    def _is_possible(self) -> "Serosurvey":
        if self.positive > self.tested or self.sensitivity + self.specificity <= 1:
            raise PydanticCustomError(
                "mixed", "A serosurvey needs no more positive than tested, and a test that beats chance."
            )
        return self


class SampleSpec(TomlTable):
    method: Annotated[str, one_of(SAMPLERS)] = "nuts"
    chains: Annotated[Whole, Field(ge=1, le=256)] = 4
    draws: Annotated[Whole, Field(ge=10, le=1_000_000)] | None = None
    acceptance: Annotated[Number, Field(gt=0.5, lt=1)] = 0.92
    survey_sizes: list[Annotated[Whole, Field(ge=1, le=10**9)]] = [1000, 10_000]


class StochasticSpec(TomlTable):
    enabled: bool = False
    runs: Annotated[Whole, Field(ge=1, le=10_000_000)] = 1000
    particles: Annotated[Whole, Field(ge=2, le=1_000_000)] | None = None
    steps_per_day: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    noise: dict[str, Annotated[Number, Field(ge=0)] | str] = {}
    most_stages: Annotated[Whole, Field(ge=1)] | None = None
    major: Annotated[Whole, Field(ge=1)] | None = None


class Without(TomlTable):
    """What changes when the data lack a quantity, or under `[with]` when they have it."""

    warning: str | None = None
    zeros: bool = True
    parameters: Parameters = {}
    objective: dict[str, TermSpec] = {}
    observe: Observe = {}
    drop: list[str] = []
    no_rt: str | None = None
    compartments: list[str] | None = None
    flows: dict[str, str] | None = None
    outputs: dict[str, Amount] | None = None
    descriptions: dict[str, str] | None = None


class PulseSpec(TomlTable):
    move: Headers
    on: Annotated[list[Date | Whole | Amount], BeforeValidator(as_list)]
    every: Whole | Number | Literal["day", "week", "month", "year"] | None = None


class ModelSpec(TomlTable):
    name: str = "model"
    compartments: list[str] = []
    flows: dict[str, str] = {}
    initial: dict[str, Amount] = {}
    outputs: dict[str, Amount] = {}
    stages: dict[str, Whole] = {}
    strata: dict[str, Number] | str = {}
    contacts: list[list[Number]] | str = []
    infected: list[str] = []
    undetected: list[str] = []
    descriptions: dict[str, str] = {}
    rates_per: Literal["day", "week", "month", "year"] | None = None
    stiff: bool | None = None
    dimensions: dict[str, list[str | Whole] | str] | None = None
    along: dict[str, Headers] | None = None
    pulses: dict[str, PulseSpec] | None = None


class FitSpec(TomlTable):
    starts: Annotated[Whole, Field(ge=1, le=100_000)] = 16
    iterations: Annotated[Whole, Field(ge=1, le=1_000_000)] = 300
    optimizer: Annotated[str, one_of(OPTIMIZERS)] = DEFAULT
    # A run is known by its study's text, which a key with a default other than None would change.
    method: Literal["least-squares", "likelihood"] | None = None
    draws: Annotated[Whole, Field(ge=0, le=100_000)] | None = None

    @model_validator(mode="after")
    def _has_enough_draws(self) -> "FitSpec":
        if self.draws and self.draws < _LEAST_DRAWS:
            message = "95% intervals need at least {least} draws. Give more as `draws` or --draws, or 0 for none."
            raise PydanticCustomError("mixed", message, {"least": _LEAST_DRAWS})
        return self


class StudySpec(TomlTable):
    format: Whole = FORMAT
    title: str | None = None
    model: str | ModelSpec
    disease: str | None = None
    any_series: Annotated[str, Field(pattern=r"^\w+$")] | None = None
    pooled_regression: bool | None = None  # whether its forecasts are mixed with the regression's
    no_rt: str | None = None  # why the model's reproduction number is not the disease's
    cautions: list[str] = []
    days: Annotated[Whole, Field(ge=1, le=MOST_DAYS)] | None = None
    ahead: Annotated[Whole, Field(ge=0, le=MOST_DAYS)] = 365
    seed: Annotated[Whole, Field(ge=0, lt=2**32)] = 0
    tolerance: Annotated[Number, Field(gt=0, lt=1)] = 1e-4
    data: DataSpec = DataSpec()
    faults: FaultsSpec = FaultsSpec()
    parameters: Parameters = {}
    objective: dict[str, TermSpec] = {}
    limits: dict[str, tuple[Number, Number]] = {}
    without: dict[str, Without] = {}
    with_: dict[str, Without] | None = Field(default=None, alias="with")
    fit: FitSpec = FitSpec()
    observe: Observe = {}
    relations: dict[str, RelationSpec] = {}
    serosurveys: list[Serosurvey] = []
    sample: SampleSpec = SampleSpec()
    stochastic: StochasticSpec | None = None
    scenarios: dict[str, ScenarioSpec] = {}
    capacity: dict[str, Positive] = {}
    sensitivity: SensitivitySpec = SensitivitySpec()
    optimize: OptimizeSpec = OptimizeSpec()

    @model_validator(mode="after")
    def _omits_artefacts_under_a_walk(self) -> "StudySpec":
        """Omit artefacts by default under a smooth walk, which would follow the step that spreading leaves."""
        if any(entry.smooth for entry in self.parameters.values()):
            faults = FaultsSpec.model_validate(_OMITTING | self.faults.model_dump(exclude_unset=True))
            return self.model_copy(update={"faults": faults})
        return self

    @property
    def by_chance(self) -> StochasticSpec | None:
        """The study's [stochastic] table, if this run is stochastic."""
        return self.stochastic if self.stochastic and self.stochastic.enabled else None

    @property
    def nowcasts(self) -> bool:
        changes = (*self.without.values(), *(self.with_ or {}).values())
        return any(entry.nowcast for part in (self.observe, *(c.observe for c in changes)) for entry in part.values())
