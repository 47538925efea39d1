"""The initial data as one polynomial per layer."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import fft

from ...model.problem import Problem
from .medium import Medium, NotCovered, Slab
from .quadrature import Panels


@dataclass(frozen=True, eq=False)
class Data:
    """u0 and v0 in each layer, as functions of the distance from its left side."""

    u: list[Chebyshev]
    v: list[Chebyshev]
    energy: float
    unresolved: float  #: roughly, the energy that the polynomials miss
    rough: list[str]  #: which data they could not resolve

    def degree(self, j: int) -> int:
        return max(self.u[j].degree(), self.v[j].degree())

    def seen_from(self, j: int, side: int) -> tuple[Chebyshev, Chebyshev]:
        """u0 and v0 in layer j, against the distance from its left (0) or right (1) side."""
        u, v = (
            Chebyshev(np.multiply(p.coef, (1 - 2 * side) ** np.arange(len(p.coef))), p.domain)
            for p in (self.u[j], self.v[j])
        )
        return u, v


def fit_data(problem: Problem, medium: Medium, points: int) -> Data:
    """Interpolate at Chebyshev points, and drop the coefficients that are only rounding."""
    unit = (1 + np.cos(np.pi * (np.arange(points) + 0.5) / points)) / 2
    widths = np.array([slab.width for slab in medium.slabs])
    x = problem.interfaces[:-1, None] + widths[:, None] * unit
    kept: dict[str, list[Chebyshev]] = {"u0": [], "v0": []}
    upper: dict[str, list[Chebyshev]] = {"u0": [], "v0": []}
    rough, slack = [], {}
    for name in kept:
        values = problem.initial(name, x)
        scale, series = np.abs(values).max(), fft.dct(values, axis=1) / points
        series[:, 0] /= 2
        slack[name] = 1e-9 * scale
        for j, c in enumerate(series):
            noise = np.abs(c[points // 2 :]).max()
            if noise > 1e-13 * scale:
                rough.append(f"{name} in layers[{j}]")
                slack[name] += np.abs(c[points // 2 :]).sum()
                rest = c * (np.arange(points) >= points // 2)
            else:
                c = np.polynomial.chebyshev.chebtrim(c, max(3 * noise, 5e-16 * scale))
                rest = np.zeros(1)
            kept[name].append(Chebyshev(c, [0, widths[j]]))
            upper[name].append(Chebyshev(rest, [0, widths[j]]))
    _check_continuity(problem, kept["u0"], slack["u0"])
    energy, unresolved = (sum(map(_energy, medium.slabs, *part.values())) for part in (kept, upper))
    return Data(kept["u0"], kept["v0"], energy, 2 * unresolved, rough)


def _energy(slab: Slab, u: Chebyshev, v: Chebyshev) -> float:
    density = (slab.rho * v**2 + slab.k * u.deriv() ** 2).integ(lbnd=0)
    return float(density(slab.width)) / 2


def _check_continuity(problem: Problem, u: list[Chebyshev], slack: float) -> None:
    sides = np.array([p(p.domain) for p in u])
    jumps = np.append(sides[:, 0], 0) - np.append(0, sides[:, 1])
    jumps[[0, -1]] *= [end == "fixed" for end in problem.ends]
    if (wrong := np.abs(jumps) > slack).any():
        raise NotCovered(
            f"u0 jumps by {jumps[wrong][0]:.3g} at x = {problem.interfaces[wrong][0]:g}, so its "
            "energy is infinite; make it continuous, and zero at a fixed end"
        )


def layer_rule(slab: Slab, wavenumber: float) -> Panels:
    """A rule for half a layer, to be used from each side. Viscous layers have thin skins."""
    return Panels.graded(slab.width / 2, wavenumber, 1e-10 if slab.eta else 1e-3)
