"""What a run produced, and the folder that stores it."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import pandas as pd

from epijax._errors import InputError
from epijax.data.formats.write import unescape, write_csv
from epijax.data.series import groups_in
from epijax.data.time.moments import as_dates
from epijax.execute.storage import disk
from epijax.execute.storage.disk import write_atomically
from epijax.infer.estimate import Estimate
from epijax.runs.documents import document_of, summary_from
from epijax.runs.storage.claims import within
from epijax.runs.summary import FORMAT, ModelSummary, Summary
from epijax.study.files.file import Study
from epijax.study.setup import Setup

# From 3.1, pandas reads every digit unasked, and warns if asked.
_EVERY_DIGIT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
_TEXT = dict.fromkeys(
    ("region", "location", "location_name", "scenario", "about", "forecast", "group", "scenario_id"), str
)
_DATES = ("date", "as_of", "over_on", "first_date", "last_date", "origin_date", "reference_date", "target_end_date")
Summarised = TypeVar("Summarised", bound=Summary, covariant=True)


class Estimated(NamedTuple):
    setup: Setup
    estimate: Estimate

    def until(self, days: int) -> "Estimated":
        """Return it with another last day, up to which the parameters that follow the data go on."""
        setup = self.setup.until(days)
        longer = {name: setup.model.parameters[name] for name in setup.followed}
        return Estimated(setup, replace(self.estimate, model=self.estimate.model.with_parameters(**longer)))


@dataclass(frozen=True, repr=False)
class Results(Generic[Summarised]):
    summary: Summarised
    tables: dict[str, pd.DataFrame]
    study: str = ""  # the text of study.toml
    files: dict[str, bytes] = field(default_factory=dict)
    estimated: Estimated | None = None  # while the run is still in memory
    opened: Study | None = None  # likewise, of a batch: its study may hold Python functions
    unsaved: frozenset[str] = frozenset()  # the analyses that have been added since it was last in a folder


ModelResults = Results[ModelSummary]


class Stored(NamedTuple):
    summary: Summary
    tables: list[str]
    files: list[str]


def file_names(results: Results) -> list[str]:
    return [*(f"{name}.csv" for name in results.tables), *results.files]


def write_folder(results: Results, folder: Path) -> None:
    if results.study:
        write_atomically(folder / "study.toml", results.study)
    for name, table in results.tables.items():
        write_atomically(folder / f"{name}.csv", write_csv(table))
    for name, content in results.files.items():
        write_atomically(folder / name, content)
    write_summary(results, folder)  # last: a folder that has one is complete


def write_summary(results: Results, folder: Path) -> None:
    summary = document_of(results.summary) | {"tables": list(results.tables), "files": list(results.files)}
    write_atomically(folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n")


def read_summary(folder: Path) -> Stored:
    path = folder / "summary.json"
    try:
        summary = json.loads(disk.read(path))
    except PermissionError:
        raise
    except OSError:
        raise InputError(
            f"{folder} is not a run folder: it has no summary.json. Give the folder that a run was saved in."
        ) from None
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Repeat the run from its study.toml.") from None
    if not isinstance(summary, dict) or not isinstance(summary.get("format"), int):
        raise InputError(f"{path} was not written by epijax. Give the folder that a run was saved in.")
    if summary["format"] > FORMAT:
        raise InputError(f"{folder} has format {summary['format']}, from a newer epijax. Upgrade to open it.")
    tables, files = summary.pop("tables", []), summary.pop("files", [])
    try:
        return Stored(summary_from(summary), tables, files)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(
            f"{path} has been changed ({cause}). Restore it, or repeat the run from its study.toml."
        ) from None


def read_folder(folder: str | Path) -> Results:
    folder = Path(folder)
    stored = read_summary(folder)
    dimensions = list(stored.summary.dimensions or ()) if isinstance(stored.summary, ModelSummary) else []
    tables = {name: read_table(folder, name, stored.summary.time_unit, dimensions) for name in stored.tables}
    files = {name: disk.read(folder / name) for name in map(within, stored.files) if disk.exists(folder / name)}
    study = disk.read(folder / "study.toml") if disk.exists(folder / "study.toml") else b""
    return Results(stored.summary, tables, io.TextIOWrapper(io.BytesIO(study), "utf-8-sig").read(), files)


def read_table(folder: Path, name: str, time_unit: str | None, dimensions: Sequence[str] = ()) -> pd.DataFrame:
    path = folder / f"{Path(name).name}.csv"
    try:
        content = disk.read(path)
        labels = groups_in(pd.read_csv(io.BytesIO(content), nrows=0)) if name == "data" else []
        kinds = _TEXT | dict.fromkeys(dimensions if name == "by_group" else labels, str)
        kinds |= {"model": str} if name.startswith("scores") else {}  # a team; elsewhere it is the model's value
        table = pd.read_csv(io.BytesIO(content), keep_default_na=False, na_values=[""], dtype=kinds, **_EVERY_DIGIT)
        table = table.fillna(dict.fromkeys(labels, ""))
        table.columns = table.columns.map(unescape)
        for column in table:
            if column in _DATES or (name == "peaks" and column.startswith(("season", "week"))):
                table[column] = (
                    as_dates(table[column], time_unit) if time_unit else pd.to_datetime(table[column], format="ISO8601")
                )
            elif pd.api.types.is_string_dtype(table[column]):
                table[column] = table[column].map(unescape, na_action="ignore")
    except PermissionError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Repeat the run from its study.toml.") from None
    return table
