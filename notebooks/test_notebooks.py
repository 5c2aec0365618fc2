from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parent
IN_CI = (
    "1-first-fit.ipynb",
    "2-your-own-model.ipynb",
    "7-in-jax.ipynb",
)  # the guide's test runs the verbs of the others


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.name, marks=[pytest.mark.extended] * (path.name not in IN_CI))
        for path in sorted(FOLDER.glob("*.ipynb"))
    ],
)
def test_it_runs_on_synthetic_data_and_is_stored_without_outputs(name, monkeypatch):
    monkeypatch.setenv("EPIJAX_SYNTHETIC", "1")
    monkeypatch.setenv("EPIJAX_CACHE", str(FOLDER.parent / ".epijax_cache"))
    notebook = nbformat.read(FOLDER / name, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "outputs could hold others' data"
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": FOLDER}}).execute()
    assert "SYNTHETIC" in str(notebook.cells[1].outputs) and notebook.cells[-1].outputs
