"""Whatever habits a file has, epijax reads the table that was written into it, or refuses it."""

import pytest

from tests.data.layouts import HABITS, generate
from tests.data.verdicts import judge

SEEDS = range(150)
# Refusing every file would satisfy the property. About one in eight leaves something open that a flag would settle.
LEAST_SHARE_READ = 0.8


@pytest.fixture(scope="module")
def verdicts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layouts")
    return [judge(seed, folder) for seed in SEEDS]


def fail_with(reports):
    if reports:
        pytest.fail("\n\n".join([f"{len(reports)} of {len(SEEDS)} layouts:", *reports]), pytrace=False)


def test_a_file_gives_the_known_table_or_a_refusal(verdicts):
    fail_with([verdict.describe(verdict.faults) for verdict in verdicts if verdict.faults])


def test_the_commands_in_a_refusal_lead_to_the_known_table(verdicts):
    fail_with([verdict.describe(verdict.advice_faults) for verdict in verdicts if verdict.advice_faults])


def test_the_ledger_accounts_for_every_row_and_column(verdicts):
    fail_with([verdict.describe(verdict.ledger_faults) for verdict in verdicts if verdict.ledger_faults])


def test_most_files_are_read(verdicts):
    unread = [verdict for verdict in verdicts if not verdict.is_read]
    if 1 - len(unread) / len(verdicts) < LEAST_SHARE_READ:
        fail_with([verdict.describe(verdict.faults or verdict.refusal.splitlines()[:1]) for verdict in unread])


def test_the_seeds_cover_every_habit(verdicts):
    assert {habit for verdict in verdicts for habit in verdict.layout.habits} == set(HABITS)


def test_a_seed_gives_one_file():
    assert generate(HABITS.index("text")) == generate(HABITS.index("text"))
