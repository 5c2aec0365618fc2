"""The compile cache, a back end without float64, and GPU memory. The accelerators are mocks."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import epijax

PROGRAMS = """
import jax, epijax
epijax.prepare()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
hits = []
jax.monitoring.register_event_listener(lambda event, **_: event.endswith("cache_hits") and hits.append(event))
for power in {powers}:
    assert jax.jit(lambda x: x**power)(2.0) == 2**power
print(len(hits))
"""

# Each model has a Python function in it. It prints how many were compiled.
MODELS = """
import jax, numpy, epijax
compiled = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: compiled.append("backend_compile" in name))
for power in {powers}:
    found = epijax.integrate(epijax.Model(outputs={{"y": lambda t: t**power}}), days=2)
    assert numpy.asarray(found["y"])[2] == 2**power
print(sum(compiled))
"""

# Device 0 plays the accelerator, and device 1 the CPU.
WITHOUT_FLOAT64 = """
import json, jax, epijax
epijax.prepare()
accelerator, cpu = jax.local_devices()
jax.default_backend = lambda: "METAL"
jax.local_devices = lambda backend=None: [cpu] if backend == "cpu" else [accelerator]
from epijax.execute.compiling.runtime import computing
from epijax.execute.layout import batching

def place(_):
    array = jax.numpy.zeros(1)
    return [array.device == cpu, str(array.dtype), batching.on_cpu()]

with computing(), batching.using_workers(2):
    places = [place(0), *batching.in_parallel(place, range(3))]
print(json.dumps([places, place(0)[:2], epijax.devices()]))
"""

# What the environment says when JAX first starts a back end, which is when XLA reads it.
AT_THE_START = """
import os, sys
from jax._src import xla_bridge

