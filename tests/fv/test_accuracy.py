"""Runs against closed-form solutions of the continuous problem."""

import numpy as np
import pytest
from helpers import rod

import kvwave_nb as kv

both_meshes = pytest.mark.parametrize("mesh", ["cell", "vertex"])
both_schemes = pytest.mark.parametrize("scheme", ["explicit", "implicit"])


@both_meshes
@both_schemes
def test_standing_wave(mesh, scheme):
    run = kv.solve(
        kv.Problem([kv.Layer(2, 4)], "sin(pi * x)"), 3, cells=800, mesh=mesh, scheme=scheme
    )
    exact = np.outer(np.cos(2 * np.pi * run.snapshot_t), np.sin(np.pi * run.x))
    np.testing.assert_allclose(run.u, exact, atol=3e-4)
    np.testing.assert_allclose(run.energy, 2 * np.pi**2, rtol=1e-4)


@both_meshes
@pytest.mark.parametrize(("k", "rho"), [(4, 1), (1, 9), (2, 0.5)])
def test_reflection_and_transmission(mesh, k, rho):
    def pulse(x):
        return np.exp(-40 * (x - 2) ** 2)

    layers = [kv.Layer(3), kv.Layer(4, k, density=rho)]
    problem = kv.Problem(layers, pulse, lambda x: 80 * (x - 2) * pulse(x))
    run = kv.solve(problem, 2, cells=2500, mesh=mesh)
    impedance, speed, x = np.sqrt(k * rho), np.sqrt(k / rho), run.x
    reflected = (1 - impedance) / (1 + impedance) * pulse(4 - x)
    transmitted = 2 / (1 + impedance) * pulse(1 + (x - 3) / speed)
    np.testing.assert_allclose(run.u[-1], np.where(x < 3, reflected, transmitted), atol=1e-3)


@both_meshes
def test_uniform_friction(mesh):
    run = kv.solve(kv.Problem([kv.Layer(np.pi, friction=0.6)], "sin(x)"), 9, cells=400, mesh=mesh)
    t, omega = run.snapshot_t, np.sqrt(1 - 0.3**2)
    swing = np.exp(-0.3 * t) * (np.cos(omega * t) + 0.3 / omega * np.sin(omega * t))
    np.testing.assert_allclose(run.u, np.outer(swing, np.sin(run.x)), atol=2e-5)


@pytest.mark.parametrize(("mesh", "left_over"), [("cell", 2e-4), ("vertex", 1e-8)])
def test_a_matched_dashpot_lets_the_wave_out(mesh, left_over):
    problem = kv.Problem([kv.Layer(2, 8, density=2)], "exp(-40 * (x - 1)^2)", right=kv.Dashpot(4))
    run = kv.solve(problem, 2, cells=1000, mesh=mesh, samples=[1])
    np.testing.assert_allclose(run.energy / run.energy[0], [1, 0.5, 0], atol=left_over)


PHASES = {
    "fixed": (0, np.pi),
    "free": (np.pi / 2, 1.5 * np.pi),
    "dashpot": (2, 4),
    "driven": (0.4, 3.7),
}


def manufactured(left, right):
    """u = exp(-t) sin(a x + b) on (0, 1), with k = 2 + x, eta = x^2, rho = 1 + x, gamma = x."""
    b = PHASES[left][0]
    a = PHASES[right][1] - b

    def source(x, t):
        u, u_x = np.sin(a * x + b), a * np.cos(a * x + b)
        return np.exp(-t) * (u - (1 - 2 * x) * u_x + (2 + x - x * x) * a * a * u)

    def end(kind, x):
        if kind == "dashpot":
            return kv.Dashpot((2 * x - 1) * 2 * a / np.tan(a * x + b))
        return kv.Driven(f"exp(-t) * {np.sin(a * x + b)}") if kind == "driven" else kind

    layers = [
        kv.Layer(w, "2 + x", lambda x: x * x, density="1 + x", friction="x") for w in (0.4, 0.6)
    ]
    shape = f"sin({a} * x + {b})"
    problem = kv.Problem(
        layers, shape, f"-{shape}", left=end(left, 0), right=end(right, 1), source=source
    )
    return problem, lambda x: np.exp(-1) * np.sin(a * x + b)


@both_meshes
@both_schemes
@pytest.mark.parametrize("kind", PHASES)
@pytest.mark.parametrize("side", [0, 1])
def test_order_on_manufactured_solutions(mesh, scheme, kind, side):
    problem, exact = manufactured(*(kind, "fixed")[:: 1 - 2 * side])
    errors = []
    for n in (8, 16):
        run = kv.solve(problem, 1, cells=(10 * n, 15 * n), steps=50 * n, mesh=mesh, scheme=scheme)
        errors.append(run.system.l2_norm(run.u[-1] - exact(run.x)))
    # On the cell mesh a dashpot acts half a cell from the end.
    order = 1 if (mesh, kind) == ("cell", "dashpot") else 2
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.12)


def test_work_of_a_driven_end():
    """A wave f(t - x) carries the energy integral of f'^2."""
    problem = kv.Problem([kv.Layer(2)], left=kv.Driven("(t < 1) * sin(pi * t)^2"))
    run = kv.solve(problem, 1.5, cells=1000, mesh="vertex")
    assert run.work[-1] == pytest.approx(np.pi**2 / 2, rel=1e-4)


def test_the_meshes_at_t_320():
    cell, vertex = (
        kv.solve(rod(), 320, cells=(20, 10, 20), steps=6400, mesh=mesh).energy[-1]
        for mesh in ("cell", "vertex")
    )
    assert cell == pytest.approx(1.6e-3, rel=0.04)
    assert vertex == pytest.approx(1.25e-4, rel=0.01)
