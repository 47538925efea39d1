import numpy as np
import pytest
from helpers import rod
from scipy.sparse.linalg import factorized

import kvwave_nb as kv


@pytest.mark.parametrize("cells", [(1500, 700, 2100), (1024, 1025, 1300), (3000, 3, 70)])
@pytest.mark.parametrize("left", [2, "2 + x"])
def test_tiles_of_a_large_mesh(cells, left):
    """Tiles take many steps at a time; a sparse loop takes one."""
    problem = rod(k=(left, 4, 1), delta=0.01, u0="sin(200 * pi * x)", v0=0)
    system, steps = kv.assemble(problem, cells), 203
    dt, M, D, K = 0.9 * system.stability_limit, system.M, system.D, system.K
    run = kv.solve(problem, steps * dt, cells=cells, steps=steps, samples=4, snapshots=2)
    solve = factorized((M + dt / 2 * D).tocsc())
    past = run.u[0]
    u = past - dt**2 / 2 * (K @ past) / M.diagonal()
    for _ in range(steps - 1):
        past, u = u, solve(M @ (2 * u - past) + dt / 2 * (D @ past) - dt**2 * (K @ u))
    np.testing.assert_allclose(run.u[-1], u, atol=1e-10)
    assert run.balance_error < 1e-13


@pytest.mark.parametrize("scheme", ["explicit", "implicit"])
def test_no_subnormal_numbers_ahead_of_a_pulse(scheme):
    problem = rod(u0="(x < 0.1) * sin(10 * pi * x)^2", v0=0)
    u = np.abs(kv.solve(problem, 0.5, cells=6000, scheme=scheme, snapshots=5).u[1:])
    assert u[-1, -100] < 1e-100
    assert u.min() > 1e-150


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"left": "free", "right": kv.Dashpot(0.5)},
        {"source": "(t < 1) * x"},
        {"left": kv.Driven("(t < 1) * sin(pi * t)^2")},
    ],
)
def test_log_energy_far_below_underflow(change):
    """In the end the slope is that of the scheme's slowest mode."""
    problem = rod(widths=(0.1, 2.8, 0.1), **change)
    run = kv.solve(problem, 1e4, cells=(4, 100, 4), steps=400_000, method="step")
    values = kv.scheme_eigenvalues(problem, cells=(4, 100, 4), dt=0.025)
    slowest = values[np.abs(values) > 1e-9].real.max()  # A floating rod can also stand still.
    assert run.energy[-1] == 0
    assert kv.fit_decay(run).rate == pytest.approx(-2 * slowest, rel=1e-4)
    assert run.balance_error < 1e-12


def test_a_source_that_wakes_after_underflow():
    def run(**data):
        problem = kv.Problem([kv.Layer(1, friction=5)], source="(t > 900) * x", **data)
        return kv.solve(problem, 901, cells=20, samples=[899])

    woken, fresh = run(u0="sin(pi * x)"), run()
    assert woken.log_energy[1] < -4000
    np.testing.assert_allclose(woken.u[-1], fresh.u[-1], rtol=1e-12)
