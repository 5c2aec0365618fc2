"""What the labels of groups mean: which are the same, which stand for everyone, and which ages overlap."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from epijax.data.columns import vocabulary
from epijax.data.columns.headers import words
from epijax.data.formats.cells import Coded, coded, combined, count_of
from epijax.data.places import names

_STAGES = {"pediatric": (0, 17), "paediatric": (0, 17), "child": (0, 12), "adult": (20, 60), "elderly": (70, 90)}
_NEAR = 0.02  # a row for all groups may hold a few whose group is unknown


def label_key(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().replace("–", "-").strip(" .")


def labelled(column: pd.Series) -> Coded:
    """Code a column so that labels which differ only in how they were typed are one, under the first spelling."""
    codes, texts = coded(column)
    first: dict[str, int] = {}
    merged = [first.setdefault(label_key(text), index) for index, text in enumerate(texts)]
    if len(first) == len(texts):
        return Coded(codes, texts)
    return Coded(np.searchsorted(list(first.values()), merged)[codes], [texts[index] for index in first.values()])


def says_all(label: str) -> bool:
    """Return whether a label means everyone: "All ages" does, and "All other ages" and "Persons over 65" do not."""
    said = words(label).split()
    is_narrowed = any(
        word.startswith(("other", "otr", "outr", "autre", "sonst")) or not word.isalpha() for word in said
    )
    is_said = bool(said) and (
        said[0] in vocabulary.ALL or not vocabulary.SUM_WORDS.isdisjoint(said) or " ".join(said) in vocabulary.ALL
    )
    return (is_said and not is_narrowed) or bool(re.fullmatch(r"A?0+ ?\+", label))


def is_the_nation(label: str, labels: Sequence[str]) -> bool:
    """Return whether a label is the world among countries, the US among its states or codes, or DE beside DE-BY."""
    if len(label) == 2 and 2 * sum(other.startswith(f"{label}-") for other in labels) >= len(labels):
        return True
    if words(label) in ("world", "global", "national", "nat", "nacional"):
        return True
    return names.key(label) == names.key("US") and not any(map(names.is_a_country, set(labels) - {label, "Georgia"}))


def outweighing(cells: Coded, kept: np.ndarray, slots: np.ndarray, amounts: np.ndarray) -> str | None:
    """Return the label that is never less than two or more others together, if there is one."""
    amounts = np.where(kept, amounts, 0)
    largest = int(np.bincount(cells.codes, amounts).argmax())
    excess = np.bincount(slots, np.where(cells.codes == largest, amounts, -amounts))
    return cells.texts[largest] if len(cells.texts) > 2 and amounts.any() and (excess >= 0).all() else None


def rows_that_sum(cells: Coded, kept: np.ndarray, slots: np.ndarray, amounts: np.ndarray) -> list[int]:
    """Return the labels whose values are the sum of the others' wherever they stand. Such rows share `slots`."""
    rows = pd.DataFrame({"label": cells.codes, "slot": slots, "amount": amounts})[kept]
    by_slot = rows.groupby("slot")["amount"]
    rows = rows.assign(
        misfit=(2 * rows["amount"] - by_slot.transform("sum")).abs(), others=by_slot.transform("size") - 1
    )
    rows = rows[rows["others"] > 0]  # where a label stands alone, it says nothing of the others
    found = rows.groupby("label").agg(amount=("amount", "sum"), misfit=("misfit", "sum"), others=("others", "median"))
    sums = found.index[(found["amount"] > 0) & (found["misfit"] <= _NEAR * found["amount"]) & (found["others"] > 1)]
    ages = ages_in(cells.texts[code] for code in found.index)
    bands = () if overlapping(ages) else [label for label in ages if not label.isdecimal()]
    usual = count_of(combined(slots[kept])) / 2
    # One that is rare could match by chance, unless it takes the place of a row that says it is for all.
    has_total = any(map(says_all, cells.texts))
    sizes = rows["label"].value_counts()
    return [code for code in sums.tolist() if cells.texts[code] not in bands and (has_total or sizes[code] >= usual)]


def overlapping(labels: Iterable[str]) -> tuple[str, str] | None:
    spans = ages_in(labels)
    pairs = combinations(spans, 2)
    return next(((a, b) for a, b in pairs if spans[a][0] < spans[b][1] and spans[b][0] < spans[a][1]), None)


def ages_in(labels: Iterable[str]) -> dict[str, tuple[float, float]]:
    """Return the years that each label spans, if it has numbers."""
    spans: dict[str, tuple[float, float]] = {}
    for label in labels:
        ages = [float(number) for number in re.findall(r"\b[A-Z]?(\d+)", label)]
        if not ages and (span := next((span for word, span in _STAGES.items() if word in label.casefold()), None)):
            spans[label] = span
        if ages and not re.search(r"\d ?(m|d)(o|onths?|eses|ois|ays?)?\b", label, re.IGNORECASE):
            is_under = re.search(r"<|under|menor|moins|unter", label, re.IGNORECASE)
            is_over = re.search(r"[+>≥]|over|older|\b[Ii]nf\b", label)
            spans[label] = (0 if is_under else ages[0], np.inf if is_over else ages[-1])
    return spans
