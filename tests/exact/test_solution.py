import numpy as np
import pytest
from helpers import extrapolated_energy, moderate, rod
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import kvwave_nb as kv
from kvwave_nb import Layer
from kvwave_nb.exact.solution import ExactSolution


@pytest.mark.parametrize(
    ("k", "values"),
    [((1, 1, 1), [0.91788, 0.083040, 1.1474e-4]), ((2, 4, 0.25), [1.11197, 0.19029, 2.6325e-3])],
)
def test_reference_values(k, values):
    np.testing.assert_allclose(kv.exact_energy(rod(k), [20, 100, 320]), values, rtol=1e-4)


def test_shapes_and_the_first_instants():
    assert kv.exact_energy(rod(), 0) == pytest.approx(76 / 45, rel=1e-13)
    assert kv.exact_energy(rod(), [[1e-9], [1e-5]]) == pytest.approx(76 / 45, rel=2e-5)
    assert kv.exact_energy(rod(), []).shape == (0,)
    assert kv.exact_energy(rod(delta=0), [1, 1e6]) == pytest.approx(76 / 45, rel=1e-13)
    assert not kv.exact_energy(rod(u0=0, v0=0), [0, 1]).any()
    assert kv.exact_profile(rod(), [0.5, 1, 3], [0, 1]).shape == (2, 3)


def test_the_constant_for_equal_speeds():
    assert kv.tail_constant(rod()) == pytest.approx(32 / (27 * np.pi), rel=1e-12)
    assert kv.tail_constant(rod(v0=0)) == 0


@pytest.mark.parametrize(
    "problem",
    [
        rod(),
        rod((9, 1, 4)),
        rod((2, 4, 0.25), 0.1),
        rod(widths=(0.1, 2.8, 0.1)),
        kv.Problem(
            [Layer(1, 2, 0.3, density=2), Layer(1, density=3), Layer(1, 1, 2)], "sin(pi * x / L)"
        ),
    ],
)
def test_the_modal_sum_reaches_the_t4_law(problem):
    t = np.geomspace(0.1, 1e6, 200)
    energy = kv.exact_energy(problem, t)
    assert (np.diff(energy) < 0).all()
    assert energy[-1] * 1e24 == pytest.approx(kv.tail_constant(problem), rel=1e-3)


@pytest.mark.parametrize(("u0", "v0", "power"), [("sin(pi * x / L)", 0, 8), (0, "x < 1", 2)])
def test_other_data_give_other_powers(u0, v0, power):
    early, late = kv.exact_energy(rod(u0=u0, v0=v0), [1e4, 1e5])
    assert np.log10(early / late) == pytest.approx(power, abs=0.01)


def test_the_tail_against_modes_taken_one_by_one():
    """80 modes and the tail must give what 2,560 modes give, even as the front strikes."""
    solution, t = (
        ExactSolution(rod((9, 1, 4), u0=0, v0="(1 < x < 2) * sin(pi * x)")),
        np.linspace(12, 13, 21),
    )
    short, long = solution._sum(0).energy(t), solution._sum(5).energy(t)[0]
    assert np.abs(short[0] / long - 1).min() > 0.02
    np.testing.assert_allclose(short[1], long, rtol=2e-3)


@settings(max_examples=8, phases=[Phase.generate])
@given(
    st.tuples(moderate, moderate, moderate),
    st.floats(0.05, 5),
    st.tuples(moderate, moderate, moderate),
)
def test_random_three_layer_media(k, delta, widths):
    bump = rod(k, delta, widths, u0=f"(x < {widths[0]}) * sin(pi * x / {widths[0]})^6", v0=0)
    assert kv.exact_energy(bump, 3) == pytest.approx(extrapolated_energy(bump, 3, 2000), rel=1e-5)
    # With a jump in stress the runs converge unevenly, so they check fewer digits.
    rough = rod(k, delta, widths, u0="sin(pi * x / L) * (1 + x)", v0="x * (L - x) / L^2")
    assert kv.exact_energy(rough, 3) == pytest.approx(extrapolated_energy(rough, 3, 2000), rel=5e-4)


