import numpy as np
import pytest
from helpers import ramp, rod, three

import kvwave_nb as kv
from kvwave_nb import Layer, Problem


@pytest.mark.parametrize(
    ("problem", "power"),
    [
        (ramp(0), 4),
        (ramp(0.25), 14 / 3),
        (Problem([Layer(2, viscosity=lambda x: np.maximum(x - 1, 0) ** 0.5)]), 6),
        (rod(delta=1e-4), 4),
        (Problem([Layer(1, 2), Layer(0.7, density=3), Layer(1, 1, 1)], left="free"), 4),
        (Problem([Layer(1, 2e11, density=7800), Layer(0.2, 1e7, 1e4, density=1100)]), 4),
        (ramp("1 + 1e-5"), 4),  # a tiny jump under a straight ramp
        (rod(delta="x - 1"), 4),  # smooth at one side only
    ],
)
def test_powers(problem, power):
    law = kv.decay_law(problem)
    assert (law.kind, np.isnan(law.rate)) == ("polynomial", True)
    assert abs(law.power - power) <= 2 * law.error < 0.05 * power


@pytest.mark.parametrize(
    ("problem", "rate"),
    [
        (ramp(1), 0.82469),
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
    assert law.rate == pytest.approx(rate, rel=2e-4)


def test_the_least_damped_mode_may_lie_high_up():
    """In the barely viscous layer, reflection damps less as the viscosity damps more."""
    law = kv.decay_law(Problem([Layer(1, viscosity=1e-13), Layer(1, viscosity=1)]))
    w = np.geomspace(1e3, 1e6, 1000)
    assert law.rate == pytest.approx(2 * (1 / np.sqrt(2 * w) + 1e-13 * w**2 / 2).min(), rel=0.03)


@pytest.mark.parametrize("problem", [ramp(0.9), ramp(0.99), rod(delta=1e-8)])
def test_hard_cases_are_undecided(problem):
    law = kv.decay_law(problem)
    assert (law.kind, np.isnan([law.rate, law.power]).all()) == ("undecided", True)
    assert f"local slope {law.slope:.3f}" in law.reason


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
    with pytest.raises(kv.NotCovered, match="source"):
        kv.decay_law(rod(source="t"))
