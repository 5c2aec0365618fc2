"""The judge of generated layouts passes a right reading, and notices each kind of wrong one."""

from dataclasses import replace
from datetime import date

import pandas as pd
import pytest

from tests.data.layouts import WHOLE, Key, Layout, Suppressed
from tests.data.verdicts import advice_faults, ledger_faults, table_faults

FIRST, SECOND = date(2024, 1, 6), date(2024, 1, 13)
LAYOUT = Layout(
    seed=0,
    name="cases.csv",
    expected={Key(FIRST, "Norvale"): 20, Key(SECOND, "Norvale"): Suppressed(7)},
    days=7,
    headers=["date", "cases", "SITES"],
    decoys=["SITES"],
    rows=3,
    idle_rows=1,
)
COUNT = {"start": "2023-12-31", "end": "2024-01-06", "region": "Norvale", "series": "confirmed", "kind": "events"}
COUNT["value"] = 20
LEAST = COUNT | {"start": "2024-01-07", "end": "2024-01-13", "series": "least_confirmed", "kind": "level", "value": 1}
MOST = LEAST | {"series": "most_confirmed", "value": 10}
USED, LEFT_OUT = {"fate": "used", "why": "counts", "count": 2}, {"fate": "left out", "why": "a sum", "count": 1}
DATE, CASES = {"header": "date", "use": "date"}, {"header": "cases", "use": "confirmed"}
SITES = {"header": "SITES", "use": "ignored"}


def kinds(faults):
    return [fault.partition(":")[0] for fault in faults]


@pytest.mark.parametrize(
    ("rows", "found"),
    [
        ([COUNT, LEAST, MOST], []),
        ([COUNT | {"value": 21}, LEAST, MOST], ["wrong count"]),
        ([COUNT, COUNT, LEAST, MOST], ["wrong count"]),
        ([COUNT | {"region": "Sudmere"}, LEAST, MOST], ["missing count", "count that is not in the file"]),
        ([COUNT | {"start": "2024-01-01"}, LEAST, MOST], ["wrong period"]),
        ([COUNT, LEAST, MOST | {"value": 6}], ["wrong range"]),
        ([COUNT, LEAST], ["wrong range"]),
        (
            [COUNT, LEAST, MOST, MOST | {"series": "confirmed", "kind": "events"}],
            ["suppressed count given as a number"],
        ),
        ([COUNT, LEAST, MOST, COUNT | {"series": "sites"}], ["wrong series"]),
    ],
)
def test_a_table_is_compared_with_the_known_one(rows, found):
    assert kinds(table_faults(LAYOUT, pd.DataFrame(rows), "confirmed")) == found


@pytest.mark.parametrize("places", [[], [COUNT, LEAST, MOST]])
@pytest.mark.parametrize(("total", "found"), [(50, []), (100, ["wrong count"])])
def test_a_total_may_have_any_name_but_one_value(places, total, found):
    layout = replace(LAYOUT, whole={Key(FIRST, WHOLE): 50})
    table = pd.DataFrame([*places, COUNT | {"region": "Samlet", "value": total}])
    assert kinds(table_faults(layout, table, "confirmed")) == found


@pytest.mark.parametrize(
    ("rows", "columns", "found"),
    [
        ([USED, LEFT_OUT], [DATE, CASES, SITES], []),
        ([USED, LEFT_OUT, LEFT_OUT], [DATE, CASES, SITES], ["ledger does not add up"]),
        ([USED | {"count": 3}], [DATE, CASES, SITES], ["ledger leaves out too few rows"]),
        ([USED | {"fate": "lost"}, LEFT_OUT], [DATE, CASES, SITES], ["ledger has an odd entry"]),
        ([USED, LEFT_OUT], [DATE, CASES], ["ledger does not list each column once"]),
        ([USED, LEFT_OUT], [DATE, CASES, CASES, SITES], ["ledger does not list each column once"]),
        ([USED, LEFT_OUT], [DATE, CASES, SITES | {"use": "confirmed"}], ["ledger uses a decoy"]),
    ],
)
def test_a_ledger_is_compared_with_the_file(rows, columns, found):
    assert kinds(ledger_faults(LAYOUT, [{"file": "cases.csv", "rows": rows, "columns": columns}])) == found


@pytest.mark.parametrize(
    ("offers", "found"),
    [
        ([("This", "new_confirmed=N")], []),
        ([("If so, this", "total_confirmed=N"), ("If not, this", "new_confirmed=N")], []),
        ([("This", "total_confirmed=N")], ["advice gives wrong count"]),
        ([("If so, this", "total_confirmed=N")], ["no advice gives the table"]),
        ([("If so, this", "new_confirmed=SITES"), ("If not, this", "new_confirmed=N")], ["advice uses a decoy"]),
        ([("This", "new_confirmed=absent")], ["advice is refused"]),
    ],
)
def test_advice_is_followed(tmp_path, monkeypatch, offers, found):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases.csv").write_text("date,N,SITES\n2024-01-06,20,9\n2024-01-13,30,9\n")
    layout = replace(LAYOUT, expected={Key(FIRST, "unnamed"): 20, Key(SECOND, "unnamed"): 30})
    message = "\n".join(f"{lead} reads it:\n  epijax data cases.csv --column {column}" for lead, column in offers)
    assert kinds(advice_faults(layout, message)) == found
