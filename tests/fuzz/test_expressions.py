"""Any text is either an expression with the value that Python's own grammar gives it, or one clear InputError.

It runs for EPIJAX_FUZZ_SECONDS. A failure prints its text, and EPIJAX_FUZZ_SEED repeats a run.
"""

import ast
import os
import random
import re
import time
import traceback
import unicodedata
from collections import Counter
from datetime import date

import numpy as np
import pytest

from epijax import InputError, Model, Parameter
from epijax.data.daily.observed import Observed
from epijax.model.expressions.formula import formula
from epijax.model.expressions.syntax import parse, unparse
from tests.fuzz.timing import TooSlow, time_limit

pytestmark = [pytest.mark.extended, pytest.mark.usefixtures("float64")]

SECONDS = float(os.environ.get("EPIJAX_FUZZ_SECONDS", "20"))
PATIENCE = 5  # seconds of work on one text
VALUES = {"a": 0.7, "b": -2.0, "β": 3.0, "lambda": 0.0, "e5": 11.0}
NUMBERS = ["0", "1", "2", "7", "0.5", ".25", "3.", "007", "1e3", "2E-2", "1e+300", "1e-320"]
ONE = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "sin", "cos", "tanh")} | {
    "negate": np.negative
}
TWO = {"min": np.minimum, "max": np.maximum}
SIGNS = ["+", "-", "*", "/", "^", "**", "<", "<=", ">", ">=", "−"]
GAPS = ["", "", "", " ", " ", "\t", "\n", "\u00a0", "\u200b"]
WORDS = ["t", "S", "I", "N", "pi", "infection", "confirmed", "new_confirmed", "age", "old", "M", "inf", "nan", "1e999"]
CALLS = ["total", "delayed", "wait", "sum", "contact", "above", "below", "smooth", "first", "last", "peak", "mean"]
CALLS += ["S", "I", "infection", "confirmed", "a", *ONE, *TWO]
SCRAPS = [*"()[],.'\"=_#%!\\{}:;\0²٣×é\u0301\ud800😀", "[old]", "[age = 'old']", "[]", "(t - ", "e", "1e", "==", "//"]
SCRAPS += [*SIGNS, *NUMBERS, *WORDS, *CALLS, *GAPS]
ARITHMETIC = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
COMPARISONS = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal}
BY_AGE = {"M": Parameter([[1, 2], [3, 4]], along=("age", "age")), "N": Parameter([40, 60], along="age")}
DATA = Observed(date(2024, 1, 1), {"confirmed": np.array([1.0, 3, np.nan, 8, 13, 21, 30, 31, 40])})


def written(chance, depth, atoms, calls):
    """Return a well-formed expression. `calls` has the numbers of arguments that each may be given."""

    def part():
        return chance.choice(GAPS) + written(chance, depth - 1, atoms, calls) + chance.choice(GAPS)

    match chance.randrange(8) if depth else 0:
        case 0:
            return chance.choice(atoms)
        case 1:
            return f"({part()})"
        case 2:
            return f"-{part()}"
        case 3 | 4:
            name = chance.choice(list(calls))
            return f"{name}({','.join(part() for _ in range(chance.choice(calls[name])))})"
    return part() + chance.choice(SIGNS) + part()


def arithmetic(chance):
    return written(
        chance, chance.randrange(6), [*VALUES, *NUMBERS], dict.fromkeys(ONE, (1,)) | dict.fromkeys(TWO, (2,))
    )


def special(chance):
    atoms = [*VALUES, *NUMBERS, *WORDS, *WORDS, "t - 2", "t - a", "t + 1", "I[old]", "M[old, young]", "(S + I)[old]"]
    return written(chance, chance.randrange(1, 4), atoms, dict.fromkeys(CALLS, (1, 1, 1, 2, 2, 3, 4)))


def damaged(chance):
    text = chance.choice([arithmetic, special])(chance)
    for _ in range(chance.randrange(1, 4)):
        at, scrap = chance.randrange(len(text) + 1), chance.choice([*SCRAPS, chr(chance.randrange(0x3100))])
        text = text[:at] + scrap * chance.randrange(2) + text[at + chance.randrange(3) :]
    return text


