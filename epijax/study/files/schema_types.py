"""The values and tables that study files are made of."""

from datetime import date, datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from epijax._errors import suggest
from epijax._look_alikes import plain
from epijax._parts import Parts
from epijax._time import from_stamp


def _as_date(value: object) -> object:
    if isinstance(value, datetime):
        return value.date()
    try:
        return from_stamp(plain(value).strip()) if isinstance(value, str) else value
    except ValueError:
        return value


def as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def one_of(parts: Parts) -> AfterValidator:
    def checked(name: str) -> str:
        if (name := plain(name).strip()) not in parts.names:
            context = {"name": name[:60], "remedy": suggest(name, parts.names)}
            raise PydanticCustomError("mixed", "'{name}' will not do. {remedy}", context)
        return name

    return AfterValidator(checked)


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Whole = Annotated[int, Field(strict=True)]
Date = Annotated[date, Field(strict=True), BeforeValidator(_as_date)]
Day = Date | Whole  # a date, or a number of days from the start
Amount = Number | str  # a number, or an expression over the data
# Lists of lists, or tables by label. The model checks them, since it knows the labels.
ByGroup = dict[str, Any] | list[dict[str, Any]] | list[list[Any]]


class TomlTable(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", protected_namespaces=())

    @model_validator(mode="before")
    @classmethod
    def _offer_nearest_key(cls, given: object) -> object:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in keys:
                context = {"key": key, "remedy": suggest(str(key), keys, most=16)}
                raise PydanticCustomError("unknown_key", "'{key}' is not a key here. {remedy}", context)
        return given


PriorSpec = Annotated[dict[str, Annotated[list[Number], BeforeValidator(as_list)]], Field(min_length=1, max_length=1)]
