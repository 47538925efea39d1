"""What is too large is refused, by a message that names the limit."""

from functools import partial

import numpy as np
import pytest

import kvwave_nb as kv
from kvwave_nb.exact import rod

TOOLS = [
    partial(kv.eigenvalues, max_frequency=5),
    partial(kv.resolvent_norm, frequency=1),
    partial(kv.exact_energy, t=1),
    partial(kv.exact_profile, x=0.5, t=1),
    kv.decay_law,
]
X = np.linspace(0, 1, 1_000_000)


@pytest.mark.parametrize("tool", TOOLS)
def test_a_table_of_a_million_points(tool):
    with pytest.raises(kv.NotCovered, match=r"1,000,000 points .* limit .* 150,000; thin"):
        tool(kv.Problem([kv.Layer(1, viscosity=(X, 1 + X))], "x * (L - x)"))


def test_the_data_count_only_where_they_are_used():
    problem = kv.Problem([kv.Layer(1, friction=1)], (X, X * (1 - X)))
    assert len(kv.eigenvalues(problem, 5)) == 1
    with pytest.raises(kv.NotCovered, match="1,000,000 points"):
        kv.exact_energy(problem, 1)


@pytest.mark.parametrize("tool", TOOLS)
def test_too_many_layers(tool):
    with pytest.raises(kv.NotCovered, match=r"50,001 layers, .* limit .* (50,000|500;)"):
        tool(kv.Problem([kv.Layer(1, viscosity=1)] * (rod.MAX_LAYERS + 1), "x * (L - x)"))


def test_the_solution_takes_fewer_layers_than_the_spectrum():
    layers = [kv.Layer(1 / 1002, k, friction=1) for k in (1, 3)] * 501
    problem = kv.Problem(layers, "x * (L - x)")
    homogenised = -0.5 + 1j * np.sqrt(1.5 * np.pi**2 - 0.25)
    np.testing.assert_allclose(kv.eigenvalues(problem, 5), [homogenised], rtol=1e-5)
    with pytest.raises(kv.NotCovered, match=r"1,002 layers, .* limit .* 1,000"):
        kv.exact_energy(problem, 1)