def repeated(chance):
    """Return a text near the limits of length, depth and operations."""
    before, after = ("".join(chance.choices(SCRAPS, k=chance.randrange(4))) for _ in range(2))
    if chance.random() < 0.5:
        before, after = chance.choice([("(", ")"), ("-", ""), ("a^", ""), ("", "+a"), ("abs(", ")"), ("I(t-", ")")])
    times = chance.choice([14, 29, 31, 199, 201, 1990 // max(1, len(before + after))])
    return chance.choice(["", "", "I["]) + before * times + chance.choice(["a", "I", "1"]) + after * times


def pythons_value(text):
    """Return what Python's grammar makes of the text, with ^ for a power and each comparison giving 0 or 1."""
    seen = "".join(each for each in text if unicodedata.category(each) != "Cf")
    seen, atoms = " ".join(re.sub("[−‐‑‒–]", "-", seen).split()).replace("^", "**"), []

    def placeholder(atom):
        atoms.append(atom[0])
        return f" x{len(atoms) - 1} "

    def value(node):
        match node:
            case ast.Name(id=name):
                atom = atoms[int(name[1:])]
                return float(atom) if atom[0] in "0123456789." else VALUES.get(atom, 1.5)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -value(operand)
            case ast.BinOp(left=left, op=sign, right=right):
                return ARITHMETIC[type(sign)](value(left), value(right))
            case ast.Compare(left=left, ops=signs, comparators=others):
                result = value(left)
                for sign, other in zip(signs, others, strict=True):
                    result = float(COMPARISONS[type(sign)](result, value(other)))
                return result
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return (ONE | TWO)[atoms[int(name[1:])]](*map(value, arguments))
        raise AssertionError(f"It was accepted, and has {ast.dump(node)}.")

    source = re.sub(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\w+", placeholder, seen)
    return value(ast.parse(source.strip(), mode="eval").body)


def as_a_formula(text):
    found, tree = formula(text), parse(text)
    if found.body == tree and "delayed" not in unparse(tree):  # the others need a model's past
        np.testing.assert_equal(found({name: VALUES.get(name, 1.5) for name in found.names}, np), pythons_value(text))


def written_out(text):
    """Runs are repeated from what `unparse` writes, which is longer, and so may be over a limit."""
    tree = parse(text)
    if len(again := unparse(tree)) < 100:
        try:
            assert parse(again) == tree
        except InputError as error:
            assert "nested" in str(error)


def over_data(text):
    assert DATA.daily(text, VALUES).shape == (9,)


def in_a_model(text, **groups):
    Model(
        compartments=["S", "I"],
        flows={"infection": "S -> I: a * S * I / N", "other": f"I -> S: {text}"},
        initial={"I": 1},
        parameters={**VALUES, "N": 100} | (BY_AGE if groups else {}),
        **groups,
    )


def among_groups(text):
    in_a_model(text, dimensions={"age": ["young", "old"]})


def test_any_text_has_pythons_value_or_one_clear_error():
    seed = int(os.environ.get("EPIJAX_FUZZ_SEED", random.randrange(2**32)))
    chance, end, faults, accepted = random.Random(seed), time.monotonic() + SECONDS, {}, Counter()
    uses = (as_a_formula, written_out, over_data, in_a_model, among_groups)
    while time.monotonic() < end:
        source = chance.choices([arithmetic, special, damaged, repeated], [4, 8, 8, 1])[0]
        text = source(chance)
        for use in uses:
            try:
                with time_limit(PATIENCE), np.errstate(all="ignore"):
                    try:
                        use(text)
                        accepted[use] += 1
                    except InputError as error:
                        assert source is not arithmetic or use not in uses[:3], "Plain arithmetic was refused."
                        assert str(error).endswith((".", "?")), "The message is not whole sentences."
            except (Exception, TooSlow) as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                fault = f"{use.__name__}: {type(error).__name__} in {place.name}, line {place.lineno}"
                faults[fault] = min(faults.get(fault, text), text, key=len)
    assert not faults, f"With the seed {seed}:\n" + "\n".join(f"{fault} for {text!a}" for fault, text in faults.items())
    assert not [use.__name__ for use in uses if not accepted[use]], "These refused everything."
