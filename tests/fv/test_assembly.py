import numpy as np
import pytest
from helpers import coarse, meshes, problems, rod
from hypothesis import given
from scipy import linalg, sparse

import kvwave_nb as kv


def test_cell_mesh_by_hand():
    system = kv.assemble(rod(k=(9, 1, 4), delta=3), (1, 2, 1))  # h = 1, 1/2, 1/2, 1
    a, b = 2 / (1 / 9 + 1 / 2), 2 / (1 / 2 + 1 / 4)
    K = [[18 + a, -a, 0, 0], [-a, a + 2, -2, 0], [0, -2, 2 + b, -b], [0, 0, -b, b + 8]]
    assert all(map(sparse.issparse, (system.M, system.D, system.K)))
    np.testing.assert_allclose(system.K.toarray(), K)
    np.testing.assert_allclose(system.D.toarray(), np.pad([[6, -6], [-6, 6]], 1))
    np.testing.assert_allclose(system.M.toarray(), np.diag([1, 0.5, 0.5, 1]))
    np.testing.assert_allclose(system.x, [0.5, 1.25, 1.75, 2.5])


def test_vertex_mesh_by_hand():
    layers = [kv.Layer(1, 9, density=2), kv.Layer(0.5, 1, 3, friction=4)]
    system = kv.assemble(kv.Problem(layers, right=kv.Dashpot(5)), (1, 1), mesh="vertex")
    np.testing.assert_allclose(system.x, [1, 1.5])
    np.testing.assert_allclose(system.M.toarray(), np.diag([1.25, 0.25]))
    np.testing.assert_allclose(system.K.toarray(), [[11, -2], [-2, 2]])
    np.testing.assert_allclose(system.D.toarray(), [[7, -6], [-6, 12]])


@coarse
def test_initial_data_are_cell_means():
    run = kv.solve(rod(u0="sin(pi * x)", v0=0), 1, cells=(4, 2, 3))
    edges = run.system.grid.edges
    means = -np.diff(np.cos(np.pi * edges)) / np.pi / np.diff(edges)
    np.testing.assert_allclose(run.u[0], means, atol=1e-11)


@given(problems(), meshes)
def test_matrices_and_stability_limit(problem, mesh):
    system = kv.assemble(problem, 23, mesh=mesh)
    M, D, K = (matrix.toarray() for matrix in (system.M, system.D, system.K))
    assert sum(system.grid.cells) == 23
    for matrix in (D, K):
        np.testing.assert_array_equal(matrix, matrix.T)
        assert np.linalg.eigvalsh(matrix).min() > -1e-11
    top = linalg.eigh(K, M, eigvals_only=True)[-1]
    assert system.stability_limit == pytest.approx(2 / np.sqrt(top), rel=1e-12)


def test_a_total_is_shared_by_travel_time():
    assert kv.assemble(rod(k=(1, 4, 0.25)), 70).grid.cells == (20, 10, 40)
    assert kv.assemble(rod(widths=(1, 1e-3, 1)), 20).grid.cells == (9, 2, 9)


@pytest.mark.parametrize(
    ("mesh", "errors"),
    [("cell", [0.134, 0.0679, 0.0341, 0.0171]), ("vertex", [4.97e-4, 1.24e-4, 3.11e-5, 7.76e-6])],
)
def test_error_of_the_first_eigenvalue(mesh, errors):
    for factor, expected in zip((1, 2, 4, 8), errors, strict=True):
        system = kv.assemble(rod(k=(9, 1, 4)), np.multiply(factor, (20, 10, 20)), mesh=mesh)
        m, eye = system.M.diagonal()[:, None], np.eye(len(system.x))
        A = np.block([[0 * eye, eye], [-system.K.toarray() / m, -system.D.toarray() / m]])
        error = np.abs(np.linalg.eigvals(A) - (-0.2941726361 + 2.5128977379j)).min()
        assert error == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("mesh", ["cell", "vertex"])
def test_a_blow_between_two_nodes_keeps_its_momentum(mesh):
    system = kv.assemble(rod(v0="abs(x - 0.53) < 1e-3"), 30, mesh=mesh)
    assert system.mass @ system.initial("v0") == pytest.approx(2e-3)


def test_the_faint_tail_of_a_damper_is_not_refused_as_a_lone_cell():
    """In the last cell before a Gaussian underflows, the link weights have done so already."""
    problem = kv.Problem([kv.Layer(1, viscosity="exp(-((x - 0.5) / 0.01)^2)")])
    assert kv.assemble(problem, 200).viscosity.max() > 100
