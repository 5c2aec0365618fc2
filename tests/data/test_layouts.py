"""Whatever habits a file has, epijax reads the table that was written into it, or refuses it."""

import pandas as pd
import pytest

from tests.data.layouts import HABITS, Suppressed, generate
from tests.data.verdicts import judge, table_faults

SEEDS = range(150)
# Refusing every file would satisfy the property.
LEAST_SHARE_READ = 0.8


@pytest.fixture(scope="module")
def verdicts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layouts")
    return [judge(seed, folder) for seed in SEEDS]


def fail_with(reports):
    if reports:
        pytest.fail("\n".join([f"{len(reports)} of {len(SEEDS)} layouts:", *reports]), pytrace=False)


def test_a_file_gives_the_known_table_or_a_refusal_with_sound_advice(verdicts):
    fail_with([verdict.describe(verdict.faults) for verdict in verdicts if verdict.faults])


def test_the_ledger_accounts_for_every_row_and_column(verdicts):
    fail_with([verdict.describe(verdict.ledger_faults) for verdict in verdicts if verdict.ledger_faults])


def test_most_files_are_read(verdicts):
    unread = [verdict for verdict in verdicts if verdict.table is None]
    if 1 - len(unread) / len(verdicts) < LEAST_SHARE_READ:
        fail_with([verdict.describe(verdict.faults or verdict.refusal.splitlines()[:1]) for verdict in unread])


def test_every_habit_is_exercised(verdicts):
    assert {habit for verdict in verdicts for habit in verdict.layout.habits} == set(HABITS)


def test_a_seed_gives_one_file():
    assert generate(HABITS.index("text")) == generate(HABITS.index("text"))


def test_the_comparison_notices_a_misreading():
    layout, rows = generate(HABITS.index("suppressed")), []
    for (end, region, age), count in layout.expected.items():
        row = {"start": end - pd.Timedelta(days=layout.days - 1), "end": end, "region": region, "age": age}
        if isinstance(count, Suppressed):
            row |= {"kind": "level", "value": count.count}
            rows += [row | {"series": "least_confirmed"}, row | {"series": "most_confirmed"}]
        else:
            rows.append(row | {"series": "confirmed", "kind": "events", "value": count})
    table = pd.DataFrame(rows)
    assert not table_faults(layout, table, "confirmed")
    levels = table["kind"] == "level"
    for wrong in [
        table.iloc[1:],
        table.assign(value=table["value"] + levels),
        table.assign(value=table["value"] + ~levels),
        table.assign(region="Elsewhere"),
        table.assign(start=table["start"] - pd.Timedelta(days=1)),
        pd.concat([table, table[levels].assign(series="confirmed", kind="events")]),
    ]:
        assert table_faults(layout, wrong, "confirmed")
