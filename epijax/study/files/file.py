"""Study files: from a name, a path or a dictionary to a checked study, and back to text."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomlkit
from pydantic import ValidationError

from epijax._errors import InputError, TooLittleDataError, suggest
from epijax._record import Document
from epijax._time import stamp, unit_of
from epijax.data.formats.text import marked_encoding, tidy
from epijax.study.files.schema import FORMAT, StudySpec
from epijax.study.files.toml_text import read_toml

if TYPE_CHECKING:
    from epijax.model.model import Model

_BUILTIN = files("epijax") / "catalog" / "studies"
_MOST_BYTES = 30_000_000  # a run's study holds its matrices
_MANY_NUMBERS = 400
_QUOTED = re.compile(r"'(-?[\d.]+(e-?\d+)?|true|false)'")


class StudyError(InputError):
    """An error that already says where in the study it lies."""


@dataclass(frozen=True)
class Study:
    spec: StudySpec
    name: str
    folder: Path | None = None  # what relative data paths start from
    text: str = ""
    model: "Model | None" = None  # made in Python, in place of `spec.model`
    is_builtin: bool = False

    @contextmanager
    def at(self, *keys: str | int) -> Iterator[None]:
        """Tell errors inside this block with the line of the study that `keys` lead to, if it is the user's."""
        try:
            yield
        except StudyError:
            raise
        except TooLittleDataError as error:
            if self.is_builtin or not error.formula:
                raise
            raise type(error)(f"{error} The study's formula is {error.formula!r}.") from None
        except InputError as error:
            text = "" if self.is_builtin else self.text
            raise _located(self.name, text, keys, str(error), getattr(error, "text", "")) from None


def builtin_names() -> list[str]:
    return sorted(path.name.removesuffix(".toml") for path in _BUILTIN.iterdir() if path.name.endswith(".toml"))


def builtin_text(name: str) -> str:
    if name not in builtin_names():
        raise InputError(f"There is no built-in study {name!r}. {suggest(name, builtin_names())}")
    return (_BUILTIN / f"{name}.toml").read_text(encoding="utf-8")


def read_study(origin: str | Path | Mapping[str, object], model: str | None = None) -> Study:
    """Read a study from a file, a mapping or a built-in name. `model` stands in if the study names none."""
    if isinstance(origin, Mapping):
        return Study(checked(_with_model(origin, model), "study"), "study")
    if isinstance(origin, str) and origin in builtin_names() and not Path(origin).is_file():
        return replace(parse_study(builtin_text(origin), origin), is_builtin=True)
    path = Path(origin)
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except (IsADirectoryError, PermissionError) as error:
        hint = f"Did you mean {path / 'study.toml'}?" if path.is_dir() else "Make it readable."
        raise InputError(f"Cannot read the study {path}: {error.strerror}. {hint}") from None
    except OSError:
        remedy = suggest(str(origin), builtin_names())
        raise InputError(f"{str(origin)!r} is neither a study file nor a built-in study. {remedy}") from None
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path} is over {_MOST_BYTES:,} bytes, too large for a study. Data go after --data.")
    return parse_study(_decode(content, path.name), path.name, path.parent, model)


def _with_model(document: Mapping[str, object], model: str | None) -> Document:
    return {"model": model, **document} if model else dict(document)


def parse_study(text: str, name: str, folder: Path | None = None, model: str | None = None) -> Study:
    document, text = read_toml(text, name)
    if not document and not model:
        raise InputError(f"{name} is empty. `epijax init sipherd` writes a study to start from.")
    return Study(checked(_with_model(document, model), name, text), name, folder, text)


def checked(document: Mapping[str, object], name: str, text: str = "") -> StudySpec:
    if isinstance(stated := document.get("format"), int) and stated > FORMAT:
        raise InputError(f"{name} has format {stated}, from a newer epijax. Upgrade to open it.")
    try:
        return StudySpec.model_validate(document)
    except ValidationError as failure:
        # Of the ways to read a value, the one that got furthest tells what the writer meant.
        errors = failure.errors()
        error = max(errors, key=lambda e: (e["type"] in ("unknown_key", "mixed"), len(_keys_in(document, e["loc"]))))
        keys = _keys_in(document, error["loc"])
        if error["type"] == "unknown_key":
            raise _located(name, text, [*keys, error["ctx"]["key"]], error["msg"]) from None
        if error["type"] == "missing":
            message = f"{error['loc'][-1]!r} is missing. Add it; `epijax init sipherd` writes an example."
            if isinstance(error["loc"][-1], int):
                message = "This needs two values, the lower and the upper."
        elif error["type"] == "mixed":
            message = error["msg"]
        else:
            same_place = [e["msg"] for e in errors if _keys_in(document, e["loc"]) == keys]
            wanted = dict.fromkeys(
                re.sub(r"^Input should be (a valid )?| or instance of \w+", "", m) for m in same_place
            )
            message = f"{str(error['input'])[:60]!r} will not do. Expected: {' or '.join(wanted)}."
            if wanted.keys() & {"number", "integer", "boolean"} and _QUOTED.fullmatch(repr(error["input"])):
                message += " Write it without quotes."
        raise _located(name, text, keys, message) from None


