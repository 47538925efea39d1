import re

import known_laws
import numpy as np
import pytest
from helpers import ramp, rod, three

import kvwave_nb as kv
from kvwave_nb import Dashpot, Layer, Problem
from kvwave_nb._support.display import progress_bar
from kvwave_nb.analysis.law.rod import _check_resolvent
from kvwave_nb.analysis.law.slopes import exponent_of
from kvwave_nb.analysis.law.verdict import significant_digits
from kvwave_nb.exact.rod import Rod

X = np.linspace(1, 2, 10_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "power"),
    [
        (ramp(0), 4),
        (ramp(0.25), 14 / 3),
        (Problem([Layer(2, viscosity=lambda x: np.maximum(x - 1, 0) ** 0.5)]), 6),
        (rod(delta=1e-7), 4),
        (Problem([Layer(1, 2), Layer(0.7, density=3), Layer(1, 1, 1)], left="free"), 4),
        (Problem([Layer(1, 2e11, density=7800), Layer(0.2, 1e7, 1e4, density=1100)]), 4),
        (ramp("1 + 1e-5"), 4),  # a tiny jump under a straight ramp
        (rod(delta="x - 1"), 4),  # smooth at one side only
        (Problem([Layer(1, "1 + x"), Layer(1, "1 + x", 0.01)]), 4),
        (Problem([Layer(1), Layer(0.7, 3), Layer(0.5, 0.5), Layer(1, viscosity=1)]), 4),
        (Problem([Layer(1), Layer(1, viscosity=(X, 1 + np.sin(3 * X) ** 2))]), 4),
        (Problem([Layer(0.01, viscosity=j % 2) for j in range(100)]), 4),
        (Problem([Layer(0.5), Layer(0.5, friction="x - 0.5")], height=1), 1.5),
    ],
)
def test_powers(problem, power):
    law = kv.decay_law(problem)
    assert (law.kind, np.isnan(law.rate)) == ("polynomial", True)
    assert abs(law.power - power) <= law.error < 0.05 * power


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "rate"),
    [
        (ramp(1), 0.82469),
        (Problem([Layer(1, viscosity="1 - x"), Layer(1), Layer(1, viscosity=1)]), 0.888708),
        (
            Problem([Layer(1), Layer(0.7, 3), Layer(0.5, 0.5), Layer(0.9, 7)], right=Dashpot(1)),
            0.033615,
        ),
        (Problem([Layer(1, density="1 + x", friction="0.1 + 2 * x")], height=1), 0.575),
        (Problem([Layer(1, friction=10)]), 10 - np.sqrt(100 - 4 * np.pi**2)),
        (Problem([Layer(1, viscosity=0.01)]), 0.01 * np.pi**2),
        (Problem([Layer(1, viscosity="1 + x")]), 1),
        (Problem([Layer(1)], right=kv.Dashpot(0.5)), np.log(3)),
        (Problem([Layer(1)], right=kv.Dashpot(1)), np.inf),
        (Problem([Layer(1, friction=1e-3)], left="free", right="free"), 1e-3),
        (Problem([Layer(1, friction=0.02), Layer(1, viscosity="(x - 1)^0.85")]), 0.02),
        (Problem([Layer(1, viscosity=1), Layer(1)], right=kv.Dashpot(0.1)), np.log(11 / 9)),
        (Problem([Layer(1, friction=1e-6), Layer(1, viscosity=1)]), 1e-6),
    ],
)
def test_rates(problem, rate):
    law = kv.decay_law(problem)
    assert (law.kind, np.isnan(law.power)) == ("exponential", True)
    assert law.rate == pytest.approx(rate, abs=law.error)
    assert law.error <= 1e-2 * rate


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 7, 8])
def test_the_error_covers_an_independent_value(seed):
    assert known_laws.outcome(known_laws.draw(seed)) == "covers"


def test_grazing_modes_are_followed_only_while_their_damping_is_above_rounding():
    layers = [kv.Layer(0.5801462483375988), kv.Layer(0.5, friction=3.4733224069269464)]
    law = kv.decay_law(kv.Problem(layers, height=1.0736401373629545))
    assert law.power == pytest.approx(4 / 3, abs=law.error)


def test_travel_times_of_which_one_is_the_sum_of_two():
    """No pair of them is related, and the worst phases would give half the rate."""
    layers = [Layer(1 / np.pi), Layer(1 - 1 / np.pi, 3, density=3), Layer(1)]
    problem = Problem(layers, right=Dashpot(0.5))
    law = kv.decay_law(problem)
    assert law.rate == pytest.approx(-2 * kv.eigenvalues(problem, 2e4).real.max(), rel=1e-4)
    assert law.error < 1e-3