@pytest.mark.parametrize(
    ("layers", "ends"),
    [
        ([Layer(1, 2, 0.3), Layer(1.5, density=3)], {}),
        ([Layer(1, 2), Layer(0.5, 1, 0.3), Layer(1), Layer(0.5, 1, 0.3), Layer(1, 2)], {}),
        ([Layer(1, 2), Layer(0.5), Layer(1, 1, 0.3)], {}),
        ([Layer(1, 2, 0.05), Layer(0.5, 1, 1, friction=1)], {}),
        ([Layer(1), Layer(1, friction=1), Layer(1)], {}),
        ([Layer(1), Layer(1, 2, 1), Layer(1)], {"left": "free"}),
        ([Layer(1), Layer(1, 2, 1), Layer(1)], {"right": kv.Dashpot(0.5)}),
        ([Layer(1), Layer(1, 2, 1)], {"right": kv.Dashpot(2)}),
    ],
)
def test_other_stacks(layers, ends):
    problem = kv.Problem(layers, "sin(pi * x / L)^2 * (1 + x)", **ends)
    run = kv.solve(problem, 2.3, cells=3000, mesh="vertex")
    assert kv.exact_energy(problem, 2.3 + run.dt / 2, rtol=1e-3) == pytest.approx(
        run.energy[-1], rel=3e-4
    )
    np.testing.assert_allclose(
        kv.exact_profile(problem, run.x[::40], 2.3), run.u[-1, ::40], atol=1e-3
    )


@pytest.mark.parametrize("eta", [0.1, 5])
def test_uniformly_damped_string(eta):
    """One mode, oscillating or creeping."""
    problem, t, x = (
        kv.Problem([Layer(np.pi, 1, eta)], "sin(x)"),
        np.linspace(0, 30, 7),
        np.array([1, 2]),
    )
    a, b = np.roots([1, eta, 1])
    y, dy = (((b * a**n * np.exp(a * t) - a * b**n * np.exp(b * t)) / (b - a)).real for n in (0, 1))
    np.testing.assert_allclose(kv.exact_energy(problem, t), np.pi / 4 * (y**2 + dy**2), rtol=1e-9)
    np.testing.assert_allclose(kv.exact_profile(problem, x, t), np.outer(y, np.sin(x)), atol=1e-10)


def test_the_profile_needs_its_tail():
    """d'Alembert's solution for v0 = 1 has corners, which no finite sum of modes can draw."""
    x = np.linspace(0, 1, 11)
    found = kv.exact_profile(kv.Problem([Layer(1)], v0=1), x, 100.3)
    np.testing.assert_allclose(found, np.minimum(np.minimum(x, 1 - x), 0.3), atol=1e-9)


def test_a_function_that_changes_is_not_remembered():
    size = [1]
    problem = rod(u0=lambda x: size[0] * x * (3 - x), v0=0)
    before, size[0] = kv.exact_energy(problem, 0), 2
    assert kv.exact_energy(problem, 0) == pytest.approx(4 * before)


@pytest.mark.parametrize(
    ("problem", "t", "message"),
    [
        (rod(u0=1), 1, "jumps by 1 at x = 0"),
        (rod(u0="(x < 1) * x"), 1, "jumps by -1 at x = 1"),
        (rod(left="free", right="free"), 1, "needs a fixed end"),
        (rod(right=kv.Dashpot(1)), 1, "matched Dashpot"),
        (rod(u0="min(x, (L - x) / 5)"), 1e4, r"u0 in layers\[0\] is not smooth"),
        (
            kv.Problem([Layer(1, 2), Layer(1), Layer(1, 1, 1)], "x * (L - x)"),
            1e4,
            "high modes matter",
        ),
    ],
)
def test_refusals(problem, t, message):
    with pytest.raises(kv.NotCovered, match=message):
        kv.exact_energy(problem, t)


def test_the_t4_law_is_refused_where_it_fails():
    with pytest.raises(kv.NotCovered, match=r"t\^-2"):
        kv.tail_constant(rod(v0="x < 1"))
    with pytest.raises(kv.NotCovered, match="asymptotes need"):
        kv.tail_constant(rod(delta=0))
