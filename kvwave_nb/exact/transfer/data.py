"""The initial data as one polynomial per layer."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import chebpts1, chebtrim
from numpy.polynomial.legendre import legvander
from scipy import fft, special

from ..._support.types import Array
from ...model.pieces import Pieces, quadrature
from .medium import Medium


@dataclass(frozen=True, eq=False)
class Data:
    """u0 and v0 in each layer, as functions of the distance from its left side."""

    u: list[Chebyshev]
    v: list[Chebyshev]
    energies: Array  #: of the data themselves, in each layer
    unresolved: float  #: twice the energy that the polynomials miss
    rough: list[str]  #: which data they could not resolve

    def degree(self, j: int) -> int:
        return max(self.u[j].degree(), self.v[j].degree())

    def deficit(self, held: Array, top: float) -> Array:
        """How much of the data a sum lacks at the start, from its energy in each layer (last axis).

        Its top modes, of energy `top`, and their cross terms excuse some difference.
        """
        excused = top + 0.3 * np.sqrt(top * self.energies.sum()) + 2e-6 * self.energies.sum()
        return np.maximum(np.abs(held - self.energies).sum(axis=-1) - excused, 0)

    def against_waves(self, j: int, s: Array, endless: bool = False) -> Array:
        """[v0 or u0', side, s]: their integrals against exp(-s x) in layer j, x from that side.

        If `endless`, the value at the side goes on beyond the layer.
        """
        size, width = self.degree(j) + 1, self.u[j].domain[1]
        series = np.array([to_legendre(p, size) for p in (self.v[j], self.u[j].deriv())])
        signs = (-1.0) ** np.arange(size)
        series = np.stack([series * signs, series * [[1], [-1]]], axis=1)
        integrals = series @ _bessel(size, s * width / 2) * width
        return integrals + endless * series.sum(axis=2)[..., None] * np.exp(-s * width) / s

    def seen_from(self, j: int, side: int) -> tuple[Chebyshev, Chebyshev]:
        """u0 and v0 in layer j, against the distance from its left (0) or right (1) side."""
        u, v = (
            Chebyshev(np.multiply(p.coef, (1 - 2 * side) ** np.arange(len(p.coef))), p.domain)
            for p in (self.u[j], self.v[j])
        )
        return u, v


def fit_data(u0: Pieces, v0: Pieces, medium: Medium, points: int) -> Data:
    """Interpolate at Chebyshev points, drop what is only rounding, and measure what is missed."""
    unit = (1 + np.cos(np.pi * (np.arange(points) + 0.5) / points)) / 2
    edges = medium.edges
    kept: dict[str, list[Chebyshev]] = {"u0": [], "v0": []}
    energies, unresolved, rough = np.zeros(len(medium.slabs)), 0.0, []
    for j, slab in enumerate(medium.slabs):
        for name, pieces, weight in (("u0", u0, slab.k), ("v0", v0, slab.rho)):
            c = fft.dct(pieces(edges[j] + slab.width * unit)) / points
            c[0] /= 2
            noise = np.abs(c[points // 2 :]).max()
            small = max(3 * noise if noise < 1e-6 * pieces.scale else 0, 4e-15 * pieces.scale)
            kept[name].append(p := Chebyshev(chebtrim(c, small), [0, slab.width]))
            x, weights = quadrature(
                np.linspace(edges[j], edges[j + 1], 2 + p.degree() // 4), [pieces]
            )
            true, fitted = (pieces.slope, p.deriv()) if name == "u0" else (pieces, p)
            energies[j] += weight * np.sum(true(x) ** 2 * weights) / 2
            missed = np.sum((true(x) - fitted(x - edges[j])) ** 2 * weights)
            if missed > 1e-18 * true.square + (1e-11 * pieces.scale) ** 2 / slab.width * (
                name == "u0"
            ):
                rough.append(f"{name} between x = {edges[j]:g} and {edges[j + 1]:g}")
                unresolved += weight * missed
    return Data(kept["u0"], kept["v0"], energies, unresolved, rough)


def to_legendre(p: Chebyshev, size: int) -> Array:
    """The first `size` Legendre coefficients."""
    x = chebpts1(len(p.coef))
    coefficients = np.linalg.solve(legvander(x, len(x) - 1), p((x + 1) * p.domain[1] / 2))
    return np.pad(coefficients, (0, size - len(x)))


def _bessel(size: int, a: Array) -> Array:
    """exp(-a) i_n(a) for n < size (rows), where Re a >= 0."""
    table = np.empty((size + 1, len(a)), dtype=complex)
    large = np.abs(a) > max(size, size**2 / 8)  # The recurrence is stable for these.
    b, far = a[large], np.exp(-2 * a[large])
    rows = [(1 + far) / (2 * b), (1 - far) / (2 * b)]
    for n in range(size):
        rows.append(rows[-2] - (2 * n + 1) / b * rows[-1])
    table[:, large], b = rows[1:], a[~large]
    scale = np.sqrt(np.pi / 2) / np.sqrt(b) * np.exp(-1j * b.imag)
    table[:, ~large] = special.ive(np.arange(size + 1)[:, None] + 0.5, b) * scale
    return table[:size]
