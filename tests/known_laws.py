"""Seeded problems whose decay law is known without `decay_law`.

A power comes from theory. A rate is twice the least of: the dampings of a dense discretisation's
low modes; for constant layers, those of 3,000 exact eigenvalues; k / eta; and the limit at high
frequency, from its closed form.
"""

from typing import NamedTuple

import numpy as np
from helpers import legendre_elements
from scipy import integrate, linalg, optimize, special
from seeded import between

import kvwave_nb as kv


class Known(NamedTuple):
    problem: kv.Problem
    kind: str
    value: float  #: the rate or the power


def dense_eigenvalues(problem, degree=36, mu=0.0):
    """Those of one Legendre element in each layer."""
    M, D, K, _ = legendre_elements(problem, degree, mu=mu)
    eye = np.eye(len(M))
    return linalg.eigvals(np.block([[0 * eye, eye], [-linalg.solve(M, K), -linalg.solve(M, D)]]))


def least_low_damping(problem, mu=0.0):
    """Of the modes on which two degrees agree."""
    rough, fine = (dense_eigenvalues(problem, degree, mu) for degree in (37, 48))
    gaps = np.abs(fine[:, None] - rough).min(axis=1)
    return -fine.real[(gaps < -1e-7 * fine.real) & (np.abs(fine) > 1e-6)].max(initial=-np.inf)


def worst_case_limit(layers, left, right):
    """Of constant elastic layers between two sides that reflect these shares."""
    Z = [np.sqrt(layer.stiffness * layer.density) for layer in layers]

    def excess(sigma):
        a = left
        for j, layer in enumerate(layers):
            if j:
                r = abs(Z[j] - Z[j - 1]) / (Z[j] + Z[j - 1])
                if r * a >= 1:
                    return 1
                a = max((a - r) / (1 - r * a), (a + r) / (1 + r * a))
            a *= np.exp((2 * sigma * layer.density - layer.friction) * layer.width / Z[j])
        return a * right - 1

    return optimize.bisect(excess, 0, 50, xtol=1e-14)


def _elastic(rng, friction=0.0):
    width, k, rho = (between(rng, 0.4, 2.5) for _ in range(3))
    return kv.Layer(width, k, density=rho, friction=friction)


def _reflection(layer, g):
    Z = np.sqrt(layer.stiffness * layer.density)
    return abs(Z - g) / (Z + g)


def stack_with_a_dashpot(rng):
    """Up to five layers, some with friction, from a wall or a damper to a dashpot."""
    count, g = rng.integers(1, 6), between(rng, 0.1, 10)
    layers = [_elastic(rng, between(rng, 0.02, 3) * (rng.random() < 0.3)) for _ in range(count)]
    limit = worst_case_limit(layers, 1, _reflection(layers[-1], g))
    if rng.random() < 0.4:
        layers.insert(0, kv.Layer(0.7, 2, eta := between(rng, 0.01, 3)))
        limit = min(limit, 2 / eta)
    problem = kv.Problem(layers, left=rng.choice(["fixed", "free"]), right=kv.Dashpot(g))
    high = -kv.eigenvalues(problem, 3000).real.max()
    return Known(problem, "exponential", 2 * min(limit, high, least_low_damping(problem)))


def periodic_stack(rng):
    """Its travel times are small multiples of 1/4, so a few periods of the spectrum show it all."""
    layers = []
    for _ in range(rng.integers(2, 5)):
        Z = between(rng, 0.3, 3)
        layers.append(kv.Layer(rng.integers(1, 6) / 4, Z, density=Z))
    problem = kv.Problem(layers, right=kv.Dashpot(between(rng, 0.2, 5)))
    return Known(problem, "exponential", -2 * kv.eigenvalues(problem, 60).real.max())


