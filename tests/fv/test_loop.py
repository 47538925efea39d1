"""The plain loop on any matrices, and the faster routes against it."""

import numpy as np
import pytest
from helpers import coarse, dense_run, meshes, passive_ends, problems, schemes
from hypothesis import assume, given
from scipy import sparse

import kvwave_nb as kv
from kvwave_nb.fv import loop, simulation
from kvwave_nb.fv.scheme import Scheme

pytestmark = coarse


def random_matrices(rng, n, pattern):
    """M and K are symmetric and positive. D only has a positive symmetric part."""
    distance = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    kept = {"diagonal": distance == 0, "tridiagonal": distance <= 1, "wide": distance % 3 == 0}
    M, D, K = rng.uniform(-1, 1, (3, n, n)) * kept[pattern] / n
    return np.eye(n) + (M + M.T) / 2, np.eye(n) + D, 4 * np.eye(n) + K + K.T


@pytest.mark.parametrize("theta", [0, 0.5])
@pytest.mark.parametrize("pattern", ["diagonal", "tridiagonal", "wide"])
@pytest.mark.parametrize("n", [1, 2, 9])
def test_any_matrices_against_the_scheme_as_written(n, pattern, theta):
    rng, dt, steps = np.random.default_rng(n), 0.05, 60
    matrices, (u0, v0) = random_matrices(rng, n, pattern), rng.standard_normal((2, n))
    scheme = Scheme(*map(sparse.csr_array, matrices), dt, theta)
    w0 = scheme.first_step("paper", u0, v0, np.zeros(n))
    U, W = loop.march(scheme, u0, w0, np.zeros((steps, n)))
    expected = dense_run(*matrices, u0, v0, dt, steps, theta)
    np.testing.assert_allclose(U, expected[:-1], atol=1e-11)
    np.testing.assert_allclose(U + W, expected[1:], atol=1e-11)


@pytest.mark.parametrize("theta", [0, 0.5])
def test_the_energy_identity_under_a_load(theta):
    rng = np.random.default_rng(0)
    scheme = Scheme(*map(sparse.csr_array, random_matrices(rng, 9, "wide")), 0.05, theta)
    u, w, *loads = rng.standard_normal((42, 9))
    U, W = loop.march(scheme, u, w / 20, np.array(loads))
    work = np.vecdot(loads, (W[1:] + W[:-1]) / 2)
    gained = np.diff(scheme.energy(U, W))
    np.testing.assert_allclose(gained, work - scheme.dissipation(W[:-1], W[1:]), atol=1e-13)


def solved_by(route, problem, **options):
    """A run that may take no other route."""

    def only(self, method):
        yield simulation.Route("step", getattr(self, route))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simulation.Simulation, "routes", only)
        return kv.solve(problem, 2, cells=24, samples=7, snapshots=4, **options)


def assert_like_the_plain_loop(route, problem, **options):
    plain, fast = (solved_by(name, problem, **options) for name in ("plain", route))
    scale = plain.energy.max()
    for name in ("energy", "dissipated", "work"):
        np.testing.assert_allclose(getattr(fast, name), getattr(plain, name), atol=1e-11 * scale)
    for name in ("u", "l2_norm", "h1_norm"):
        np.testing.assert_allclose(getattr(fast, name), getattr(plain, name), atol=1e-10)


@given(problems(), meshes, schemes)
def test_the_compiled_loop(problem, mesh, scheme):
    assert_like_the_plain_loop("step", problem, mesh=mesh, scheme=scheme)


@given(problems(passive_ends, sources=[0]), meshes, schemes)
def test_the_jumps(problem, mesh, scheme):
    assume(not problem.is_floating)
    assert_like_the_plain_loop("jump", problem, mesh=mesh, scheme=scheme)


@pytest.mark.parametrize(("shift", "T"), [(1e9, 0.1), (1, 6)])
def test_a_rigid_shift_does_not_show_in_a_short_run(shift, T):
    """The rounding of U.K.U would swamp the energy: at the first step, or once it has decayed."""

    def energy(u0):
        layer = kv.Layer(1, "1 + (x - 0.5)^2", friction=6)
        problem = kv.Problem([layer], u0, "cos(pi * x)", left="free", right="free")
        return kv.solve(problem, T, cells=40).energy

    np.testing.assert_allclose(energy(shift), energy(0), rtol=1e-5)
