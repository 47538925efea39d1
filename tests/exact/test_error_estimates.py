"""Each part of an error estimate, on a case that the other parts alone would not cover.

Each attempt is tried by itself, since in `exact_energy` a better one may hide its fault. The truth
is the first modal sum that claims to be much better than the attempt on trial.
"""

from functools import cache

import numpy as np
import pytest
from helpers import three

import kvwave_nb as kv
from kvwave_nb import Layer, Problem
from kvwave_nb.exact.modal.windowed import _exponential_mean
from kvwave_nb.exact.solution import ExactSolution

PARABOLA = "x * (L - x)"
RIPPLE = "sin(pi * x / L) + 0.001 * sin(100 * pi * x / L)"
DASHPOT = {"layers": [Layer(1)], "right": kv.Dashpot(0.5)}
FRICTION = {"layers": [Layer(1), Layer(1, friction=1)]}
#: So viscous that the boundary layer of a low mode is thicker than the layer.
LEAKY = {"layers": [Layer(1, 4), Layer(0.5, 1, 30)], "left": "free"}
PROBLEMS = {
    "dashpot": Problem(**DASHPOT, u0=PARABOLA),
    "dashpot, ripple": Problem(**DASHPOT, u0=RIPPLE),
    "friction, ripple": Problem(**FRICTION, u0=RIPPLE),
    "faint, pluck": Problem([Layer(1), Layer(1, 1, 0.05)], "min(x, L - x)"),
    "leaky": Problem(**LEAKY, u0=PARABOLA),
    "three": Problem(three(), PARABOLA),
}


@cache
def solution_of(name):
    return ExactSolution.of(PROBLEMS[name])


def assert_covers(attempt, sums, t):
    found = attempt(np.array([t]))
    estimates = (other(np.array([t])) for other in sums if other)
    true = next(better for better in estimates if better.errors < found.errors / 10)
    assert np.abs(found.values - true.values).max() <= found.errors.item() - true.errors.item()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "number", "name", "t"),
    [
        pytest.param("galerkin", 0, "dashpot", 0.1, id="the difference between levels"),
        pytest.param("galerkin", 0, "three", 2.5, id="two levels agree by chance"),
        pytest.param("galerkin", 0, "dashpot, ripple", 1.5, id="bands differ as a front strikes"),
        pytest.param("galerkin", 0, "friction, ripple", 2.3, id="the bands miss the ripple"),
        pytest.param("galerkin", 0, "faint, pluck", 20.17, id="one band gains nothing"),
        pytest.param("galerkin", 1, "friction, ripple", 38.62, id="no band holds the ripple"),
        pytest.param("modal", 0, "leaky", 38.622929, id="the leak cancels the truncation"),
        pytest.param("windowed", 0, "leaky", 0.4, id="the scatter of the sample"),
        pytest.param("windowed", 0, "three", 17.01, id="the change between sets of windows"),
    ],
)
def test_the_error_of_an_energy(method, number, name, t):
    solution = solution_of(name)
    attempts = getattr(solution, method).energy_levels()
    assert_covers(attempts[number], solution.modal.energy_levels(), t)


@pytest.mark.parametrize(
    ("method", "name", "t"),
    [
        pytest.param("galerkin", "friction, ripple", 3.3, id="the height of the short waves"),
        pytest.param("modal", "leaky", 199.1, id="the modes above the cut-off"),
    ],
)
def test_the_error_of_a_profile(method, name, t):
    solution = solution_of(name)
    x = np.linspace(0, solution.rod.length, 41)
    attempt = getattr(solution, method).profile_levels(x)[0]
    assert_covers(attempt, solution.modal.profile_levels(x), t)


def test_the_rounding_in_two_contour_integrals_does_not_pass_for_a_value():
    """One mode, which decays faster than the terms of the contour. Some of many times will tie."""
    solution = ExactSolution.of(Problem([Layer(1, friction=4)], "sin(pi * x)"))
    t, w = np.linspace(60, 150, 2000), np.sqrt(np.pi**2 - 4)
    y, rate = np.cos(w * t) + 2 / w * np.sin(w * t), -(np.pi**2) / w * np.sin(w * t)
    true = (np.pi**2 * y**2 + rate**2) / 4 * np.exp(-4 * t)
    for attempt in solution.modal.energy_levels()[:2]:
        found = attempt(t)
        assert (np.abs(found.values[:, 0] - true) <= found.errors).all()


def test_what_the_elements_miss_of_the_data_counts_as_lost():
    problem = Problem(**FRICTION, v0="sqrt(abs(x - 0.4))")
    coarsest = ExactSolution.of(problem).galerkin.level(0)
    kept_lost_and_dissipated = coarsest.table(np.array([2.3]), max_cost=np.inf)
    assert kept_lost_and_dissipated.sum() == pytest.approx((0.4**2 + 1.6**2) / 4, rel=1e-9)


def test_a_sum_that_is_too_short_for_the_data_says_so():
    """Its modes all fit the smooth part, so the ripple shows in no change between sums."""
    problem = Problem([Layer(1, friction=0.01)], "sin(pi * x) + 0.001 * sin(200 * pi * x)")
    sums, t, x = ExactSolution.of(problem).modal, np.array([2.0]), np.array([1 / 400])
    of_ripple = (0.001 * 200 * np.pi) ** 2 / 4 * np.exp(-0.01 * t)
    assert sums._energy(1, t).errors >= of_ripple
    assert sums._profile(1, x, t).errors >= 0.001