def to_toml(spec: StudySpec) -> str:
    """Return the study as TOML with every setting spelt out, so that a change of defaults cannot alter it."""
    everything = spec.model_dump(exclude_none=True, by_alias=True)
    document = {key: with_numbers_said(value) for key, value in everything.items() if value not in ({}, [])}
    tables: list[str] = []
    document, parameters = _with_tables_apart(document, tables), tomlkit.table()
    for name, entry in document.get("parameters", {}).items():
        row = tomlkit.inline_table()
        row.update(entry)
        parameters[name] = next(iter(entry.values())) if _is_plain(entry) else row
    document["data"] = {key: value for key, value in document["data"].items() if value not in ([], {})}
    return re.sub(
        r'"\\u0000(\d+)"', lambda at: tables[int(at[1])], tomlkit.dumps(document | {"parameters": parameters})
    )


def _with_tables_apart(value: Any, tables: list[str]) -> Any:
    """Replace each large matrix by a marker, and add its text to `tables`.

    tomlkit would take seconds over it. As JSON, a row to a line, it is TOML too.
    """
    if isinstance(value, dict):
        return {key: _with_tables_apart(item, tables) for key, item in value.items()}
    if not (
        isinstance(value, list) and all(isinstance(row, list) for row in value) and sum(map(len, value)) > _MANY_NUMBERS
    ):
        return value
    if not re.fullmatch(r"[-+\d.e,\[\] \n]*", text := ",\n".join(map(json.dumps, value))):
        return value
    tables.append(f"[\n{text}\n]")
    return f"\0{len(tables) - 1}"


def with_numbers_said(value: Any) -> Any:
    """Return the value with each numbered time in it written out, as "week 12"."""
    if isinstance(value, dict):
        return {key: with_numbers_said(item) for key, item in value.items()}
    if isinstance(value, list):
        return [with_numbers_said(item) for item in value]
    return stamp(value) if isinstance(value, date) and unit_of(value) else value


def _is_plain(entry: Mapping[str, object]) -> bool:
    return list(entry) == ["formula"] or (list(entry) == ["value"] and isinstance(entry["value"], float))


def _decode(content: bytes, name: str) -> str:
    try:
        return tidy(content.decode(marked_encoding(content) or "utf-8"))
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"{name}, line {line}: the text is not UTF-8. Save the study as UTF-8.") from None


def _keys_in(document: object, location: Sequence[str | int]) -> list[str | int]:
    """Return `location` without the names of types that pydantic puts among the keys."""
    keys = []
    for key in location:
        if (isinstance(document, dict) and key in document) or (
            isinstance(document, list) and isinstance(key, int) and key < len(document)
        ):
            keys.append(key)
            document = document[key]  # type: ignore[index]
    return keys


def _located(name: str, text: str, keys: Sequence[str | int], message: str, quote: str = "") -> StudyError:
    lines = ["" if line.lstrip().startswith("#") else line for line in text.split("\n")]
    number = None
    for key in (key for key in keys if isinstance(key, str)):
        pattern = re.compile(rf"""(^|[\[{{.,])\s*["']?{re.escape(key)}["']?\s*[=.\]]""")
        number = next((n for n in range(number or 0, len(lines)) if pattern.search(lines[n])), number)
    if quote:
        word_end = r"(?!\w)" if len(quote) <= 200 else ""
        pattern = re.compile(rf"(?<!\w){re.escape(quote[:200].splitlines()[0])}{word_end}")
        order = [*range(number or 0, len(lines)), *range(number or 0)]
        number = next((n for n in order if pattern.search(lines[n])), number)
    if number is None:
        place = ".".join(map(str, keys))
        return StudyError(f"{name}{', ' + place if place else ''}: {message}")
    return StudyError(f"{name}, line {number + 1}:\n    {lines[number].strip()[:200]}\n{message}")
