"""Nothing that release 0.1.0 offered has gone or changed its default. Additions pass, unless they are required."""

import copy
import json
import shutil
import tomllib

import pytest

import epijax
from tests.release.surface import HERE, STORED, command_line, named, signature_of, usage_of

RECORDED = json.loads((HERE / "0.1.0.json").read_bytes())
EVERY_KEY = tomllib.loads((HERE / "every-key.toml").read_text(encoding="utf-8"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
each_command = pytest.mark.parametrize("command", RECORDED["commands"], ids=lambda name: name or "epijax")


def test_public_names():
    for name in RECORDED["python"]["names"]:
        assert name in epijax.__all__ and callable(getattr(epijax, name)), name
    assert issubclass(epijax.InputError, ValueError) and epijax.__version__
    run = epijax.load(STORED)
    assert [name for name in RECORDED["python"]["run_members"] if not hasattr(run, name)] == []
    assert set(RECORDED["python"]["devices"]) <= set(epijax.devices())


@pytest.mark.parametrize("name", RECORDED["python"]["signatures"])
def test_signatures(name):
    old, new = RECORDED["python"]["signatures"][name], signature_of(named(name))
    by_name = {argument["name"]: argument for argument in new}
    for place, was in enumerate(old):
        if was["kind"].startswith("VAR_"):
            assert was["kind"] in [argument["kind"] for argument in new]
            continue
        assert was["name"] in by_name, f"{was['name']} has gone"
        now = by_name[was["name"]]
        assert now["kind"] in (was["kind"], "POSITIONAL_OR_KEYWORD"), was
        assert was["kind"] not in POSITIONAL or new.index(now) == place, f"{was['name']} has moved"
        if was.get("default") == "<factory>":  # test_fields has its value
            assert "default" in now, was
        elif "default" in was:
            assert now.get("default") == was["default"], was
    required = {each["name"] for each in new if "default" not in each and not each["kind"].startswith("VAR_")}
    assert required <= {argument["name"] for argument in old}


def test_fields():
    parameter = epijax.Parameter(0.5)
    assert parameter.value == 0.5
    given = {"compartments": ["S", "I"], "flows": {"infection": "S -> I: 0.1 * S"}, "parameters": {"N": 100}}
    for made, stated in ((parameter, {}), (epijax.Model(**given), given)):
        for name, default in RECORDED["python"]["fields"][type(made).__name__].items():
            value = getattr(made, name)
            if name in stated:
                assert list(value) == list(stated[name]), name
            else:
                assert len(value) == 0 if default in ([], {}) else value == default, name


@each_command
def test_commands_keep_their_arguments_flags_and_defaults(command):
    old, new = RECORDED["commands"][command], usage_of(command)
    assert len(new["arguments"]) >= len(old["arguments"])
    for place, now in enumerate(new["arguments"]):
        was = old["arguments"][place] if place < len(old["arguments"]) else {"required": False, "many": False}
        assert now["required"] <= was["required"] and now["many"] >= was["many"], f"argument {place + 1}"
    assert [flag for flag, now in new["flags"].items() if now["required"]] == []
    for flag, was in old["flags"].items():
        # An unknown flag, a switch with a value and a value left out are all refused before any help is shown.
        assert command_line(*command.split(), "--help", flag + "=1" * (not was["switch"])).status == 0, flag
        assert new["flags"].get(flag, was)["default"] == was["default"], flag  # a hidden alias may stand in


REPEATABLE = [
    (command, flag)
    for command, usage in RECORDED["commands"].items()
    for flag, was in usage["flags"].items()
    if was["repeatable"]
]


@pytest.mark.parametrize(("command", "flag"), REPEATABLE)
def test_a_repeated_flag_keeps_its_first_value(command, flag, tmp_path):
    """Both values are bad. A flag that kept only the last would not name the first."""
    shutil.copytree(STORED / "inputs", tmp_path, dirs_exist_ok=True)
    if command in ("scenarios", "sensitivity", "optimize"):
        given = [shutil.copytree(STORED / "decisions", tmp_path / "run")]
    elif command == "data":
        given = ["cases.csv"]
    else:
        given = ["study.toml"] * len(RECORDED["commands"][command]["arguments"])
        given += ["--data", "cases.csv"] * (flag != "--data") + ["--region", "Synthetic-A"] * (flag != "--region")
    number = flag == "--survey-size"  # Typer may not quote a bad number, so here a good one follows it
    ended = command_line(command, *given, flag, "qqq", flag, 100 if number else "zzz", folder=tmp_path)
    assert ended.status == 2 and (number or "qqq" in ended.err), ended.err


@pytest.mark.parametrize("name", RECORDED["studies"])
def test_built_in_studies(name, tmp_path):
    assert is_accepted(epijax.init(name, out=tmp_path)) and is_accepted(name)


@pytest.mark.parametrize("name", RECORDED["models"])
def test_built_in_models(name):
    model = epijax.builtin_model(name)
    for part, names in RECORDED["models"][name].items():
        assert set(names) <= set(getattr(model, part)), part


def is_accepted(study, verb=epijax.fit, **given):
    """A study is checked before its data are read, so one that is accepted fails on the data, compiling nothing."""
    with pytest.raises(epijax.InputError) as error:
        verb(study, data=HERE / "absent.csv", **given)
    return "absent.csv" in str(error.value)


def tables_with(document, path):
    """The tables of `document` that hold the key at the end of `path`."""
    first, _, rest = path.partition("/")
    if first == "*":
        items = document.values() if isinstance(document, dict) else document
        return [table for item in items for table in tables_with(item, rest)]
    if not isinstance(document, dict) or first not in document:
        return []
    return tables_with(document[first], rest) if rest else [document]


def test_every_key_of_a_study():
    assert [path for path in RECORDED["study_keys"] if not tables_with(EVERY_KEY, path)] == []
    with pytest.raises(epijax.InputError, match=r"absent\.csv"):
        epijax.fit(EVERY_KEY, data=HERE / "absent.csv")
    assert not is_accepted(EVERY_KEY | {"no_such_key": 1})


@pytest.mark.parametrize("path", [path for path, choices in RECORDED["study_keys"].items() if choices])
def test_every_choice_of_a_study(path):
    study = copy.deepcopy(EVERY_KEY)
    for choice in RECORDED["study_keys"][path]:
        tables_with(study, path)[0][path.rpartition("/")[2]] = choice
        assert is_accepted(study), choice


def test_priors_functions_and_methods():
    for name in RECORDED["priors"]:
        epijax.Parameter(0.5, prior=(name, 0.4, 0.6))
        assert is_accepted({"model": "sir", "parameters": {"beta": {"value": 0.5, "prior": {name: [0.4, 0.6]}}}})
    for name in RECORDED["functions"]:
        rate = f"{name}(S, 1)" if name in ("min", "max") else f"{name}(S)"
        epijax.Model(compartments=["S", "I"], flows={"flow": f"S -> I: {rate}"}, parameters={"N": 100})
    for method in ("fit", "laplace", "sample"):
        assert is_accepted("sir", epijax.batch, method=method), method
    for method in ("nuts", "laplace"):
        assert is_accepted("sir", epijax.sample, method=method), method
