"""The reader is given generated files, whole and damaged, for EPIJAX_FUZZ_SECONDS in all.

Each run starts from a fresh seed, which a failure names. EPIJAX_FUZZ_SEED sets it, to try the same files again.
"""

import contextlib
import itertools
import os
import random
import shlex
import time

import pytest

import epijax
from tests.data.layouts import generate
from tests.data.layouts.mutations import mutate
from tests.data.verdicts import crash, judge
from tests.fuzz.timing import TooSlow, time_limit

pytestmark = pytest.mark.extended

SECONDS_A_TEST = float(os.environ.get("EPIJAX_FUZZ_SECONDS", 20)) / 2
FIRST_SEED = int(os.environ.get("EPIJAX_FUZZ_SEED") or random.SystemRandom().randrange(10**9))
SECONDS_A_FILE = 5


def search(attempt):
    """Try seeds until the time is up, and fail with the first report of each kind of fault."""
    deadline, found = time.monotonic() + SECONDS_A_TEST, {}
    for seed in itertools.count(FIRST_SEED):
        for fault, report in attempt(seed):
            found.setdefault(fault.partition(":")[0], []).append((seed, report))
        if time.monotonic() > deadline:
            break
    summary = [f"Seeds {FIRST_SEED} to {seed} gave {len(found)} kinds of fault."]
    for kind, cases in found.items():
        summary.append(f"{kind}, in {len(cases)} files, such as {[seed for seed, _ in cases[:8]]}\n{cases[0][1]}")
    if found:
        pytest.fail("\n\n".join(summary), pytrace=False)


def test_a_file_gives_the_known_table_or_a_refusal_with_sound_advice(tmp_path):
    def attempt(seed):
        try:
            with time_limit(SECONDS_A_FILE):
                verdict = judge(seed, tmp_path)
        except TooSlow as error:
            return [(crash(error), f"Seed {seed}: {crash(error)}")]
        return [(fault, verdict.describe([fault])) for fault in verdict.all_faults]

    search(attempt)


def test_a_damaged_file_gives_a_table_or_a_refusal_in_good_time(tmp_path):
    def attempt(seed):
        layout = generate(seed)
        name, content, damage = mutate(layout, random.Random(f"damage {seed}"))
        (path := tmp_path / f"{seed}" / name).parent.mkdir()
        path.write_bytes(content)
        try:
            with time_limit(SECONDS_A_FILE), contextlib.suppress(epijax.InputError):
                epijax.read(path, long=True, **layout.options)
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # a panic in a Rust library is no Exception either
            command = shlex.join(["epijax", "data", str(path), *layout.flags(), "--long"])
            return [(crash(error), f"Seed {seed}, with damage to {', '.join(damage)}: {crash(error)}\n  {command}")]
        path.unlink()
        path.parent.rmdir()
        return []

    search(attempt)
