"""The cache of compiled programs: a hit traces nothing, and nothing that differs is ever a hit."""

import functools
import gc
import os
import pickle
import shutil
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

import epijax
from epijax import Model
from epijax.execute.compiling import executables, keys, programs, runtime, xla_options
from epijax.execute.layout.packing import packed
from epijax.model.parameters.schedule import is_schedule

pytestmark = pytest.mark.usefixtures("float64")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIJAX_CACHE", str(tmp_path))
    return tmp_path / "compiled"


@pytest.fixture
def compilations(monkeypatch):
    made, compile_ = [], executables._compiled
    monkeypatch.setattr(executables, "_compiled", lambda *given: made.append(1) or compile_(*given))
    return made


def curve(formula, days=3):
    """As a new process would work it out, with nothing in memory."""
    programs._slots.entries.clear()
    return epijax.integrate(Model(parameters={"k": 2}, outputs={"y": formula}), days=days)["y"].tolist()


def test_a_hit_compiles_nothing_and_an_edited_model_is_a_miss(folder, compilations):
    assert curve("k * t") == curve("k*t") == [0, 2, 4, 6] and len(compilations) == 1
    assert curve("k + t") == [2, 3, 4, 5] and curve("t + k * 1.5") == [3, 4, 5, 6]
    assert curve("t + k * 2.5") == [5, 6, 7, 8] and curve("k * t", days=2) == [0, 2, 4]
    with jax.enable_x64(False):
        assert curve("k * t") == [0, 2, 4, 6]
    assert len(compilations) == len(list(folder.iterdir())) == 6


def test_a_python_function_is_known_by_what_it_computes_and_not_by_its_name_or_source(folder, compilations):
    scope = {"__name__": __name__}
    exec("def y(t): return FACTOR * t", scope)
    for scope["FACTOR"] in (2, 3, 2):
        assert curve(scope["y"])[1] == scope["FACTOR"]
    assert len(compilations) == len(list(folder.iterdir())) == 2


applied = programs.compiled(static=1)(lambda function, *given: function(*given))


def test_functions_that_differ_in_a_table_an_argument_or_a_name_are_told_apart(folder, compilations):
    for entry in (1.0, 2.0, 1.0):
        table = np.zeros(10_000)
        table[5000] = entry
        assert applied(lambda index, table=table: jax.numpy.asarray(table)[index], 5000) == entry
    assert len(compilations) == 2
    assert applied(lambda x, y: 2 * x, 1.0, 5.0) == 2 and applied(lambda x, y: 2 * y, 1.0, 5.0) == 10
    assert applied(lambda x: {"a": x + 1}, 1.0) == {"a": 2} and applied(lambda x: {"b": x + 1}, 1.0) == {"b": 2}


def test_a_function_that_calls_back_into_python_is_not_saved(folder):
    for factor in (2, 3):
        assert applied(lambda x, k=factor: jax.pure_callback(lambda x: k * np.asarray(x), x, x), np.ones(())) == factor
    assert not folder.exists()


def infected(beta, values=None):
    flows = {"infection": ("S", "I", lambda S, I, N: beta * S * I / N)}
    model = Model(compartments=["S", "I"], flows=flows, parameters={"N": 1000}, initial={"I": 1})
    return epijax.integrate(model, values, days=20)["I"][-1]


@pytest.mark.long
@pytest.mark.parametrize(
    "function", [infected, lambda beta: infected(beta, {"N": 3000 * beta})], ids=["alone", "beside a traced argument"]
)
def test_a_flow_that_closes_over_a_tracer_can_be_transformed(function):
    betas, step = np.array([0.3, 0.4]), 1e-6
    values = [function(beta) for beta in betas]
    slopes = [(function(beta + step) - function(beta - step)) / (2 * step) for beta in betas]
    close = functools.partial(np.testing.assert_allclose, rtol=1e-6)
    close([jax.grad(function)(beta) for beta in betas], slopes)
    close([jax.jit(function)(beta) for beta in betas], values)
    close(jax.vmap(function)(betas), values)
    close(jax.jit(jax.vmap(jax.grad(function)))(betas), slopes)
    close(jax.grad(lambda betas: jax.vmap(jax.jit(function))(betas).sum())(betas), slopes)
    close(jax.jacfwd(function)(betas[0]), slopes[0])


