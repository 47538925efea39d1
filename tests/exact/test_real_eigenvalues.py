"""The real eigenvalues, the default range, and what `eigenvalues` says that it leaves out."""

import numpy as np
import pytest
from helpers import omissions
from known_laws import dense_eigenvalues

import kvwave_nb as kv
from kvwave_nb import Layer, Problem


def real_roots(b, c):
    """Of z^2 + b z + c, the slowest first."""
    b, c = (np.broadcast_to(v, np.shape(b + c))[b * b >= 4 * c] for v in (b, c))
    fast = -(b + np.sqrt(b * b - 4 * c)) / 2
    return np.sort(np.append(fast, c / fast))[::-1]


WAVENUMBERS = np.pi * np.arange(1, 2000)


@pytest.mark.parametrize("friction", [20, "20", "20 + 1e-10 * x"])
def test_an_overdamped_string(friction):
    problem = Problem([Layer(1, friction=friction)])
    z = kv.eigenvalues(problem)
    np.testing.assert_allclose(z[z.imag == 0], real_roots(20, WAVENUMBERS**2), rtol=1e-8)
    assert z[0] == z.real.max() == pytest.approx(-0.5063, abs=1e-4)
    x = np.linspace(0, 1, 7)
    np.testing.assert_allclose(kv.mode_shape(problem, -0.5063, x), np.sin(np.pi * x), atol=1e-5)
    assert kv.eigenvalues(problem, 50, min_frequency=1).imag.min() > 1


def test_critical_damping_gives_a_double_eigenvalue():
    z = kv.eigenvalues(Problem([Layer(1, friction=2 * np.pi)]), 6)
    np.testing.assert_allclose(z, np.pi * np.array([-1, -1, -1 + 3**0.5 * 1j]), rtol=1e-6)


@pytest.mark.parametrize(("eta", "gamma"), [(1, 5), (0, 1e4)])
def test_a_long_list_is_cut_off_and_complete(eta, gamma):
    with pytest.warns(UserWarning, match="real eigenvalues with a damping above .* left out"):
        z = kv.eigenvalues(Problem([Layer(1, viscosity=eta, friction=gamma)]))
    expected = real_roots(gamma + eta * WAVENUMBERS**2, WAVENUMBERS**2)
    assert len(z) > 20
    np.testing.assert_allclose(z, expected[: len(z)], rtol=1e-9)


@pytest.mark.parametrize("ends", ["fixed", "free"])
@pytest.mark.parametrize("height", [1, 30])
def test_the_slowest_mode_of_an_overdamped_membrane(ends, height):
    problem = Problem([Layer(1, friction=20)], left=ends, right=ends, height=height)
    squared = np.pi**2 * (np.arange(ends == "fixed", 9) ** 2 + height**-2.0)
    z = kv.eigenvalues(problem, 5, transverse=1)
    np.testing.assert_allclose(z[z.imag == 0], real_roots(20, squared), rtol=1e-7)


@omissions
@pytest.mark.parametrize("seed", range(12))
def test_seeded_rods_against_a_dense_solver(seed):
    rng = np.random.default_rng(seed)
    layers = [
        Layer(rng.uniform(0.3, 1), f"1 + {seed % 2} * x", eta, friction=rng.uniform(0, 15))
        for eta in (0, rng.choice([0, 0.05]))
    ]
    ends = rng.choice(["fixed", "free", kv.Dashpot(3)], 2)
    problem = Problem(layers, left=ends[0], right=ends[1])
    z, dense = kv.eigenvalues(problem, 3), dense_eigenvalues(problem)
    expected = np.sort(dense.real[(dense.imag == 0) & (dense.real > -8) & (dense.real < -1e-6)])
    np.testing.assert_allclose(z[(z.imag == 0) & (z.real > -8)], expected[::-1], rtol=1e-6)


def test_the_default_range_follows_the_units():
    z = kv.eigenvalues(Problem([Layer(1, 210e9, 1e3, density=7850)]))
    np.testing.assert_allclose(abs(z), WAVENUMBERS[:31] * np.sqrt(210e9 / 7850), rtol=1e-9)


@pytest.mark.parametrize("elastic", [[], [Layer(1)]])
def test_a_nearly_constant_viscosity_gives_the_same_list(elastic):
    lists = [
        kv.eigenvalues(Problem([*elastic, Layer(1, viscosity=eta)])) for eta in (0.1, "0.1+1e-9*x")
    ]
    np.testing.assert_allclose(*lists, rtol=1e-6)


@pytest.mark.parametrize(("eta", "count"), [(1, 0), (0.5, 1)])
def test_a_slower_essential_spectrum_is_named(eta, count):
    with pytest.warns(UserWarning, match=f"accumulate at .* = {-1 / eta:g};"):
        assert len(kv.eigenvalues(Problem([Layer(1, viscosity=eta)]))) == count


@pytest.mark.slow
def test_a_refusal_blames_rounding_error_when_that_is_the_cause():
    problem = Problem([Layer(1), Layer(1, viscosity=1)], "min(2*x/3, 2*(2-x))")
    with pytest.raises(kv.NotCovered, match="rounding error hides it") as refusal:
        kv.exact_energy(problem, 300)
    assert "smooth" not in str(refusal.value)


def test_a_warning_points_to_the_callers_line():
    with pytest.warns(UserWarning, match="below the lowest angular frequency") as caught:
        kv.eigenvalues(kv.Problem([kv.Layer(1)]), 1)
    assert caught[0].filename == __file__
