"""Studies with the characters that web pages, word processors and chats put in."""

import pytest

from epijax import InputError
from epijax.model.expressions.syntax import parse
from epijax.model.model import ends_and_rate
from epijax.study.files.file import read_study

STUDY = """title = "Measles in a school"
days = 60

[model]  # it's "SIR"
compartments = ["S", "I", "R"]
flows = { infection = "S -> I: beta * S * I / N", recovery = 'I -> R: gamma * I' }

[data]
population = 4000
start = 2026-01-04

[parameters]
beta = { value = 0.5, bounds = [-1, 3e-0], about = "a child's contacts a day" }
gamma = 0.25
"""
SPACES, UNSEEN = "\u00a0\u202f\u2009\u2003\u3000", "\u200b\u200d\u2060\ufeff\u00ad\u200e"


@pytest.fixture
def read(tmp_path):
    def spec_of(text):
        (path := tmp_path / "mine.toml").write_text(text, encoding="utf-8")
        return read_study(path).spec

    return spec_of


@pytest.mark.parametrize(
    "changes",
    [
        *({" = ": f"{space}={space} ", ", ": f",{space}", "\n": f"{space}\n"} for space in SPACES),
        *({"\n": f"{mark}\n{mark}", "4000": f"40{mark}00"} for mark in UNSEEN),
        {"[-1, 3e-0]": "[−1, 3e–0]", "2026-01-04": "2026‑01‑04"},
        {'= "': "= “", '"\n': "”\n", '" }': "” }", '["S", "I", "R"]': "[“S”, „I“, ”R”]", "= 'I": "= ‘I", "I' ": "I’ "},
        {'school"': "school”"},
        {"title": "```toml\ntitle", "0.25\n": "0.25\n```"},
    ],
    ids=ascii,
)
def test_look_alikes_outside_strings_are_read_as_meant(read, changes):
    text = STUDY
    for typed, pasted in changes.items():
        assert typed in text
        text = text.replace(typed, pasted)
    assert read(text) == read(STUDY)


@pytest.mark.parametrize("quotes", ['""', "''", "“”", "‘’", ['"""\n', '"""'], ["'''", "'''"]])
def test_a_title_stays_as_typed(read, quotes):
    title = "Côte d’Ivoire\u00a0: “measles” at 0–4, −5\u202f% #2 👩\u200d⚕"
    assert read(STUDY.replace(' "Measles in a school"', "\u00a0" + title.join(quotes))).title == title


@pytest.mark.parametrize("odd", SPACES + UNSEEN, ids=ascii)
def test_formulas_and_flows_are_read_as_meant_and_their_labels_as_typed(odd):
    assert parse(f"{odd}beta{odd}*{odd}(1{odd}–{odd}2e−3){odd}") == parse("beta * (1 - 2e-3)")
    source, target, rate = ends_and_rate("aging", f"{odd}S{odd}[0–4]{odd}−>{odd}I{odd}:{odd}S[0–4,\u00a05\u00a0up]")
    assert (source.replace(" ", ""), target, parse(rate).options) == ("S[0–4]", "I", ("0–4", "5\u00a0up"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("gamma ＝ 0.25", "U.FF1D fullwidth equals sign.*Retype it"),
        ("γ = 0.25", "greek small letter gamma.*straight quotes"),
        ("gamma = “0.25", "left double quotation mark.*straight quotes"),
        ("gamma = 1\u202f000", "thousands no space"),
        ('gamma = { value = 1, fixed = true, smooth = "7" }', "without quotes"),
    ],
)
def test_what_cannot_be_read_is_named_with_its_line(read, line, message):
    with pytest.raises(InputError, match=f"(?s)line 14.*{message}"):
        read(STUDY.replace("days = ", "days =\u00a0").replace("gamma = 0.25", line))


def test_an_empty_study_is_called_so(read):
    with pytest.raises(InputError, match="is empty"):
        read("\ufeff\n")
