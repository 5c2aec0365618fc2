"""JAX's private parts: one module uses them, each can be lost, and a user's own JAX code is left alone."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from jax._src import compiler

import epijax
from epijax.execute.compiling import jax_internals, programs
from epijax.execute.compiling.runtime import computing

PACKAGE = Path(epijax.__file__).parent
INPUTS = Path(__file__).parents[1] / "formats/1/inputs"
NAMES = {
    "jax._src.compiler": "get_compile_options",
    "jax._src.config": "persistent_cache_min_compile_time_secs",
    "jax._src.lib": "utils",
    "jax._src.xla_bridge": "backends_are_initialized",
    "jax.experimental.serialize_executable": "serialize",
    "jax.experimental.xla_metadata": "set_xla_metadata",
}
FAULTS = ["no module", "no name", "another signature"]

# JAX and the libraries on it keep the modules that they have imported. What comes later finds them changed.
BREAKING = """
import sys, types, importlib, jax, jax.experimental.multihost_utils, diffrax, optax
changed = lambda needs, these, six, other, arguments, now: None
for module, name, real in [(*named, importlib.import_module(named[0])) for named in {names}.items()]:
    sys.modules[module] = copy = types.ModuleType(module)
    vars(copy).update(vars(real))
    if {fault!r} == "no module":
        sys.modules[module] = None
    elif {fault!r} == "no name":
        delattr(copy, name)
    else:
        setattr(copy, name, types.SimpleNamespace(absl_set_min_log_level=changed) if name == "utils" else changed)
jax.config.update("jax_compilation_cache_dir", "the users")
"""
RESULTS = f"""
import json, os, jax, epijax
study, data = {str(INPUTS / "study.toml")!r}, {str(INPUTS / "cases.csv")!r}
fitted = epijax.fit(study, data=data, region="Synthetic-A", draws=0, out=OUT)
flows = {{"recovery": ("I", "R", lambda I: I / 5)}}
model = epijax.Model(compartments=["S", "I", "R"], flows=flows, parameters={{"N": 9}}, initial={{"I": 5}})
with jax.enable_x64(True):
    curve = epijax.integrate(model, days=5)["I"].tolist()
numbers = [*fitted.parameters["value"], *epijax.load(OUT).parameters["value"], *curve]
print(json.dumps([numbers, "xla_cpu_disable_loop_unrolling" in os.environ.get("XLA_FLAGS", "")]))
"""

# It prints whether each program was compiled with the options, and then whether anything is left changed.
WATCHED = """
import os, sys, jax, numpy, epijax
from jax._src import compilation_cache, compiler
usual, seen = compiler.compile_or_get_cached, []

def watched(*given):
    [options] = [each for each in given if hasattr(each, "executable_build_options")]
    seen.append(b"xla_cpu_disable_loop_unrolling" in options.SerializeAsString())
    return usual(*given)

def state():
    return dict(os.environ), dict(jax.config.values), compiler.get_compile_options, compilation_cache.get_file_cache

compiler.compile_or_get_cached = watched
{first}
seen.clear()
before = state()
epijax.simulate(epijax.Model(outputs={{"y": "2 * t"}}), days=3)
ours = set(seen)
jax.jit(lambda x: x + 1)(1.0)
print(ours, seen[-1], state() == before, state()[2].__module__, state()[3].__module__)
"""


def test_one_module_alone_mentions_them_and_each_is_tested():
    mentions = {
        path.name: found
        for path in PACKAGE.rglob("*.py")
        if (
            found := re.findall(
                r"jax\.(?:_src|experimental)[\w.]*|from jax import .*(?:_src|experimental)", path.read_text()
            )
        )
    }
    assert list(mentions) == ["jax_internals.py"] and set(mentions["jax_internals.py"]) == set(NAMES)


@pytest.mark.long
def test_with_all_of_them_broken_the_results_are_the_same(python):
    expected, has_flags = json.loads(python("OUT = 'whole'" + RESULTS))
    assert not has_flags
    for fault in FAULTS:
        found, has_flags = json.loads(python(BREAKING.format(names=NAMES, fault=fault) + f"OUT = {fault!r}" + RESULTS))
        np.testing.assert_allclose(found, expected, rtol=1e-6)
        assert has_flags or fault == "another signature"


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("module", NAMES)
def test_with_any_one_broken_a_program_is_still_made_and_made_again(monkeypatch, tmp_path, module, fault):
    def imported(name):
        if name != module:
            return import_module(name)
        if fault == "no module":
            raise ModuleNotFoundError(name)
        names = [*vars(import_module(name))] if fault == "another signature" else []
        return SimpleNamespace(**dict.fromkeys(names, lambda: None))

    monkeypatch.setenv("EPIJAX_CACHE", str(tmp_path))
    monkeypatch.setattr(jax_internals, "import_module", imported)
    for formula in ["2 * t", lambda t: 2 * t] * 2:
        programs._slots.entries.clear()
        with computing():
            assert epijax.integrate(epijax.Model(outputs={"y": formula}), days=2)["y"].tolist() == [0, 2, 4]


def test_a_program_whose_constants_cannot_be_read_is_not_saved(monkeypatch, tmp_path):
    assert jax_internals.hoisted_constants(object()) is None
    monkeypatch.setenv("EPIJAX_CACHE", str(tmp_path))
    monkeypatch.setattr(jax_internals, "hoisted_constants", lambda lowered: None)
    assert epijax.integrate(epijax.Model(outputs={"y": lambda t: 2 * t}), days=2)["y"].tolist() == [0, 2, 4]
    assert not list(tmp_path.iterdir())


@pytest.mark.long
@pytest.mark.parametrize(
    ("first", "has_user_options"),
    [
        ("", False),
        ("jax.numpy.zeros(1)", False),
        ("jax.numpy.zeros(1); epijax.prepare()", False),
        ("epijax.prepare()", True),
    ],
)
def test_our_programs_get_their_options_and_a_verb_leaves_the_process_as_it_was(python, first, has_user_options):
    printed = python(WATCHED.format(first=first))
    assert printed == f"{{True}} {has_user_options} True jax._src.compiler jax._src.compilation_cache"


def test_options_reach_no_other_thread_and_replace_none_that_is_set():
    def options():
        return compiler.get_compile_options(1, 1).SerializeAsString()

    original, usual = compiler.get_compile_options, options()
    with jax_internals.with_backend_options(["xla_made_up=1"]), ThreadPoolExecutor(1) as pool:
        assert b"xla_made_up" in options() and pool.submit(options).result() == usual
        with jax_internals.with_backend_options(["xla_cpu_small_while_loop_byte_threshold=7"]):
            assert options() == usual  # `prepare` has set it for the tests
        assert b"xla_made_up" in options()
    assert compiler.get_compile_options is original


def test_options_that_cannot_be_changed_are_passed_on(monkeypatch):
    monkeypatch.setattr(compiler, "get_compile_options", lambda *, another_argument: "another type")
    with jax_internals.with_backend_options(["xla_made_up=1"]):
        assert compiler.get_compile_options(another_argument=1) == "another type"
