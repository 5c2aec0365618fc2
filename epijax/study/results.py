"""What a run produced, and the folder that stores it."""

import io
import json
import math
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax.data.write import unescape, write_csv
from epijax.study import disk
from epijax.study.disk import write_atomically

FORMAT = 1
Summary = dict[str, Any]  # summary.json, or a part of it
_TEXT = dict.fromkeys(("region", "location", "scenario", "about", "forecast"), str)


@dataclass(frozen=True, repr=False)
class Results:
    summary: Summary
    tables: dict[str, pd.DataFrame]
    study: str
    files: dict[str, bytes] = field(default_factory=dict)
    unsaved: frozenset[str] = frozenset()  # the analyses that have been added since it was last in a folder


def strict(value: Any) -> Any:
    """`value` in the types of strict JSON: what is not a finite number becomes null."""
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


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
    summary = strict({**results.summary, "tables": list(results.tables), "files": list(results.files)})
    write_atomically(folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n")


def read_summary(folder: Path) -> Summary:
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
    return summary


def read_folder(folder: str | Path) -> Results:
    folder = Path(folder)
    summary = read_summary(folder)
    tables = {name: read_table(folder, name) for name in summary.pop("tables", [])}
    paths = (folder / Path(name).name for name in summary.pop("files", []))
    files = {path.name: disk.read(path) for path in paths if disk.exists(path)}
    study = disk.read(folder / "study.toml") if disk.exists(folder / "study.toml") else b""
    return Results(summary, tables, io.TextIOWrapper(io.BytesIO(study), "utf-8-sig").read(), files)


def read_table(folder: Path, name: str) -> pd.DataFrame:
    path = folder / f"{Path(name).name}.csv"
    try:
        table = pd.read_csv(io.BytesIO(disk.read(path)), keep_default_na=False, na_values=[""], dtype=_TEXT)
        table.columns = table.columns.map(unescape)
        for column in table:
            if column in ("date", "as_of", "reference_date", "target_end_date"):
                table[column] = pd.to_datetime(table[column], format="ISO8601")
            elif pd.api.types.is_string_dtype(table[column]):
                table[column] = table[column].map(unescape, na_action="ignore")
    except PermissionError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Repeat the run from its study.toml.") from None
    return table
