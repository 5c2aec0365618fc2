"""Progress and the time left, on a clock that the test moves."""

import io
import re
import sys

import jax
import pytest

from epijax._progress import listening, step, tell
from epijax.cli import pace
from epijax.cli.display import progress


@pytest.fixture
def wait(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(pace, "monotonic", lambda: now[0])
    return lambda seconds: now.append(now.pop() + seconds)


def test_the_time_left_leaves_out_the_start_and_any_compiling(wait):
    found = pace.Pace(100)
    wait(50)
    found.advance(1)
    assert found.seconds_left is None and str(found) == "1%"
    for index in range(9):
        wait(2)
        if index == 4:
            jax.jit(lambda x: x + 1)(1.0)
            wait(70)
        found.advance(1)
    assert found.seconds_left == pytest.approx(180) and str(found) == "10%, about 3 min left"


def test_a_log_has_few_lines_for_an_hour_and_none_for_a_moment(wait, capsys):
    with listening(progress):
        for name, seconds in (("Quick", 0.002), ("Slow", 1)):
            with step(name, 3600) as advance:
                for _ in range(3600):
                    wait(seconds)
                    advance(1)
        tell("It is 3")
    quick, slow, *lines, news = capsys.readouterr().err.splitlines()
    assert (quick, slow, news) == ("Quick...", "Slow...", "It is 3.") and 5 < len(lines) < 25
    assert lines[0] == "  0%, about 60 min left" and all(re.fullmatch(r"  \d+%, about .* left", x) for x in lines)


def test_a_terminal_shows_the_time_left_of_a_step_within_another(wait, monkeypatch):
    from epijax.cli import display

    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    with listening(progress), step("Outer"), step("Inner", 10) as advance:
        for _ in range(4):
            wait(5)
            advance(1)
        display._bar.get().refresh()
    assert re.search(r"Inner.*40%, about 30 s left", screen.getvalue())
