"""A run folder as each format wrote it, on synthetic data. Never regenerate one: add another beside it."""

from pathlib import Path

import pytest

import epijax


@pytest.mark.parametrize("folder", sorted((Path(__file__).parent / "formats").iterdir()), ids=lambda path: path.name)
def test_a_stored_run_opens_repeats_and_can_be_added_to(folder, tmp_path):
    stored = epijax.load(folder)
    assert epijax.fit(folder / "study.toml").cost == pytest.approx(stored.cost, rel=1e-3)
    added = epijax.scenarios(stored, out=tmp_path)
    assert added.tables["scenarios"].final_confirmed[0] == pytest.approx(stored.trajectory.confirmed.iloc[-1], rel=1e-3)
    assert set(stored.tables) < set(epijax.load(tmp_path).tables) and (tmp_path / "report.html").exists()