@pytest.mark.parametrize("is_argument_traced", [False, True])
@pytest.mark.parametrize("transform", [jax.grad, jax.jit, lambda f: lambda x: jax.vmap(f)(np.array([x]))[0]])
def test_no_tracer_is_kept_so_the_same_static_function_can_read_another(transform, is_argument_traced):
    held, closures = {}, []

    def scaled(x):
        return held["factor"] * x

    def outer(factor):
        held["factor"] = factor
        return applied(scaled, factor if is_argument_traced else 3.0)

    def plain(factor):
        return factor * (factor if is_argument_traced else 3.0)

    def with_a_new_function(factor):
        closures.append(weakref.ref(function := lambda x: factor * x))
        return applied(function, factor if is_argument_traced else 3.0)

    for factor in (2.0, 5.0):
        assert transform(lambda factor: outer(factor))(factor) == transform(plain)(factor)
    assert transform(with_a_new_function)(2.0) == transform(plain)(2.0)
    gc.collect()
    assert closures[0]() is None


def test_a_function_that_closes_over_no_tracer_is_traced_once_under_transformations():
    traces = []

    def square(x):
        traces.append(1)
        return x * x

    assert [jax.grad(lambda x: applied(square, x))(x) for x in (1.0, 2.0)] == [2, 4] and len(traces) == 1


def test_the_least_recently_used_program_leaves_memory_first(monkeypatch):
    monkeypatch.setattr(programs, "_IN_MEMORY", 2)
    kept = programs._RecentlyUsed()
    for key in "abac":
        kept.found(key, object)
    assert set(kept.entries) == {"a", "c"}


@pytest.fixture
def tried(monkeypatch):
    """The `compiler_options` of each compilation."""
    seen, compile_ = [], jax.stages.Lowered.compile
    monkeypatch.setattr(xla_options, "_rejected", set())
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda self, given: seen.append(given) or compile_(self, given))
    return seen


def test_an_option_that_is_rejected_drops_only_itself_and_is_not_tried_again(folder, tried, monkeypatch, left_out):
    left_out()
    real = xla_options._COMPILER_OPTIONS
    monkeypatch.setattr(xla_options, "_COMPILER_OPTIONS", {"xla_made_up": True} | real)
    assert curve("k * t") == [0, 2, 4, 6] and tried[-1] == real and xla_options._rejected == {"xla_made_up"}
    tried.clear()
    assert curve("k + t") == [2, 3, 4, 5] and tried == [real]


def test_a_real_compile_error_surfaces_and_drops_no_option(folder, tried):
    with pytest.raises(jax.errors.JaxRuntimeError, match="no_such_kernel"):
        applied(lambda x: jax.ffi.ffi_call("no_such_kernel", x)(x), np.ones(2))
    assert not xla_options._rejected


def test_a_function_under_the_name_of_one_of_the_packages_has_no_key():
    assert keys.key_of(is_schedule) != keys.key_of(packed)
    with pytest.raises(keys.UnsafeKeyError):
        keys.key_of(functools.wraps(is_schedule)(lambda value: False))


@pytest.mark.parametrize(
    ("module", "name", "other"),
    [(keys, "_CODE", "edited"), (keys, "_machine", lambda: ("another",)), (keys, "flags_in_force", lambda: "--other")],
)
def test_other_code_machines_and_flags_are_misses(folder, compilations, monkeypatch, module, name, other):
    curve("k * t")
    monkeypatch.setattr(module, name, other)
    assert curve("k * t") == [0, 2, 4, 6] and len(compilations) == 2


def test_nothing_is_kept_once_the_code_on_disk_is_not_what_was_imported(folder, monkeypatch):
    monkeypatch.setattr(keys, "_code", lambda: "upgraded")
    assert curve("k * t") == [0, 2, 4, 6] and not folder.exists()


@pytest.mark.parametrize("formula", ["k * t", lambda k, t: k * t], ids=["text", "function"])
@pytest.mark.parametrize("fault", ["cut short", "no program", "another format"])
def test_a_damaged_entry_is_compiled_again_and_replaced(folder, compilations, fault, formula):
    curve(formula)
    [entry] = folder.iterdir()
    if fault == "cut short":
        entry.write_bytes(entry.read_bytes()[:-100])
    else:
        runtime.program_cache().put(entry.name, b"text" if fault == "no program" else pickle.dumps((b"", None, None)))
    assert curve(formula) == curve(formula) == [0, 2, 4, 6] and len(compilations) == 2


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