def test_a_gaussian_viscosity_whose_tails_underflow():
    problem = Problem([Layer(3, viscosity="exp(-((x - 1.3) / 0.1)^2)")])
    system = kv.assemble(problem, 3000, mesh="vertex")
    (slowest,), _ = kv.modes_near(system.M, system.D, system.K, 1.05j, 1)
    assert kv.decay_law(problem).rate == pytest.approx(-2 * slowest.real, rel=1e-3)


def test_a_barely_viscous_layer_has_its_least_damped_mode_high_up():
    """There reflection damps less as the viscosity damps more."""
    law = kv.decay_law(Problem([Layer(1, viscosity=1e-13), Layer(1, viscosity=1)]))
    w = np.geomspace(1e3, 1e6, 1000)
    assert law.rate == pytest.approx(2 * (1 / np.sqrt(2 * w) + 1e-13 * w**2 / 2).min(), rel=1e-4)


@pytest.mark.slow
def test_a_thin_smooth_start_acts_as_a_jump_until_the_waves_resolve_it():
    start = Layer(0.001, 2, "3 * ((x - 1) / 0.001)^2 - 2 * ((x - 1) / 0.001)^3")
    law = kv.decay_law(Problem([Layer(1, "1 + x"), start, Layer(1, 2, 1)]))
    assert abs(law.rate - 0.121107) <= law.error < 1e-3
    assert law.slowest.imag == pytest.approx(1543, rel=0.05)


def test_thin_friction_at_a_free_end_dips_below_its_limit():
    """A mode cos(w x) has the rate gamma d (1 + sin(2 w d) / (2 w d)), least near w d = 2.25."""
    d = 1e-5
    law = kv.decay_law(Problem([Layer(d, friction=1e3), Layer(1 - d)], left="free"))
    assert law.rate == pytest.approx(
        1e3 * d * (1 + np.sinc(np.linspace(1, 2, 999)).min()), rel=1e-3
    )


def test_a_dip_beyond_reach_is_undecided():
    law = kv.decay_law(Problem([Layer(1, viscosity=1e-25), Layer(1, viscosity=1)]))
    assert (law.kind, "beyond reach" in law.reason) == ("undecided", True)


def test_a_tip_mass_has_a_tiny_rate_and_a_tinier_error():
    """At worst the mass layer has a node at the rod and lets through 1e-6 of what reaches it."""
    law = kv.decay_law(Problem([Layer(1), Layer(1e-6, 1e6, density=1e6)], right=Dashpot(1)))
    assert (law.rate, law.error < law.rate / 4) == (pytest.approx(2e-12, rel=1e-3, abs=0), True)


def test_no_verdict_whose_error_is_large():
    """Friction that the lowest mode hardly feels gives it a damping at the level of rounding."""
    law = kv.decay_law(Problem([Layer(1e-6, friction=1), Layer(1)]))
    assert (law.kind, "only known to lie between" in law.reason) == ("undecided", True)


@pytest.mark.parametrize(
    ("density", "friction", "rate"),
    [
        ("2 - (x - 0.5)^2", "0.2 + 3 * abs(x - 0.5)", 0.1),  # Rays gather where they are slowest,
        ("1 + (x - 0.5)^2", "0.1 + 3 * abs(x - 0.5)", 0.1),  # can balance where they are fastest,
        ("2 + (x - 0.5)^3", "0.2 + 3 * abs(x - 0.5)", 0.1),  # and at an inflection.
    ],
)
def test_rays_that_stay_on_a_line(density, friction, rate):
    law = kv.decay_law(Problem([Layer(1, density=density, friction=friction)], height=1))
    assert abs(law.rate - rate) <= law.error < 0.05 * rate


@pytest.mark.parametrize(("a", "power"), [(0.9, 22), (0.99, 202)])
def test_an_unsettled_ramp_is_undecided_and_told_its_theory(a, power):
    law = kv.decay_law(ramp(a))
    assert (law.kind, np.isnan([law.rate, law.power]).all()) == ("undecided", True)
    assert f"local slope {law.slope:.3f}" in law.reason
    assert f"theory gives E ~ t^-{power} " in law.reason


@pytest.mark.parametrize(
    ("problem", "hypothesis"),
    [
        (ramp("1 + 1e-12"), "does not grow as a power of the distance"),
        (
            Problem([Layer(0.5), Layer(0.5, viscosity=1e-7)], height=1),
            "asymptotically|not converge",
        ),
        (Problem([Layer(0.5, "1 + x"), Layer(0.5, viscosity=1)], height=1), "speed varies"),
        (Problem([Layer(1, friction="abs(x - 0.5)")], height=1), "vanishes along a line"),
    ],
)
def test_a_failed_hypothesis_is_named(problem, hypothesis):
    law = kv.decay_law(problem)
    assert law.kind == "undecided"
    assert re.search(hypothesis, law.reason)


