import math
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epijax import InputError, Model, integrate
from epijax.data.daily.observed import Observed
from epijax.model.expressions.evaluation import evaluate
from epijax.model.expressions.formula import formula
from epijax.model.expressions.syntax import Call, parse, unparse


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("8 / 4 / 2", 1),
        ("1 - 2 - 3", -4),
        ("-2 ^ 2", -4),
        ("2 ** 3 ^ 2", 512),
        ("2 ^ -1", 0.5),
        ("1 + 1 > 1.5", 1),
        ("max(1, min(5, 3)) * exp(1)", 3 * math.e),
        (".5e1 − 1", 4),
    ],
)
def test_arithmetic_has_the_usual_precedence(text, expected):
    assert evaluate(parse(text), {}, np) == pytest.approx(expected)


trees = st.recursive(
    st.sampled_from(["a", "β", "lambda", 2.0, 1e-7]),
    lambda inner: (
        st.builds(Call, st.sampled_from(["+", "-", "*", "/", "^", "<", "min"]), st.tuples(inner, inner))
        | st.builds(Call, st.sampled_from(["negate", "exp"]), st.tuples(inner))
    ),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(trees)
def test_a_tree_written_out_reads_back_the_same(tree):
    assert parse(unparse(tree)) == tree


@pytest.mark.parametrize("text", ["(S[old])[north]", "S[old] ^ 2", "(S + I)[old]", "min(a, 1e999)"])
def test_labels_and_an_infinite_number_are_written_out_as_they_were_read(text):
    assert unparse(parse(text)) == text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "not allowed"),
        ("a.b", "not allowed"),
        ("a[0]", "not allowed"),
        ("open(a)", "not a function"),
        ("epx(a)", "'exp'"),
        ("beta S", "out of place"),
        ("(a + b", "not closed"),
        ("a +", "missing"),
        ("min(a)", "2 argument"),
        ("negate(a, b)", "1 argument"),
        ("(" * 40 + "a" + ")" * 40, "nested"),
        ("-" * 500 + "a", "nested"),
        ("a+" * 900 + "a", "operations"),
        ("a" * 3000, "characters"),
    ],
)
def test_anything_else_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        formula(text)


def test_lags_are_read_from_the_text():
    [(name, lag)] = formula("sigma * H(t - a - 2 * b)").lags
    assert (name, lag.of, lag.delay({"a": 1, "b": 3})) == ("H(t - a - 2 * b)", "H", 7)


def test_pi_is_a_constant_unless_it_is_given_another_meaning():
    season = {"y": "cos(2 * pi * t / 8)"}
    for parameters, pi in (({}, np.pi), ({"pi": 0.5}, 0.5)):
        found = integrate(Model(parameters=parameters, outputs=season), days=8)["y"]
        np.testing.assert_allclose(found, np.cos(2 * pi * np.arange(9) / 8), atol=1e-6)
    assert Observed(date(2020, 1, 1), {}).number("2 * pi", {}) == 2 * np.pi
