import numpy as np
import pytest
from helpers import rod

import kvwave_nb as kv


def test_the_time_is_where_the_run_leaves_the_exact_energy():
    run = kv.solve(rod(), 50, cells=(20, 10, 20), samples=201)
    trust = kv.trusted_until(run, 0.05)
    error = np.abs(run.energy / kv.exact_energy(rod(), run.t + run.dt / 2) - 1)
    assert trust.reference == "exact"
    assert 0 < float(trust) == run.t[np.argmax(error > 0.05) - 1] < 50


def test_a_good_run_is_trusted_to_the_end_and_a_bad_one_not_at_all():
    assert kv.trusted_until(kv.solve(rod(), 20, cells=200, mesh="vertex"), 0.01).time == 20
    assert kv.trusted_until(kv.solve(rod(), 20, cells=6), 1e-3).time == 0


def test_refined_runs_tell_much_the_same():
    """The same rod, written so that the exact tools refuse it."""
    exact, refined = (
        kv.trusted_until(kv.solve(rod(delta=delta), 100, cells=(20, 10, 20)))
        for delta in (1, "1 + 0 * x")
    )
    assert refined.reference == "refined"
    assert "variable" in refined.reason
    assert "refined runs" in repr(refined)
    assert refined.time == pytest.approx(exact.time, rel=0.15)


def test_a_driven_rod_that_starts_from_rest():
    problem = rod(u0=0, v0=0, left=kv.Driven("sin(t)^4"))
    assert kv.trusted_until(kv.solve(problem, 5, cells=300, mesh="vertex"), 0.01).time == 5