def backends():
    print(os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE"), flush=True)
    os._exit(0)

xla_bridge.backends = backends
"""
INPUTS = Path(__file__).parents[1] / "formats/1/inputs"


def programs(*powers):
    return PROGRAMS.format(powers=powers)


@pytest.mark.long
def test_a_damaged_program_is_replaced_without_a_word(python, tmp_path):
    code = MODELS.format(powers=(2, 3, 4))
    python(code)
    cut, emptied, changed = (tmp_path / "compiled").iterdir()
    cut.write_bytes(cut.read_bytes()[:100])
    emptied.write_bytes(b"")
    changed.write_bytes(changed.read_bytes()[:-20] + bytes(20))
    assert [python(code), python(code)] == ["3", "0"]


@pytest.mark.long
def test_prepare_turns_on_jaxs_cache_for_the_users_code_and_trims_it(python, tmp_path):
    first_hits, second_hits = (int(python(programs(2, 3, 4))) for _ in range(2))
    assert first_hits == 0 and second_hits >= 3
    python(programs(), EPIJAX_CACHE_MB="0.003")
    sizes = [path.stat().st_size for path in (tmp_path / "compiled").iterdir()]
    assert len(sizes) < 3 and sum(sizes) <= 3000


@pytest.mark.long
def test_the_compile_cache_keeps_to_its_limit(python, tmp_path):
    (folder := tmp_path / "compiled").mkdir()
    (folder / "left-by-an-earlier-release-cache").write_bytes(bytes(50_000))
    python(MODELS.format(powers=range(2, 22)), EPIJAX_CACHE_MB="0.03")
    sizes = [path.stat().st_size for path in folder.iterdir()]
    assert 0 < len(sizes) < 20 and sum(sizes) <= 30_000


@pytest.mark.long
def test_a_cache_of_the_users_is_left_alone(python, tmp_path):
    (own := tmp_path / "own").mkdir()
    (own / "kept").write_bytes(bytes(50_000))
    python(programs(2), JAX_COMPILATION_CACHE_DIR=str(own), EPIJAX_CACHE_MB="0")
    assert (own / "kept").exists() and list(own.glob("jit__lambda*-cache")) and not (tmp_path / "compiled").exists()


def test_the_users_threshold_stays_and_a_bad_limit_is_explained(python):
    code = """
import os, jax, epijax
try:
    epijax.prepare()
except epijax.InputError as error:
    print(error)
del os.environ["EPIJAX_CACHE_MB"]
epijax.prepare()
print(jax.config.jax_persistent_cache_min_compile_time_secs)
"""
    assert python(code, EPIJAX_CACHE_MB="2 GB").splitlines() == [
        "EPIJAX_CACHE_MB is '2 GB'. Give a number of megabytes, such as 500, or unset it.",
        "0.0",
    ]


def test_the_least_recently_used_entry_goes_first(tmp_path):
    from epijax.execute.compiling.cache import Cache

    cache = Cache(tmp_path, 350)
    for age, key in enumerate("abc"):
        cache.put(key, bytes(100))
        os.utime(tmp_path / key, (age, age))
    assert cache.get("a") == bytes(100)
    cache.put("d", bytes(100))
    cache.put("too large", bytes(400))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "c", "d"]


def test_writers_that_share_a_folder_see_whole_entries_or_none(tmp_path):
    from epijax.execute.compiling.cache import Cache

    def work(writer):
        cache = Cache(tmp_path, 50_000)
        for turn in range(100):
            cache.put(str(key := (writer + turn) % 9), bytes([key]) * 10_000)
            assert cache.get(str(turn % 9)) in (None, bytes([turn % 9]) * 10_000)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 50_000


def test_a_cache_that_cannot_be_written_only_misses(tmp_path):
    from epijax.execute.compiling.cache import Cache

    (tmp_path / "file").touch()
    cache = Cache(tmp_path / "file/below", 1000)
    cache.put("a", b"value")
    assert cache.get("a") is None


@pytest.mark.long
def test_without_float64_every_thread_computes_on_the_cpu(python):
    places, afterwards, devices = json.loads(python(WITHOUT_FLOAT64, JAX_NUM_CPU_DEVICES="2"))
    assert places == [[True, "float64", True]] * 4 and afterwards == [False, "float32"]
    assert (devices["backend"], devices["devices"], devices["precision"]) == ("cpu", ["cpu 1"], "float64")


@pytest.fixture
def default_backend(monkeypatch):
    import jax

    real = jax.local_devices

    def pretend(name, has_cpu=True):
        def local_devices(backend=None):
            if backend == "cpu" and not has_cpu:
                raise RuntimeError("Unknown backend cpu")
            return real(backend="cpu")

        monkeypatch.setattr(jax, "default_backend", lambda: name)
        monkeypatch.setattr(jax, "local_devices", local_devices)

    return pretend


@pytest.mark.long
@pytest.mark.parametrize("name", ["METAL", "tpu"])
def test_falling_back_is_noted(default_backend, cli, name):
    default_backend(name)
    note = f"JAX's {name} back end lacks float64, which epijax needs, so the CPU is used."
    assert note in cli("devices")[1]
    assert note in epijax.simulate(INPUTS / "study.toml", population=1e6).summary["notes"]


def test_any_other_back_end_is_tried(default_backend, monkeypatch):
    import jax

    default_backend("gpu")
    found = epijax.devices()
    assert found["backend"] == "gpu" and "notes" not in found
    default_backend("rounding")
    monkeypatch.setattr(jax, "device_put", lambda value, device: jax.numpy.float32(value))
    assert epijax.devices()["backend"] == "cpu"


def test_with_neither_float64_nor_a_cpu_the_remedy_is_told(default_backend):
    default_backend("tpu", has_cpu=False)
    with pytest.raises(epijax.InputError, match="Set JAX_PLATFORMS=tpu,cpu"):
        epijax.devices()


@pytest.mark.parametrize(("chosen", "seen"), [({}, "false"), ({"XLA_PYTHON_CLIENT_PREALLOCATE": "true"}, "true")])
@pytest.mark.long
def test_a_client_reserves_no_gpu_memory_unless_the_user_chose_to(python, chosen, seen):
    code = f"import epijax; epijax.batch({str(INPUTS / 'study.toml')!r}, data={str(INPUTS / 'cases.csv')!r})"
    assert python(AT_THE_START + code, **chosen) == seen


@pytest.mark.long
def test_a_worker_reserves_no_gpu_memory(python, tmp_path, float64):
    """A worker unpacks its task before it runs any of it, and that must not start a back end."""
    import cloudpickle

    from epijax.api.opening import open_study
    from epijax.estimation.batch.plan import plan
    from epijax.execute.regions.chunks import rows_for
    from epijax.study.files.options import Options
    from epijax.study.setup import Method

    planned = plan(
        open_study("sipherd", Options()), epijax.read(INPUTS / "cases.csv", region="Synthetic-A"), Method.LEAST_SQUARES
    )
    (tmp_path / "task").write_bytes(cloudpickle.dumps((rows_for, next(planned.chunks(1)))))
    assert python(AT_THE_START + "import pickle; work, chunk = pickle.load(open('task', 'rb')); work(chunk)") == "false"
