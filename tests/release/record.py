"""How 0.2.0.json was made. It is no test, and it reads that release's insides, so a later one may need it changed.

Run it with the release first on the path, once its runs are stored: `python record.py > 0.2.0.json`.
"""

import dataclasses
import json
import typing
from collections.abc import Iterator
from typing import Any

import surface
import typer
from pydantic import BaseModel

import epijax
from epijax.catalog import NAMES
from epijax.catalog.diseases import presets
from epijax.cli.main import app
from epijax.model.evaluation import FUNCTIONS
from epijax.model.priors import FAMILIES
from epijax.observe.noises import NOISES
from epijax.study.file import builtin_names
from epijax.study.schema import StudySpec


def python() -> dict[str, Any]:
    members = [name for name in vars(epijax.Run) if not name.startswith("_") or name == "_repr_html_"]
    methods = [f"Run.{name}" for name in members if callable(getattr(epijax.Run, name))]
    # A Run is made by the verbs alone, and an InputError as any ValueError.
    called = [name for name in epijax.__all__ if name not in ("Run", "InputError")]
    return {
        "names": epijax.__all__,
        "signatures": {name: surface.signature_of(surface.named(name)) for name in (*called, *methods)},
        "run_members": members,
        "fields": {
            kind.__name__: {f.name: f.default_factory() if callable(f.default_factory) else f.default for f in fields}
            for kind in (epijax.Model, epijax.Parameter)
            if (fields := [f for f in dataclasses.fields(kind) if f.init and f.name != "value"])
        },
        "devices": list(epijax.devices()),
    }


def commands() -> dict[str, Any]:
    found, group = {}, typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        found[name] = usage = surface.usage_of(name)
        options = [each for each in command.params if each.param_type_name == "option"]
        assert {*usage["flags"]} == {"--help", *(flag for each in options for flag in each.opts)}
        assert not name or len(usage["arguments"]) == len(command.params) - len(options)
        del usage["flags"]["--help"]
        for each in options:
            entry = usage["flags"][each.opts[0]]
            assert entry["default"] == (None if each.default is None or each.is_flag else str(each.default))
            entry |= {"switch": each.is_flag, "repeatable": each.multiple}
    return found


def study_keys(kind: Any, path: str, seen: set[type]) -> Iterator[tuple[str, list[str]]]:
    """Each key as a path, where * is any name or item, with its choices. A kind of table is told once."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Literal:
        yield path, list(arguments)
    elif origin in (dict, list):
        yield from study_keys(arguments[-1], f"{path}/*", seen)
    elif origin:
        for each in arguments:
            yield from study_keys(each, path, seen)
    elif isinstance(kind, type) and issubclass(kind, BaseModel) and kind not in seen:
        seen.add(kind)
        for name, field in sorted(kind.model_fields.items(), key=lambda item: item[0] in ("without", "with_")):
            yield (key := f"{path}/{field.alias or name}".lstrip("/")), []
            yield from study_keys(field.annotation, key, seen)


def model(name: str) -> dict[str, list[str]]:
    found = epijax.builtin_model(name)
    return {part: list(getattr(found, part)) for part in ("compartments", "flows", "parameters", "outputs")}


def lines(value: Any, depth: int = 0) -> str:
    """JSON with one line for each thing that is recorded."""
    if len(text := json.dumps(value)) <= 110 or not isinstance(value, dict | list):
        return text
    pad = " " * (depth + 1)
    if isinstance(value, dict):
        items = [f"{pad}{json.dumps(key)}: {lines(item, depth + 1)}" for key, item in value.items()]
    elif isinstance(value[0], dict):
        items = [pad + json.dumps(item) for item in value]
    else:
        return text
    return "\n".join([text[0], ",\n".join(items), " " * depth + text[-1]])


if __name__ == "__main__":
    files = sorted(path for path in surface.STORED.rglob("*") if path.is_file())
    finished = surface.FINISHED[epijax.__version__]
    recorded = {
        "python": python(),
        "commands": commands(),
        "studies": builtin_names(),
        "models": {name: model(name) for name in NAMES},
        "study_keys": dict(study_keys(StudySpec, "", set())),
        "priors": {name: family.constants for name, family in FAMILIES.items()},
        "noises": NOISES.names,
        "diseases": list(presets()),
        "functions": list(FUNCTIONS),
        "runs": {name: surface.contents_of(epijax.load(surface.folder_of(name))) for name in finished},
        "hashes": {path.relative_to(surface.STORED).as_posix(): surface.hash_of(path) for path in files},
    }
    print(lines(json.loads(json.dumps(recorded))))
