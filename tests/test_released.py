"""What was released keeps working. Add to released/names.json, but never take from it."""

import inspect
import json
import pickle
from pkgutil import resolve_name

import pytest
from helpers import ROOT, python

import kvwave_nb as kv

RELEASED = json.loads((ROOT / "tests/data/released/names.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_names_and_signatures(name):
    """Old arguments keep their place, kind and default, and new ones are optional."""
    found, old = resolve_name(name), RELEASED[name]
    if old is None:
        return
    new = [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(found).parameters.values()
    ]
    placed = [p for p in old if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert new[: len(placed)] == placed
    assert [p for p in old if p not in new] == []
    assert [p for p in new if p not in old and p[2] == "required"] == []


def test_old_paths_lead_to_the_same_objects():
    assert pickle.loads(b"ckvwave_nb.problem\nLayer\n.") is kv.Layer
    code = (
        "import kvwave_nb as kv, kvwave_nb.exact.medium\n"
        "from kvwave_nb.storage import load\n"
        "print(kv.solver.solve is kv.solve, load is kv.load, hasattr(kv, 'solvers'))"
    )
    assert python(code) == "True True False"


def test_a_run_pickled_by_the_first_release():
    run = pickle.loads((ROOT / "tests/data/released/run.pickle").read_bytes())
    again = kv.solve(run.problem, run.T, cells=run.cells, samples=3, snapshots=1)
    assert (run.start, run.rows, run.problem.height) == ("paper", None, None)
    assert run.energy == pytest.approx(again.energy, rel=1e-12)
    assert run.system.K.toarray() == pytest.approx(again.system.K.toarray())
    assert kv.trusted_until(run).time == 1
