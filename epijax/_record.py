"""The base of the typed values that a run folder stores as JSON."""

import math
from datetime import date
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, SerializerFunctionWrapHandler, model_serializer

from epijax._time import from_stamp, stamp

Document: TypeAlias = dict[str, Any]  # JSON or TOML, as it is read or about to be written
Status: TypeAlias = Literal["converged", "not_converged", "failed", "skipped"]
Real = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]  # JSON has null for NaN


def _as_day(value: object) -> object:
    return from_stamp(value) if isinstance(value, str) and value[:1].isalpha() else value


Day = Annotated[date, BeforeValidator(_as_day)]  # JSON has 2026-03-01, or "week 12" where time is numbered


class Record(BaseModel):
    """A typed value that is stored as JSON. Keys that a later version added are kept.

    A field that is left at a default of None is not stored.
    """

    model_config = ConfigDict(extra="allow", populate_by_name=True, protected_namespaces=(), defer_build=True)

    @model_serializer(mode="wrap")
    def _without_the_absent(self, dump: SerializerFunctionWrapHandler) -> Document:
        unset = {
            field.alias or name for name, field in type(self).model_fields.items() if name not in self.model_fields_set
        }
        return {key: value for key, value in dump(self).items() if value is not None or key not in unset}

    def changed(self, **fields: object) -> Self:
        return self.model_copy(update=fields)

    def extended(self, kind: type["Kind"], **fields: object) -> "Kind":
        """Return this record as a `kind` of record that has more fields, with those `fields` filled in."""
        return kind(**dict(self) | fields)

    def document(self) -> Document:
        return strict(self.model_dump(by_alias=True))


Kind = TypeVar("Kind", bound=Record)


def strict(value: Any) -> Any:
    """Return `value` in the types of strict JSON: what is not a finite number becomes null."""
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, date):
        return stamp(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
