"""The paper's tables and claims. The notebooks, which this also runs, draw its figures."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from jaxwf import paper
from jaxwf.paper.printed import TABLES


def test_every_printed_cell_is_a_scenario(seasonal):
    counts = {number: len([seasonal.replace(cell.changes) for cell in cells()]) for number, cells in TABLES.items()}
    assert counts == {2: 12, 3: 75, 4: 54, 5: 10, 6: 24}


def test_table_2():
    cells = paper.table(2).query("column != 'Normal[0.15]'")
    for name in "inventory", "percent_temporary":
        assert (cells[f"printed_{name}"] - cells[f"computed_{name}"]).abs().max() < 0.1


def test_table_3_and_the_claims():
    cells = paper.table(3)
    assert cells["equal"].sum() >= 73
    assert 0 <= cells["regret"].min() <= cells["regret"].max() < 2e-4
    assert paper.claims(cells)["holds"].all()


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks_run_and_hold_their_pictures(path, tmp_path, monkeypatch):
    def pictures(notebook):
        return sum(
            "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
        )

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    stored = pictures(notebook)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(notebook) == stored > 0
