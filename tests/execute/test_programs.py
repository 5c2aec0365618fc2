"""The cache of compiled programs: a hit traces nothing, and nothing that differs is ever a hit."""

import functools
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

import epijax
from epijax import Model
from epijax.execute.compiling import keys, programs, runtime
from epijax.execute.layout.packing import packed
from epijax.model.parameters.schedule import is_schedule

pytestmark = pytest.mark.usefixtures("float64")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIJAX_CACHE", str(tmp_path))
    return tmp_path / "compiled"


@pytest.fixture
def compilations(monkeypatch):
    made, compile_ = [], programs._Slot._compiled
    monkeypatch.setattr(programs._Slot, "_compiled", lambda *given: made.append(1) or compile_(*given))
    return made


def curve(formula, days=3):
    """As a new process would work it out, with nothing in memory."""
    programs._slot_for.cache_clear()
    return epijax.integrate(Model(parameters={"k": 2}, outputs={"y": formula}), days=days)["y"].tolist()


def test_a_hit_compiles_nothing_and_an_edited_model_is_a_miss(folder, compilations):
    assert curve("k * t") == curve("k*t") == [0, 2, 4, 6] and len(compilations) == 1
    assert curve("k + t") == [2, 3, 4, 5] and curve("t + k * 1.5") == [3, 4, 5, 6]
    assert curve("t + k * 2.5") == [5, 6, 7, 8] and curve("k * t", days=2) == [0, 2, 4]
    with jax.enable_x64(False):
        assert curve("k * t") == [0, 2, 4, 6]
    assert len(compilations) == len(list(folder.iterdir())) == 6


def test_a_python_function_is_never_kept_though_its_name_and_source_stay_the_same(folder):
    scope = {"__name__": __name__}
    exec("def y(t): return FACTOR * t", scope)
    for scope["FACTOR"] in (2, 3):
        assert curve(scope["y"])[1] == scope["FACTOR"]
    assert not folder.exists()


def test_a_function_under_the_name_of_one_of_the_packages_has_no_key():
    assert keys.key_of(is_schedule) != keys.key_of(packed)
    with pytest.raises(keys.UnsafeKeyError):
        keys.key_of(functools.wraps(is_schedule)(lambda value: False))


@pytest.mark.parametrize(
    ("module", "name", "other"),
    [(keys, "_CODE", "edited"), (keys, "_machine", lambda: ("another",)), (runtime, "_flags_read", "--other")],
)
def test_other_code_machines_and_flags_are_misses(folder, compilations, monkeypatch, module, name, other):
    curve("k * t")
    monkeypatch.setattr(module, name, other)
    assert curve("k * t") == [0, 2, 4, 6] and len(compilations) == 2


def test_nothing_is_kept_once_the_code_on_disk_is_not_what_was_imported(folder, monkeypatch):
    monkeypatch.setattr(keys, "_code", lambda: "upgraded")
    assert curve("k * t") == [0, 2, 4, 6] and not folder.exists()


@pytest.mark.parametrize("fault", ["cut short", "no program", "another format"])
def test_a_damaged_entry_is_compiled_again_and_replaced(folder, compilations, fault):
    curve("k * t")
    [entry] = folder.iterdir()
    if fault == "cut short":
        entry.write_bytes(entry.read_bytes()[:-100])
    else:
        runtime.program_cache().put(entry.name, b"text" if fault == "no program" else pickle.dumps((b"", None, None)))
    assert curve("k * t") == curve("k * t") == [0, 2, 4, 6] and len(compilations) == 2


def test_a_cache_that_cannot_be_written_or_has_no_room_only_costs_time(folder, compilations, monkeypatch):
    folder.touch()
    assert curve("k * t") == [0, 2, 4, 6]
    folder.unlink()
    monkeypatch.setenv("EPIJAX_CACHE_MB", "0")
    assert curve("k * t") == [0, 2, 4, 6] and len(compilations) == 2 and not folder.exists()


def test_threads_that_want_one_program_compile_it_once(folder, compilations):
    double = programs.compiled()(lambda x: 2 * x)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(double, np.arange(8, dtype=np.int32))) == list(range(0, 16, 2))
    assert len(compilations) == 1


def test_packing_keeps_shapes_kinds_and_values():
    tree = {"flag": np.array([True, False]), "count": np.int32([[2**31 - 1], [-1]]), "x": np.array([np.inf, 1e-300])}
    found = packed(tree | {"none": np.zeros((2, 0))}, (2,)).unpacked()
    assert found.pop("none").shape == (2, 0)
    for name, array in tree.items():
        np.testing.assert_array_equal(found[name], array, strict=True)


SAMPLE = """
import sys, epijax, jax
compiled = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: compiled.append("compile/" in name))
run = epijax.sample({study!r}, data={data!r}, region="Synthetic-A", draws=50, out="run")
heavy = [name for name in ("diffrax", "equinox", "optax", "numpyro", "scipy", "xarray") if name in sys.modules]
print(any(compiled), heavy, run.parameters["value"].tolist(), sep="\\n")
"""


@pytest.mark.long
def test_a_second_process_traces_nothing_and_imports_no_solver_until_the_package_is_edited(tmp_path):
    inputs = Path(__file__).parents[1] / "formats/1/inputs"
    shutil.copytree(Path(epijax.__file__).parent, tmp_path / "epijax")

    def printed(code):
        command = [sys.executable, "-c", code]
        return subprocess.run(command, cwd=tmp_path, env=os.environ, capture_output=True, text=True, check=True).stdout

    code = SAMPLE.format(study=str(inputs / "study.toml"), data=str(inputs / "cases.csv"))
    first, again = (printed(code).splitlines() for _ in range(2))
    assert again == ["False", "[]", first[2]]
    key = "from epijax.execute.compiling.keys import key_of; print(key_of(1))"
    before = printed(key)
    assert printed(key) == before
    with (tmp_path / "epijax/solve/stepping/history.py").open("a") as file:
        file.write("# edited\n")
    assert printed(key) != before
