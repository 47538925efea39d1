"""The generator of seeded problems, and variations that make one of its problems harder."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import kvwave_nb as kv

DATA = ("mode", "pulse", "source", "parabola", "pluck", "hammer")


class Case(NamedTuple):
    problem: kv.Problem
    T: float
    crossing: float  #: roughly, the time that a wave takes along the rod
    data: str
    frequency: float  #: of the source
    probe: float
    breaks: np.ndarray  #: where the initial conditions may have a kink or a jump

    def but(self, **changes):
        """Change arguments of the problem."""
        return self._replace(problem=replace(self.problem, **changes))


def between(rng, low, high):
    """A number of three digits, whose logarithm is uniform."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def draw(seed):
    """An ordinary rod of up to four layers with one damper. The kinds of data take turns."""
    rng = np.random.default_rng(seed)

    count = rng.integers(1, 5)
    damper, graded = rng.integers(count), rng.random() < 0.3
    kind = rng.choice(["viscosity", "viscosity", "viscosity", "friction", "dashpot"])
    layers, travel = [], 0
    for j in range(count):
        width, k, rho = between(rng, 0.3, 2), between(rng, 0.3, 4), between(rng, 0.5, 2)
        travel += width * np.sqrt(rho / k)
        more = {"stiffness": f"{k} * (1 + x / L)" if graded else k, "density": rho}
        if j == damper and kind == "viscosity":
            more[kind] = between(rng, 0.003, 10)
        if j == damper and kind == "friction":
            more[kind] = between(rng, 0.1, 1000)
        layers.append(kv.Layer(width, **more))
    right = kv.Dashpot(between(rng, 0.2, 5)) if kind == "dashpot" else rng.choice(["fixed", "free"])

    data = DATA[seed % len(DATA)]
    at, width = round(rng.uniform(0.3, 0.7), 3), between(rng, 0.025, 0.07)
    frequency = between(rng, 2, 40) / travel
    bump = f"exp(-((x / L - {at}) / {width})^2)"
    given = {
        "mode": {"u0": f"sin({rng.integers(1, 4)} * pi * x / L)^2"},
        "pulse": {"u0": bump},
        "source": {"source": f"{bump} * sin({frequency} * t)"},
        "parabola": {"u0": "x * (L - x)", "v0": "-x * (L - x)"},
        "pluck": {"u0": f"min(x / L / {at}, (1 - x / L) / (1 - {at}))"},
        "hammer": {"v0": f"abs(x / L - {at}) < {2 * width}"},
    }[data]
    problem = kv.Problem(layers, right=right, **given)
    T, L = between(rng, 1, 60) * travel, problem.length
    breaks = np.array([at, at - 2 * width, at + 2 * width]) * L
    probe = round(rng.uniform(0.05, 0.95) * L, 3)
    return Case(problem, T, travel, data, frequency if data == "source" else 0.0, probe, breaks)


def unforced(number):
    """The problems without a source, numbered consecutively."""
    return draw(number + (number + 3) // 5)


def with_a_ramp(case, rng):
    """A viscosity that starts like a power, in a further layer on the right."""
    start = case.problem.length
    eta = f"{between(rng, 0.2, 3)} * abs(x - {start})^{rng.choice([0.2, 0.5, 1, 2, 3])}"
    return _extended(case, kv.Layer(between(rng, 0.5, 1.5), viscosity=eta))


def with_a_soft_pad(case, rng):
    """A thin layer on the right, whose contrast is that of rubber to steel."""
    width, k, eta = between(rng, 0.01, 0.1), between(rng, 1e-5, 5e-4), between(rng, 2e-5, 7e-4)
    return _extended(case, kv.Layer(width, k, eta, density=0.14))


def _extended(case, layer):
    """The data are functions of x / L, so they are stretched."""
    stretch = 1 + layer.width / case.problem.length
    crossing = case.crossing + layer.width * np.sqrt(layer.density / layer.stiffness)
    case = case._replace(breaks=stretch * case.breaks, crossing=crossing)
    return case.but(layers=[*case.problem.layers, layer])


def with_a_free_end(case, rng):
    return case.but(left="free", right="fixed")


def on_a_membrane(case, rng):
    data = {name: f"({getattr(case.problem, name)}) * sin(pi * y / H)" for name in ("u0", "v0")}
    return case.but(height=between(rng, 0.7, 2), **data)


def with_extreme_damping(case, rng):
    """Any layer may have a viscosity and a friction from 1e-6 to 1e6, and any end a dashpot."""

    def maybe(chance):
        return between(rng, 1e-6, 1e6) * (rng.random() < chance)

    layers = [
        replace(each, viscosity=maybe(0.5), friction=maybe(0.3)) for each in case.problem.layers
    ]
    ends = ["fixed", "fixed", "free", kv.Dashpot(between(rng, 1e-3, 1e3))]
    return case.but(layers=layers, left=ends[rng.integers(4)], right=ends[rng.integers(4)])


def in_si_units(case, rng=None):
    """The same motion in steel, which is about 5,000 times faster."""
    k, rho = 2.1e11, 7850
    Z, speed = np.sqrt(k * rho), np.sqrt(k / rho)

    def times(factor, value):
        return f"{factor} * ({value})" if isinstance(value, str) else factor * value

    problem, units = case.problem, {"stiffness": k, "viscosity": Z, "density": rho, "friction": Z}
    layers = [
        replace(layer, **{name: times(unit, getattr(layer, name)) for name, unit in units.items()})
        for layer in problem.layers
    ]
    left, right = (end if isinstance(end, str) else kv.Dashpot(Z * end.g) for end in problem.ends)
    case = case._replace(T=case.T / speed, crossing=case.crossing / speed)
    return case.but(layers=layers, v0=times(speed, problem.v0), left=left, right=right)
