"""A hub's rules, from its `tasks.json`. The format is the hubverse's, in versions 2 to 6 of its schema."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Self, TypeAlias

import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from epijax._errors import InputError
from epijax.data.formats.grid import grid_from_bytes, read_bytes
from epijax.data.formats.text import as_utf8
from epijax.data.reading import Reading
from epijax.data.time.dates import parse_dates
from epijax.forecasting.hubs.cells import texts

TASKS, CALENDAR = "tasks.json", "forecasting_weeks.csv"
NA = "NA"
Value: TypeAlias = str | int | float


def _as_list(given: object) -> object:
    return [] if given in ([NA], [None]) else given if isinstance(given, list) else [given]


class _HubConfig(BaseModel):
    model_config = ConfigDict(frozen=True, protected_namespaces=(), defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, given: object) -> object:
        return {key: value for key, value in given.items() if value is not None} if isinstance(given, dict) else given


class Choices(_HubConfig):
    required: Annotated[list[Value], BeforeValidator(_as_list)] = []
    optional: Annotated[list[Value], BeforeValidator(_as_list)] = []

    @property
    def all(self) -> list[Value]:
        return [*self.required, *self.optional]


class Samples(_HubConfig):
    is_required: bool = False
    max_length: int | None = None
    min_samples_per_task: int = 1
    max_samples_per_task: int | None = None
    compound_taskid_set: list[str] | None = None


class Range(_HubConfig):
    type: str = "double"
    minimum: float = float("-inf")
    maximum: float = float("inf")


class Output(_HubConfig):
    ids: Choices = Field(Choices(), alias="output_type_id")
    samples: Samples = Field(Samples(), alias="output_type_id_params")
    value: Range = Range()
    is_required: bool = False

    @model_validator(mode="before")
    @classmethod
    def _as_in_version_4(cls, given: object) -> object:
        """Fill in `is_required`. Before version 4, an output was required if any of its ids was."""
        if not isinstance(given, dict) or "is_required" in given:
            return given
        ids, samples = (given.get(key) for key in ("output_type_id", "output_type_id_params"))
        is_required = (isinstance(ids, dict) and ids.get("required")) or (
            isinstance(samples, dict) and samples.get("is_required")
        )
        return given | {"is_required": bool(is_required)}


class HubTarget(_HubConfig):
    target_id: str
    target_name: str = ""
    target_units: str = ""
    target_keys: dict[str, str] | None = None
    target_type: str = ""
    is_step_ahead: bool = True
    time_unit: str | None = None


class ModelTask(_HubConfig):
    task_ids: dict[str, Choices]
    output_type: dict[str, Output]
    target_metadata: list[HubTarget]

    def allowed(self, column: str) -> list[Value]:
        return self.task_ids.get(column, Choices()).all

    @model_validator(mode="after")
    def _has_whole_horizons(self) -> Self:
        if not all(isinstance(horizon, int) for horizon in self.allowed("horizon")):
            raise ValueError("horizons must be whole numbers")
        return self


class HubRound(_HubConfig):
    round_id_from_variable: bool
    round_id: str  # the column of its dates
    model_tasks: list[ModelTask]

    def targets(self) -> Iterator[tuple[ModelTask, HubTarget]]:
        return ((task, target) for task in self.model_tasks for target in task.target_metadata)


class _Config(_HubConfig):
    rounds: Annotated[list[HubRound], Field(min_length=1)]


@dataclass(frozen=True)
class Rules:
    rounds: list[HubRound]
    week_zero: int | None  # days from a round's date to the end of its horizon 0, if the hub has a calendar
    files: dict[str, bytes]  # that these came from


def read_rules(origin: str | Path) -> Rules:
    """Read a hub's rules from `tasks.json`, from its folder, or from the hub's."""
    given = Path(origin)
    path = next((path for path in (given, given / TASKS, given / "hub-config" / TASKS) if path.is_file()), None)
    if path is None:
        raise InputError(f"{origin} has no {TASKS}. Give --hub-config the hub's folder hub-config.")
    files = {TASKS: read_bytes(path)}
    try:
        rounds = _Config.model_validate_json(as_utf8(files[TASKS], path.name, None)[0]).rounds
    except ValidationError as error:
        fault = error.errors()[0]
        cause = ": ".join(filter(None, [".".join(map(str, fault["loc"])), fault["msg"]]))
        raise InputError(f"{path} is not a hub's {TASKS} ({cause}). Copy it from the hub again.") from None
    for calendar in (path.with_name(CALENDAR), path.resolve().parents[1] / "supporting-files" / CALENDAR):
        if calendar.is_file():
            files[CALENDAR] = read_bytes(calendar)
            return Rules(rounds, _week_zero(files[CALENDAR]), files)
    return Rules(rounds, None, files)


def _week_zero(calendar: bytes) -> int:
    grid = grid_from_bytes(calendar, CALENDAR, Reading({"date": "target_end_date"}))
    made, ends = (
        parse_dates(texts(grid, *names).astype(str), CALENDAR, grid)[0]
        for names in (("origin_date", "reference_date"), ("target_end_date",))
    )
    days = pd.Series(ends - made).dt.days - 7 * pd.to_numeric(texts(grid, "horizon").astype(str), errors="coerce")
    if days.nunique() != 1:
        raise InputError(
            f"{CALENDAR} does not give each horizon one distance from its round. Copy it from the hub again."
        )
    return int(days.median())


def dates_in(values: list[Value], column: str) -> list[pd.Timestamp]:
    try:
        return sorted({pd.Timestamp(date.fromisoformat(str(value))) for value in values})
    except ValueError:
        raise InputError(
            f"The hub's {column} has values that are not dates. Copy {TASKS} from the hub again."
        ) from None
