"""What a run produced, and the folder that stores it."""

import json
import math
import os
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax.data.write import unescape, write_csv

FORMAT = 1
_TEXT = dict.fromkeys(("region", "location", "scenario", "about", "forecast"), str)


@dataclass(frozen=True, repr=False)
class Results:
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    study: str
    files: dict[str, bytes] = field(default_factory=dict)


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


def write_atomically(path: Path, content: str | bytes, durable: bool = True) -> None:
    """A reader, or a run resumed after a kill, sees the old file or the new, never half of one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    partial.replace(path)


def write_folder(results: Results, folder: Path) -> None:
    if results.study:
        write_atomically(folder / "study.toml", results.study)
    for name, table in results.tables.items():
        write_atomically(folder / f"{name}.csv", write_csv(table))
    for name, content in results.files.items():
        write_atomically(folder / name, content)
    # The summary goes last: a folder that has one is complete.
    summary = strict({**results.summary, "tables": list(results.tables), "files": list(results.files)})
    write_atomically(folder / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n")


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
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
    tables = {name: _read_table(folder / f"{Path(name).name}.csv") for name in summary.pop("tables", [])}
    study = folder / "study.toml"
    paths = (folder / Path(name).name for name in summary.pop("files", []))
    files = {path.name: path.read_bytes() for path in paths if path.exists()}
    return Results(summary, tables, study.read_text(encoding="utf-8-sig") if study.exists() else "", files)


def _read_table(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, keep_default_na=False, na_values=[""], dtype=_TEXT)
        table.columns = table.columns.map(unescape)
        for column in table:
            if column in ("date", "as_of", "reference_date", "target_end_date"):
                table[column] = pd.to_datetime(table[column], format="ISO8601")
            elif pd.api.types.is_string_dtype(table[column]):
                table[column] = table[column].map(unescape, na_action="ignore")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Repeat the run from its study.toml.") from None
    return table
