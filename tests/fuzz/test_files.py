"""Generated files, whole and damaged, for EPIJAX_FUZZ_SECONDS each, from the seed EPIJAX_FUZZ_SEED on."""

import contextlib
import itertools
import os
import random
import signal
import time

import pytest

import epijax
from tests.data.layouts import generate
from tests.data.layouts.mutations import mutate
from tests.data.verdicts import crash, judge

pytestmark = pytest.mark.extended

SECONDS = float(os.environ.get("EPIJAX_FUZZ_SECONDS", 60))
FIRST_SEED = int(os.environ.get("EPIJAX_FUZZ_SEED", 1000))
SECONDS_A_FILE = 5


class TooSlow(BaseException):
    """It is no Exception, so that the reader cannot catch it."""


@contextlib.contextmanager
def time_limit(seconds):
    """Interrupt work that takes more processor time than this, which a busy machine does not add to."""

    def interrupt(*_):
        raise TooSlow(f"over {seconds} seconds")

    before = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def search(attempt):
    """Try seeds until the time is up, and fail with the first report of each kind of fault."""
    deadline, found = time.monotonic() + SECONDS, {}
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
        verdict = judge(seed, tmp_path)
        return [(fault, verdict.describe([fault])) for fault in verdict.faults + verdict.ledger_faults]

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
        except (Exception, TooSlow) as error:
            return [(crash(error), f"Seed {seed}, damage to {damage}: {crash(error)}\n  {path}, {layout.options}")]
        path.unlink()
        path.parent.rmdir()
        return []

    search(attempt)
