"""The notebooks as files and under papermill. `make test` also runs each one through nbval."""

import json
import subprocess
import sys

import nbformat
import papermill
import pytest
from helpers import ROOT

from kvwave_nb import paper
from kvwave_nb.notebook import catalogue, parameters

NOTEBOOKS = catalogue.notebooks()
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def printed(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return "".join(output.get("text", "") for output in outputs)


@each_notebook
def test_stored_form(path):
    notebook, text = nbformat.read(path, 4), path.read_text(encoding="utf-8")
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert path.stat().st_size < 500_000
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert "image/png" in text
    assert printed(notebook)
    assert not any(word in text for word in ("NBVAL_", "nbval-", '"stderr"', "site-packages"))
    assert path.name in (ROOT / "notebooks/00_method.ipynb").read_text() or path == NOTEBOOKS[0]


@each_notebook
def test_papermill_sees_every_parameter(path):
    defaults = catalogue.defaults(path)
    assert set(papermill.inspect_notebook(path)) == set(defaults) <= set(parameters.READERS)
    assert defaults["output_dir"] is None
    assert ... not in defaults.values()


@each_notebook
def test_the_committed_figures_have_the_default_parameters(path):
    entry = json.loads((ROOT / "figures/results.json").read_text())[path.stem]
    defaults = parameters.read(catalogue.defaults(path))
    assert parameters.read(entry["parameters"]) | {"output_dir": None} == defaults
    for stem in entry["figures"]:
        assert all((ROOT / f"figures/{stem}.{kind}").exists() for kind in ("png", "pdf", "csv"))


def test_notebooks_2_to_7_are_the_papers_cases():
    cases = [paper.Setup.of(catalogue.defaults(path)).case for path in NOTEBOOKS[2:8]]
    assert cases == list(paper.CASES.values())


def test_plain_papermill_with_untidy_parameters(tmp_path):
    """Case 2, asked of the notebook for case 4. With no output_dir it writes nothing."""
    untidy = {
        "c3_sq": "2.5e-1",
        "T": "1e4",
        "steps": "4e5",
        "cells": "[20,10,20]",
        "scheme": "Explicit",
    }
    options = [word for pair in untidy.items() for word in ("-p", *pair)]
    command = [sys.executable, "-m", "papermill", NOTEBOOKS[6], "out.ipynb", *options]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert printed(nbformat.read(tmp_path / "out.ipynb", 4)) == printed(
        nbformat.read(NOTEBOOKS[4], 4)
    )
    assert [path.name for path in tmp_path.iterdir()] == ["out.ipynb"]


@pytest.mark.parametrize(
    ("number", "changes"),
    [
        (2, {"delta": 0, "T": 50, "scheme": "implicit", "steps": 40, "cells": 30}),
        (7, {"u0": "x * (L - x)^2", "L": 4, "T": 0.5}),
        (10, {"map_points": 2, "T": 3, "cells": 30}),
    ],
)
def test_other_parameters(number, changes, tmp_path):
    changes = changes | {"output_dir": str(tmp_path)}
    result = papermill.execute_notebook(NOTEBOOKS[number], None, changes, progress_bar=False)
    assert ("nothing to compare" in printed(result)) == (number < 8)
    assert (tmp_path / f"{NOTEBOOKS[number].stem}.pdf").exists()


def test_nbval_fails_on_a_wrong_number(tmp_path):
    text = NOTEBOOKS[1].read_text(encoding="utf-8")
    assert "E(T) = 6.356191477" in text
    wrong = text.replace("E(T) = 6.356191477", "E(T) = 6.356191478")
    (tmp_path / "wrong.ipynb").write_text(wrong, encoding="utf-8")
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "wrong.ipynb"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "1 failed, 3 passed" in done.stdout
    assert "6.356191478" in done.stdout