def test_a_thin_ramp_of_friction_is_not_taken_for_a_jump():
    """The computed modes follow the power 4 / 3 of a jump, but the true power is 3 / 2."""
    law = kv.decay_law(
        Problem([Layer(0.5), Layer(0.5, friction="min(1, (x - 0.5) / 1e-5)")], height=1)
    )
    assert law.power == pytest.approx(3 / 2, abs=law.error)


@pytest.mark.slow
@pytest.mark.parametrize(("b", "amplitude"), [(2, 0.01), (3, 1), (4, 1), (4, 1e4)])
def test_a_smooth_friction_has_the_theorems_power_and_reports_its_slope(b, amplitude):
    strip = Layer(0.5, friction=f"{amplitude} * (x - 0.5)^{b}")
    law = kv.decay_law(Problem([Layer(0.5), strip], height=1))
    assert abs(law.power - 2 * (b + 2) / (b + 3)) <= law.error < 0.01
    assert f"it is {-law.slope:.3f}, which is {abs(law.slope + 2 / law.power):.2g} away" in repr(
        law
    )


def test_another_cavity_is_measured_if_the_first_has_too_faint_a_viscosity():
    law = kv.decay_law(Problem([Layer(1), Layer(1, viscosity=1e-9), *three()[1:]]))
    assert law.power == pytest.approx(4, abs=law.error)


def test_a_power_is_withdrawn_if_the_resolvent_grows_faster_than_the_eigenvalues_explain():
    """The branch has the true frequencies, but a constant damping in place of the falling one."""
    problem = ramp(0)
    values = kv.eigenvalues(problem, 600)
    true = values[[np.abs(values - 1j * w).argmin() for w in (30, 120, 480)]]
    for branch, kind in ((true, "polynomial"), (1j * true.imag - 0.1, "undecided")):
        law = kv.DecayLaw(kind="polynomial", reason="", power=4, branch=branch)
        with progress_bar(None, "norm", False) as bar:
            assert _check_resolvent(law, Rod.of(problem), bar).kind == kind


def test_too_many_layers_are_refused():
    with pytest.raises(kv.NotCovered, match=r"1,000 layers.* limit .* is 500"):
        kv.decay_law(Problem([Layer(0.001, viscosity=j % 2) for j in range(1000)]))


@pytest.mark.parametrize("second", [0.1, 0.2, 0.5])
@pytest.mark.parametrize("size", [-0.5, 2])
def test_a_slow_slope_is_extrapolated_within_its_error(second, size):
    w = 10.0 ** np.arange(1, 8)
    r = exponent_of(w, w**-0.3 * (1 + size * w**-second))
    assert abs(r.value - 0.3) <= r.error
    assert r.error < 0.05 or second == 0.1


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(0.824693, 8e-6, "0.82469"), (1.4921, 0.03, "1.5"), (4.0003, 8e-4, "4"), (153, 30, "200")],
)
def test_only_significant_digits_are_printed(value, error, text):
    assert significant_digits(value, error) == text
    assert f"t^-{text} " in repr(
        kv.DecayLaw(kind="polynomial", reason="", power=value, error=error)
    )


def test_no_decay():
    assert kv.decay_law(rod(delta=0)).kind == "none"
    law = kv.decay_law(Problem(three(), left="free", right="free"))
    assert (law.kind, "rigid motion" in law.reason, "t^-4" in law.reason) == ("none", True, True)


def test_the_evidence_and_the_display():
    law = kv.decay_law(ramp(0))
    known = np.isfinite(law.norms)
    np.testing.assert_allclose((law.norms * -law.branch.real)[known], [1] * known.sum(), rtol=0.02)
    assert known.sum() > 2
    for text in (repr(law), law._repr_html_()):
        assert "numerical evidence" in text and "worst case over" in text
        assert "domain" in text
    assert "domain" not in repr(kv.DecayLaw(kind="exponential", reason="", rate=1))
    with pytest.raises(kv.NotCovered, match="source"):
        kv.decay_law(rod(source="t"))


@pytest.mark.parametrize(
    ("width", "friction", "height"), [(0.306, 0.594, 1.72), (0.45, 0.418, 0.782)]
)
def test_a_branch_ends_before_its_damping_reaches_rounding_error(width, friction, height):
    law = kv.decay_law(
        kv.Problem([kv.Layer(width), kv.Layer(0.5, friction=friction)], height=height)
    )
    assert abs(law.power - 4 / 3) <= law.error < 0.1