def test_data_that_the_series_miss_count_as_error():
    """A hiss on a hammer. Friction alone damps it no faster than the rest."""
    x = np.linspace(0, 1, 4001)
    hiss = 1e-3 * np.sin(np.pi * x) * np.sin(2000 * np.pi * x)
    problem = Problem([Layer(1, friction=0.01)], v0=(x, np.sin(np.pi * x) + hiss))
    sums = ExactSolution.of(problem).modal
    of_hiss = 1e-6 / 12  # A zigzag has a third of its square, and the sine half.
    assert sums.expansion(1).systematic_error(np.array([2.0])) >= of_hiss


def test_before_the_contour_is_good_a_sum_allows_for_the_energy_of_the_data():
    """The sum itself is far better than the 5e-8 that viscosity has taken by then."""
    solution = ExactSolution.of(Problem([Layer(1, 1, 1)], v0="sin(pi * x)"))
    found = solution.modal.energy_levels()[0](np.array([1e-30]))
    assert abs(found.values.item() - 0.25) <= found.errors.item()


def test_a_quick_answer_leaves_out_the_times_that_take_long():
    galerkin, times = solution_of("three").galerkin, np.array([1, 1e4])
    early, late = galerkin.energy_levels(quick=True)[4](times).values[:, 0]
    assert early > 0
    assert np.isnan(late)


def test_sums_are_not_tried_on_very_many_unlike_layers():
    def sums_of(speeds):
        layers = [Layer(1, stiffness, friction=1) for stiffness in speeds]
        return ExactSolution.of(Problem(layers, PARABOLA)).modal

    assert sums_of([1, 2] * 30) is None
    assert sums_of([1] * 30 + [2] * 30) is not None


def test_a_profile_at_a_node_is_judged_against_the_whole_rod():
    problem = Problem([Layer(1, friction=1)], "sin(2 * pi * x)")
    assert kv.exact_profile(problem, [0.5], 0.3) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("y", [0, 1e-13j, 9e-6, 2e-5, 1 + 3j])
def test_the_mean_of_an_exponential_that_hardly_changes(y):
    nodes, weights = np.polynomial.legendre.leggauss(20)
    mean = weights @ np.exp(-y * (nodes + 1) / 2) / 2
    assert _exponential_mean(1, np.exp(-np.array(y)), np.array(y)) == pytest.approx(mean, rel=1e-10)


def test_the_windowed_sum_notices_that_its_power_laws_do_not_hold_yet():
    """The thin layer acts as a dashpot at the sampled frequencies, and is opaque only above."""
    eta, t = 10, 1e7
    solution = ExactSolution.of(Problem([Layer(1), Layer(1e-4, 1, eta)], v0="x < 1"))
    found = solution.windowed.energy_levels()[0](np.array([t]))
    assert abs(found.values.item() - 2 * eta / (np.pi * t**2)) <= found.errors.item()


def test_dense_times_are_interpolated_within_each_window():
    level, t = solution_of("three").windowed._level(0), np.linspace(0.2, 3, 2000)
    dense, sparse = level._window_energies(t)[..., ::50], level._window_energies(t[::50])
    assert 0 < np.abs(dense - sparse).max() < 1e-4 * sparse.max()


def test_a_window_gives_its_energy_before_at_and_after_each_time():
    window = solution_of("three").windowed._level(0).windows[0]
    t, dt = np.array([3, 0.01, 1e9, 0.1, 40]), 0.1
    factors = np.exp(np.multiply.outer([np.maximum(t - dt, 0), t, t + dt], window.z))
    expected = np.einsum("stm,mn,stn->st", factors, window.G, factors.conj()).real
    np.testing.assert_allclose(window.energies(t, dt), expected, rtol=1e-9)


def test_the_windowed_sum_claims_nothing_before_the_contour_is_accurate():
    first = solution_of("three").windowed.energy_levels()[0]
    assert first(np.array([1e-13])).errors.item() == np.inf


def test_short_first_steps_let_viscosity_destroy_a_kink():
    """Else it would count as short waves, and every late time be refused."""
    problem = Problem([Layer(1, "1 + x", 0.1)], "min(x, 1 - x)")
    early, late = kv.exact_energy(problem, [30, 50])
    slowest = kv.eigenvalues(problem, 5).real.max()
    assert np.log(late / early) / 20 == pytest.approx(2 * slowest, rel=0.01)


@pytest.mark.parametrize(
    ("where", "width", "quick", "tried"),
    [
        (0.5, 1e-4, False, False),
        (0.5, 0.005, False, True),
        (0.5, 0.005, True, False),
        (1.5, 0.005, True, True),  # Viscosity lets no such short wave turn.
    ],
)
def test_sums_are_not_tried_on_data_that_they_cannot_reach(where, width, quick, tried):
    solution = ExactSolution.of(Problem(three(), v0=f"exp(-((x - {where}) / {width})^2)"))
    assert solution.modal.can_represent_data(quick) == tried
