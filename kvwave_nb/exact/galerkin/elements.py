"""Elements that follow the waves, and shrink toward whatever is not smooth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ..._support.types import Array
from ...model.pieces import Pieces, quadrature
from ..rod import Rod

RADIANS = 0.55  #: of a wave in one element, per degree
_SMALLEST = 1e-10  # of the rod


@dataclass(frozen=True, eq=False)
class Elements:
    """On each interval: a hat at either end, and the integrals of P_1, ..., P_(degree - 1)."""

    rod: Rod
    edges: Array
    degree: int
    data: Sequence[Pieces] = ()  #: the strain and the velocity, where a solution is wanted

    @property
    def size(self) -> int:
        """The number of basis functions, those of both ends included."""
        return (len(self.edges) - 1) * self.degree + 1

    @cached_property
    def nodes(self) -> tuple[Array, Array, Array]:
        """Gauss points in rows that respect the pieces, their weights, and each row's element."""
        x, weights = quadrature(self.edges, [*self.rod.pieces.values(), *self.data], 24)
        return x, weights, np.searchsorted(self.edges[1:-1], x[:, 12], side="right")

    @cached_property
    def material(self) -> Array:
        return self.rod.at(self.nodes[0])

    def _legendre(self, x: Array, element: Array) -> Array:
        return legendre.legvander(
            2 * (x - self.edges[element]) / np.diff(self.edges)[element] - 1, self.degree
        )

    def basis(self, x: Array, element: Array) -> tuple[Array, Array]:
        """The values and slopes, along a new last axis, of the basis of each point's element."""
        P, n = self._legendre(x, element), np.arange(1, self.degree)
        bubbles = (P[..., 2:] - P[..., :-2]) / (2 * n + 1)
        one, s = P[..., :1], P[..., 1:2]
        values = np.concatenate([(1 - s) / 2, bubbles, (1 + s) / 2], axis=-1)
        slopes = np.concatenate([-one / 2, P[..., 1:-1], one / 2], axis=-1)
        return values, slopes * (2 / np.diff(self.edges)[element])[..., None]

    def numbers(self, element: Array) -> Array:
        """The numbers of those basis functions."""
        return element[:, None] * self.degree + np.arange(self.degree + 1)

    @cached_property
    def at_nodes(self) -> tuple[Array, Array]:
        return self.basis(self.nodes[0], self.nodes[2][:, None])

    def gram(self, of_values: Array, of_slopes: Array | float) -> sparse.csr_array:
        """The integrals of a phi_i phi_j + b phi_i' phi_j', from a and b at the nodes."""
        _, weights, element = self.nodes
        blocks = sum(
            (basis * (weights * factor)[..., None]).transpose(0, 2, 1) @ basis
            for basis, factor in zip(self.at_nodes, (of_values, of_slopes), strict=True)
        )
        i = self.numbers(element)
        rows, columns = np.broadcast_arrays(i[:, :, None], i[:, None, :])
        places = rows.ravel(), columns.ravel()
        return sparse.csr_array((np.ravel(blocks), places), shape=(self.size,) * 2)

    def load(self, of_values: Array, of_slopes: Array | float) -> Array:
        """The integrals of a phi_i + b phi_i'."""
        _, weights, element = self.nodes
        rows = sum(
            np.einsum("rq,rqi->ri", weights * factor, basis)
            for basis, factor in zip(self.at_nodes, (of_values, of_slopes), strict=True)
        )
        return np.bincount(self.numbers(element).ravel(), np.ravel(rows), self.size)

    def misfit(self, f: Array) -> Array:
        """|f - the nearest polynomial that a slope can be|^2, at the nodes."""
        x, weights, element = self.nodes
        P = self._legendre(x, element[:, None])[..., :-1]
        moments = np.add.reduceat(np.einsum("rq,rqn->rn", f * weights, P), self.first_rows)
        series = moments * (2 * np.arange(self.degree) + 1) / np.diff(self.edges)[:, None]
        return np.abs(f - np.einsum("rn,rqn->rq", series[element], P)) ** 2

    @property
    def first_rows(self) -> Array:
        return np.searchsorted(self.nodes[2], np.arange(len(self.edges) - 1))


def phases(rod: Rod, z: complex) -> Array:
    """The radians, or e-folds, of a wave of frequency z in each smooth piece of a rod."""
    _, weights, material = rod.nodes
    c, m = rod.law(material, z)
    return (np.sqrt(np.abs(c * m)) * weights).sum(axis=1)


def fit(
    rod: Rod, z: complex, degree: int, tolerance: float, most: int, data: Sequence[Pieces] = ()
) -> Elements | None:
    """Elements for waves of frequency z; None if that takes more than `most` basis functions.

    None may miss more than `tolerance` of the material's compliance or inertia, or of the data's
    energy. One that does is cut at a breakpoint, or near its end if the misfit crowds there.
    """
    total = np.append(0, np.cumsum(phases(rod, z))) / (RADIANS * degree)
    if total[-1] * degree > most:
        return None
    marks = np.interp(rod.interfaces, rod.cuts, total)
    levels = [np.linspace(a, b, 2 + int(b - a))[1:-1] for a, b in pairwise(marks)]
    edges = np.union1d(rod.interfaces, np.interp(np.concatenate(levels), total, rod.cuts))
    breaks = np.sort(
        np.concatenate([p.breaks for p in (*rod.pieces.values(), *data)] + [edges[:1]])
    )
    smallest = _SMALLEST * (edges[-1] - edges[0])
    while (elements := Elements(rod, edges, degree, data)).size <= most:
        (x, weights, _), rows, h = elements.nodes, elements.first_rows, np.diff(edges)
        k, _, rho, gamma = material = elements.material
        c, m = rod.law(material, z)
        misfit = np.zeros(x.shape)
        for f in (c, rho * z + gamma):
            if (f != f[:, :1]).any() or len(x) > len(h):
                misfit += elements.misfit(f) / np.abs(f) / np.sum(np.abs(f) * weights)
        if data:
            strain, velocity = data[0](x), data[1](x)
            energy = np.sum((k * strain**2 + rho * velocity**2) * weights) or 1
            misfit += (k * elements.misfit(strain) + rho * elements.misfit(velocity)) / energy
        missed, moment, waves = (
            np.add.reduceat((f * weights).sum(axis=1), rows)
            for f in (misfit, misfit * x, np.sqrt(np.abs(c * m)))
        )
        rough = missed > tolerance
        if not (cut := (rough | (waves > 1.1 * RADIANS * degree)) & (h > 5 * smallest)).any():
            return elements
        place = np.where(rough, (moment / np.where(rough, missed, 1) - edges[:-1]) / h, 0.5)
        new = edges[:-1] + h * np.select([place < 0.2, place > 0.8], [0.2, 0.8], 0.5)
        first, last = np.searchsorted(breaks, [edges[:-1] + smallest, edges[1:] - smallest])
        middle = breaks[((first + last) // 2).clip(max=len(breaks) - 1)]
        edges = np.union1d(edges, np.where(rough & (first < last), middle, new)[cut])
    return None
