import csv
import json
import subprocess
import sys

import nbformat
import pytest
from helpers import ROOT

from kvwave_nb import cli
from kvwave_nb.notebook import catalogue, runner


def kvwave(*arguments, cwd):
    command = [sys.executable, "-m", "kvwave_nb.cli", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_figures_twice_and_then_changed(tmp_path):
    assert kvwave("figures", "04", cwd=tmp_path).returncode == 0
    first = contents(tmp_path / "figures")
    stems = ["04_unequal_case2", "04_unequal_case2_exact"]
    assert set(first) == {f"{s}.{x}" for s in stems for x in ("png", "pdf", "csv")} | {
        "results.json"
    }
    entry = json.loads(first["results.json"])["04_unequal_case2"]
    assert entry["results"]["rates"]["this run (explicit)"]["alpha"] == pytest.approx(
        4.4608, abs=1e-4
    )
    assert (entry["parameters"]["c3_sq"], "numba" in entry["versions"]) == (0.25, True)
    rows = list(csv.DictReader(first["04_unequal_case2.csv"].decode().splitlines()))
    assert {row["panel"] for row in rows} == set("abcde")
    assert float(rows[0]["y"]) == pytest.approx(1.874079944)

    # Values that only look different are no change.
    same = ["-p", "T", "1e4", "-p", "cells", "20,10,20", "-p", "v0", "-4/L^2 * x * (L - x)"]
    (tmp_path / "figures/04_unequal_case2.png").unlink()
    assert kvwave("figures", "unequal_case2", *same, cwd=tmp_path).returncode == 0
    assert contents(tmp_path / "figures") == first

    (tmp_path / "p.yaml").write_text("T: 5\ndelta: 1e-1\ncells: [8, 8, 8]", encoding="utf-16")
    assert (
        kvwave("figures", "4", "0", "-f", "p.yaml", "-p", "T", "30", cwd=tmp_path).returncode == 0
    )
    assert contents(tmp_path / "figures") == first
    custom = json.loads((tmp_path / "figures-custom/results.json").read_text())
    assert [(e["parameters"]["T"], e["parameters"]["delta"]) for e in custom.values()] == [
        (30, 0.1)
    ] * 2
    assert "paper" not in custom["04_unequal_case2"]["results"]["rates"]


def own_notebook(path, *sources):
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    cells[0].metadata["tags"] = ["parameters"]
    spec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": spec}), path)


def test_a_failure_stops_the_rest_and_leaves_earlier_files(tmp_path):
    own_notebook(
        tmp_path / "mine.ipynb",
        "size = 1\noutput_dir = None",
        "from kvwave_nb.notebook import Page\nPage('mine', globals()).record(inverse=1 / size)",
        "assert size < 10, 'too large'",
    )
    own_notebook(tmp_path / "endless.ipynb", "output_dir = None", "import time\ntime.sleep(600)")
    assert (
        kvwave("figures", "mine.ipynb", "--out", "out", "-p", "size", "4", cwd=tmp_path).returncode
        == 0
    )
    before = contents(tmp_path / "out")
    assert json.loads(before["results.json"])["mine"]["results"] == {"inverse": 0.25}
    names = ["endless.ipynb", "mine.ipynb"]
    done = kvwave("figures", *names, "--out", "out", "-p", "size", "1e2", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (1, "kvwave: error: mine: AssertionError: too large\n")
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("02 -p detla 2", "did you mean 'delta'?"),
        ("02 -p t 2", "did you mean 'T'?"),
        ("equal_sped", "did you mean '02_equal_speed'?"),
        ("02 -p delta -1e-3", "cannot be negative"),
        ("02 -p delta 0,5", "decimal comma"),
        ("02 -p alpha 2.5", "less than beta"),
        ("02 -p u0 1/(x-x)", "not finite"),
        ("03 -p steps 4e5", "at least 599539 steps"),
        ("02 -p delta 2 --out figures", "kept for the unchanged figures"),
        ("02 -f missing.yaml", "missing.yaml"),
    ],
)
def test_refused_before_any_work(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["figures", *arguments.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_the_committed_figures_are_guarded_from_anywhere(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "_publish", lambda *_: pytest.fail("it would have written"))
    assert (
        cli.main(["figures", "02", "-p", "T", "9", "-p", "output_dir", str(ROOT / "figures")]) == 1
    )
    assert "kept for the unchanged" in capsys.readouterr().err


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "00_method.ipynb").write_text("mine")
    assert cli.main(["init", str(tmp_path)]) == 0
    expected = {path.name: path.read_bytes() for path in catalogue.notebooks()}
    assert contents(tmp_path) == expected | {"00_method.ipynb": b"mine"}