def ramp_or_jump(rng):
    """A viscosity that starts like s^a, beside a graded or layered cavity; at times in SI units."""
    a = rng.choice([0, rng.uniform(0, 0.72)])
    metre, k, rho = (0.05, 2e11, 7800) if rng.random() < 0.3 else (1, 1, 1)
    cavity = [
        kv.Layer(metre, rng.choice([f"{k}", f"{k} * (1 + x / L)"]), density=rho * rng.uniform(1, 3))
        for _ in range(rng.integers(1, 3))
    ]
    delta = between(rng, 0.3 if a else 1e-3, 10) * metre * np.sqrt(k * rho)
    eta = f"{delta} * abs(x / {metre} - {len(cavity)})^{a} * (1 + x / L)"
    problem = kv.Problem(
        [*cavity, kv.Layer(metre, k, eta, density=rho)], left=rng.choice(["fixed", "free"])
    )
    return Known(problem, "polynomial", 2 * (2 - a) / (1 - a))


def linear_ramp(rng):
    """It acts as a dashpot. The cavity's other side is a wall or a jump in viscosity."""
    cavity, delta = _elastic(rng), between(rng, 0.3, 10)
    layers = [kv.Layer(1, viscosity=f"{delta} * (1 - x)"), cavity]
    if rng.random() < 0.5:
        layers.append(kv.Layer(1, viscosity=between(rng, 0.3, delta + 0.3)))
    g = special.k1(2 / delta) / special.k0(2 / delta)
    limit = worst_case_limit([cavity], _reflection(cavity, g), 1)
    creep = 1 / max(delta, layers[-1].viscosity)
    problem = kv.Problem(layers)
    return Known(problem, "exponential", 2 * min(limit, creep, least_low_damping(problem)))


def graded_membrane(rng):
    """The density rises to the right, so every ray runs from a turning point to the right side."""
    grade, floor, rise = between(rng, 0.3, 3), between(rng, 0.05, 0.5), between(rng, 0.3, 3)
    start, end = (floor, floor + rise) if rng.random() < 0.7 else (floor + rise, floor)
    layer = kv.Layer(1, density=f"1 + {grade} * x", friction=f"{start} + {end - start} * x")
    problem = kv.Problem([layer], height=between(rng, 0.5, 2))

    def mean(turn):
        """With x = turn + s^2, the time in ds is proportional to rho."""
        ends = np.sqrt([max(-turn, 0), 1 - turn])
        friction, _ = integrate.quad(lambda s: start + (end - start) * (turn + s * s), *ends)
        density, _ = integrate.quad(lambda s: 1 + grade * (turn + s * s), *ends)
        return friction / density

    turns = np.append(np.linspace(-1 / grade, 0, 50), np.linspace(0, 1 - 1e-9, 50))
    low = [least_low_damping(problem, m * np.pi / problem.height) for m in range(1, 7)]
    return Known(problem, "exponential", min(*map(mean, turns), 2 * min(low)))


def membrane_with_a_strip(rng):
    """A jump in viscosity, or a friction that starts like s^b."""
    width, size = between(rng, 0.3, 1), between(rng, 0.3, 5)
    b = rng.choice([0, 0, 0.5, 1])
    if rng.random() < 0.4:
        strip, power = kv.Layer(0.5, viscosity=size), 2 / 3
    else:
        strip = kv.Layer(0.5, friction=f"{size} * abs(x - {width})^{b}" if b else size)
        power = 2 * (b + 2) / (b + 3)
    problem = kv.Problem([kv.Layer(width), strip], height=between(rng, 0.5, 2))
    return Known(problem, "polynomial", power)


FAMILIES = [
    stack_with_a_dashpot,
    ramp_or_jump,
    linear_ramp,
    periodic_stack,
    graded_membrane,
    stack_with_a_dashpot,
    ramp_or_jump,
    membrane_with_a_strip,
]


def draw(seed):
    return FAMILIES[seed % len(FAMILIES)](np.random.default_rng(seed))


def outcome(known):
    """Whether `decay_law` "covers" the truth, "misses" it, or "declines"."""
    law = kv.decay_law(known.problem)
    if law.kind == "undecided":
        return "declines"
    value = law.rate if law.kind == "exponential" else law.power
    return (
        "covers" if law.kind == known.kind and abs(value - known.value) <= law.error else "misses"
    )
