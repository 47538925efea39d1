"""What was released keeps working. Add a folder for each release, and never take from one."""

import inspect
import pickle
from pkgutil import resolve_name

import pytest
from helpers import RELEASES, python, released

import kvwave_nb as kv

NAMES = {release: released(release, "names.json") for release in RELEASES}


@pytest.mark.parametrize(("release", "name"), [(r, n) for r in NAMES for n in NAMES[r]])
def test_names_and_signatures(release, name):
    """Old arguments keep their place, kind and default, and new ones are optional."""
    found, old = resolve_name(name), NAMES[release][name]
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
        "import kvwave_nb as kv\n"
        "assert kv.exact.medium.NotCovered is kv.NotCovered and kv.fv.run.Run is kv.Run\n"
        "from kvwave_nb.storage import load\n"
        "print(kv.solver.solve is kv.solve, load is kv.load, hasattr(kv, 'solvers'))"
    )
    assert python(code) == "True True False"


def test_a_run_pickled_by_the_first_release():
    run = pickle.loads((RELEASES["9d7e22d"] / "run.pickle").read_bytes())
    again = kv.solve(run.problem, run.T, cells=run.cells, samples=3, snapshots=1)
    assert (run.start, run.rows, run.problem.height) == ("paper", None, None)
    assert run.energy == pytest.approx(again.energy, rel=1e-12)
    assert run.system.K.toarray() == pytest.approx(again.system.K.toarray())
    assert kv.trusted_until(run).time == 1


def test_a_membrane_pickled_by_the_second_release():
    run = pickle.loads((RELEASES["3b034ab"] / "run.pickle").read_bytes())
    again = kv.solve(run.problem, run.T, cells=run.cells, rows=run.rows, samples=3, snapshots=1)
    assert run.energy == pytest.approx(again.energy, rel=1e-12)
    assert run.system.K.shape == (32, 32)
    assert run.system.h1_norm(run.u[-1]) == pytest.approx(run.h1_norm[-1])
