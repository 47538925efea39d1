"""The Galerkin matrices of a form on B-splines, and the refinement of one eigenvalue.

At a break, a field of order n keeps only n - 1 continuous derivatives, as its energy requires. The
functions of all fields are numbered by position, so that T(s) = the sum of law_j(s) A_j is banded.

An eigenvalue is refined by inverse iteration, with s from the scalar equation w* T(s) w = 0. The
symmetric and the skew part of each A_j give the real and the imaginary part of w* A_j w separately.
The terms that conserve energy then add no rounding error to the damping, which keeps its digits
even if it is 1e-18 of the frequency.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import lapack

from ..._support.types import Array
from ...model.piecewise import quadrature
from ..rod import NotCovered
from .layout import Layout
from .strains import Strain, read_strain
from .symbol import DIRECTION, wavenumbers

_DEGREE = 7
#: The phase between two knots. It gives an eigenvalue about eight digits.
_RADIANS_PER_KNOT = 1.2
#: The least number of knots along the whole interval, which resolves the lowest modes.
_MIN_KNOTS = 16
#: Knots are graded toward a singular weight down to these fractions of their mean distance, for
#: fields of first and of second order. Closer knots would add more rounding error than accuracy.
_MIN_GAPS = {1: 1e-4, 2: 3e-2}
#: The wavenumber is sampled between these fractions of an interval, since it may peak at an end.
_SAMPLES = np.sin(np.pi / 2 * np.sin(np.linspace(0, np.pi / 2, 65)) ** 2) ** 2
#: The most functions on one mesh. More would take many seconds.
_MAX_SIZE = 60_000
#: The diagonal is of order 1, so raising a pivot to this value is below rounding error.
_MIN_PIVOT = 1e-18
#: An entry of a condition below this fraction of the largest is what remains of a cancellation.
_CONDITION_RTOL = 1e-11
#: An iteration has converged when its relative step is below this.
_RTOL, _MAX_ITERATIONS = 1e-7, 8
#: The step of an eigenvalue near zero is compared with this fraction of the mesh's frequency.
_MIN_MODULUS = 1e-3


class Mode(NamedTuple):
    """An eigenvalue, with the power that each term dissipates as a fraction of the total."""

    s: complex
    shares: Array
    condition: float = np.nan  #: the peak of the resolvent norm times the damping, up to a factor


def _knots(layout: Layout, frequency: float, refinement: float) -> Array:
    """Return the distinct knots, which divide the phase of each interval equally."""
    knots = [layout.breaks]
    for start, end in pairwise(layout.breaks):
        pieces = layout.pieces[(layout.pieces > start) & (layout.pieces < end)]
        edges = np.union1d(start + (end - start) * _SAMPLES, pieces)
        k = wavenumbers(layout, (edges[:-1] + edges[1:]) / 2, np.array([frequency]))[0].max(axis=1)
        density = refinement * np.maximum(k / _RADIANS_PER_KNOT, _MIN_KNOTS / layout.length)
        counts = np.append(0, np.cumsum(density * np.diff(edges)))
        if not counts[-1] * len(layout.fields) < _MAX_SIZE:
            raise NotCovered(f"the waves of frequency {frequency:.3g} are too short to resolve")
        levels = np.linspace(0, counts[-1], 3 + int(counts[-1]))[1:-1]
        gap = _MIN_GAPS[layout.orders.max()] / density.max() / refinement**3
        knots.append(np.interp(levels, counts, edges))
        knots.append(pieces[(pieces > start + gap) & (pieces < end - gap)])
    return np.unique(np.concatenate(knots))


def _derivatives(t: Array, x: Array, order: int) -> sparse.csr_array:
    """Return a derivative of all B-splines with the knots t, with the shape (point, function)."""
    matrix = BSpline.design_matrix(x, t[order : len(t) - order], _DEGREE - order, extrapolate=True)
    for d in reversed(range(order)):
        inner, p = t[d + 1 : len(t) - d - 1], _DEGREE - d
        spans = inner[p:] - inner[:-p]
        slopes = np.divide(p, spans, out=np.zeros(len(spans)), where=spans > 0)
        shape = len(spans), len(spans) + 1
        matrix = matrix @ sparse.diags_array([-slopes, slopes], offsets=[0, 1], shape=shape)
    return sparse.csr_array(matrix)


def _term_matrices(layout: Layout, knots: Array) -> list[sparse.csr_array]:
    """Return the matrices A_j, on the functions that satisfy the essential conditions."""
    vectors = []
    for orders in layout.orders:
        lower = np.minimum(orders[:-1], orders[1:]).clip(0)  # 0 where the field begins or ends
        repeats = _DEGREE - np.concatenate([[0], lower, [0]])
        vectors.append(np.sort(np.append(knots, layout.breaks.repeat(repeats))))
    centres = [np.convolve(t[1:-1], np.ones(_DEGREE) / _DEGREE, "valid") for t in vectors]
    offsets = np.cumsum([0, *map(len, centres)])
    rule = quadrature(knots, [], _DEGREE + 1)

    @cache
    def values(name: str, order: int, point: float | None) -> sparse.csr_array:
        f, x = layout.fields.index(name), rule.x.ravel()
        if point is not None:  # The value is taken on the side where the field exists.
            ends = layout.breaks[layout.interval_at(name, point) + np.arange(2)]
            x = np.nextafter(ends, ends.mean())[[np.abs(ends - point).argmin()]]
        part = _derivatives(vectors[f], x, order)
        shape = len(x), offsets[-1]
        return sparse.csr_array((part.data, part.indices + offsets[f], part.indptr), shape)

    def rows(strain: Strain, point: float | None = None) -> sparse.csr_array:
        return sum(c * values(*key, point) for key, c in strain.items())

    matrices = []
    for j, (trial, test) in enumerate(layout.strains):
        point = float(layout.spans[j][0]) if layout.is_point[j] else None
        weights = layout.weight(j, layout.spans[j] if layout.is_point[j] else rule.x.ravel())
        weights = weights if layout.is_point[j] else weights * rule.weights.ravel()
        # Both factors get the root of the weight, so that swapping them gives the exact transpose.
        root = np.sqrt(np.abs(weights))
        left, right = (sparse.diags_array(factor) for factor in (root * np.sign(weights), root))
        matrices.append((left @ rows(test, point)).T @ (right @ rows(trial, point)))

    is_used = np.array([A.diagonal() for A in matrices])[~layout.is_point].any(axis=0)
    by_position = np.argsort(np.concatenate(centres), kind="stable")
    basis = sparse.eye_array(offsets[-1], format="csc")[:, by_position[is_used[by_position]]]
    for text, x in layout.form.zero:
        basis = _constrained(basis, rows(read_strain("zero", text), x))
    return [sparse.csr_array(basis.T @ A @ basis) for A in matrices]


def _constrained(basis: sparse.csc_array, condition: sparse.csr_array) -> sparse.csc_array:
    """Return the combinations of the basis functions that satisfy one condition."""
    row = (condition @ basis).toarray().ravel()
    row[np.abs(row) < _CONDITION_RTOL * abs(condition).max()] = 0
    if not row.any():  # The condition follows from the earlier ones.
        return basis
    pivot = np.abs(row).argmax()
    combined = basis - basis[:, [pivot]] @ sparse.csr_array(row[None] / row[pivot])
    return sparse.csc_array(combined)[:, np.arange(len(row)) != pivot]


class Pencil:
    """The matrix T(s) on a mesh for one frequency, scaled so that its diagonal is of order 1."""

    def __init__(self, layout: Layout, frequency: float, refinement: float = 1.0) -> None:
        self.layout, self.frequency = layout, frequency
        matrices = _term_matrices(layout, _knots(layout, frequency, refinement))
        sizes = np.abs(layout.laws(DIRECTION * frequency)) @ np.abs(
            [A.diagonal() for A in matrices]
        )
        # Powers of two add no rounding error.
        scale = sparse.diags_array(2.0 ** -np.round(np.log2(sizes) / 2))
        entries = [(scale @ A @ scale).tocoo() for A in matrices]
        self.matrices, self.size = [A.tocsr() for A in entries], len(sizes)
        self._is_symmetric = np.array([trial == test for trial, test in layout.strains])
        self._width = max(int(np.abs(A.row - A.col).max(initial=0)) for A in entries)
        self._bands = np.zeros((len(entries), self.size, 2 * self._width + 1))
        for bands, A in zip(self._bands, entries, strict=True):
            bands[A.col, self._width + A.row - A.col] = A.data

    def solver(self, s: complex) -> Callable[..., Array]:
        """Return the function b -> T(s)^-1 b. With ``trans=2`` it solves the adjoint system."""
        laws, width = self.layout.laws(s), self._width
        bands = np.zeros((self.size, 3 * width + 1), dtype=complex)
        bands.real[:, width:], bands.imag[:, width:] = np.tensordot(
            [laws.real, laws.imag], self._bands, 1
        )
        factors, pivots, _ = lapack.zgbtrf(bands.T, width, width, overwrite_ab=True)
        diagonal = factors[2 * width]
        diagonal[diagonal == 0] = _MIN_PIVOT  # T(s) can be exactly singular at an eigenvalue.
        return lambda b, trans=0: lapack.zgbtrs(factors, width, width, b, pivots, trans=trans)[0]

    def is_passive(self, points: Array) -> bool:
        """Return whether T(s) / s has a positive definite Hermitian part at all the points.

        That part is harmonic in s, so T is also regular in any region on whose edge this holds.
        """
        width = self._width
        for s in points.ravel():
            bands = np.tensordot(self.layout.laws(s) / s, self._bands, 1)
            for d in range(width + 1):
                bands[d:, width - d] += bands[: self.size - d, width + d].conj()
            if lapack.zpbtrf(bands[:, : width + 1].T)[1]:
                return False
        return True

    def products(self, w: Array) -> Array:
        """Return A_j w with the shape (term, function, vector)."""
        pairs = np.ascontiguousarray(w).view(float)
        return np.array([A @ pairs for A in self.matrices]).view(complex)

    def quadratic_forms(self, w: Array, products: Array) -> Array:
        """Return w* A_j w with the shape (term, vector)."""
        forms: Array = (w.conj() * products).sum(axis=1).real + 0j
        for j in np.flatnonzero(~self._is_symmetric):
            adjoint = (w.conj() * (self.matrices[j].T.tocsr() @ w)).sum(axis=0)
            direct = (w.conj() * (self.matrices[j] @ w)).sum(axis=0)
            forms[j] = (direct + adjoint.conj()) / 2
        return forms

    def slopes(self, s: Array) -> Array:
        """Return the derivatives of the laws [term, point], by a difference along the frequency."""
        step = 1e-9j * np.abs(s)
        before, after = self.layout.laws(np.array([s - step, s + step])).swapaxes(0, 1)
        return np.asarray((after - before) / (2 * step))

    def modes(self, s: Array, forms: Array) -> list[Mode]:
        """Solve w* T(s) w = 0 for each vector, by Newton's method from s."""
        slope = (self.slopes(s) * forms).sum(axis=0)
        for _ in range(4):
            terms = self.layout.laws(s) * forms
            if not np.isfinite(terms).all():
                raise NotCovered(f"a law is not finite near s = {s[0]:.4g}")
            s = s - [complex(math.fsum(t.real), math.fsum(t.imag)) for t in terms.T] / slope
        powers = (self.layout.laws(1j * s.imag) * forms).imag * self._is_symmetric[:, None]
        shares = np.nan_to_num(powers / np.abs(powers).sum(axis=0))
        return [Mode(complex(z), share) for z, share in zip(s, shares.T, strict=True)]

    def refined(self, s: complex) -> Mode | None:
        """Return the mode to which inverse iteration converges from s, if it does."""
        start = w = np.random.default_rng(0).normal(size=(self.size, 1)) + 0j
        for _ in range(_MAX_ITERATIONS):
            solve, slopes = self.solver(s), self.slopes(np.array([s]))[:, 0]
            w = solve(w) if w is start else w
            for _ in range(2):
                w = solve(np.tensordot(slopes, self.products(w), 1))
                w /= np.abs(w).max()
            products = self.products(w)
            forms = self.quadratic_forms(w, products)
            previous, (mode,) = s, self.modes(np.array([s]), forms)
            s = mode.s
            if abs(s - previous) < _RTOL * max(abs(s), _MIN_MODULUS * self.frequency):
                y = solve(start, trans=2)
                sizes = np.abs(self.layout.laws(s)) * self._is_symmetric
                norms = sizes @ np.abs(
                    np.hstack([forms, self.quadratic_forms(y, self.products(y))])
                )
                overlap = abs(s * np.vdot(y, np.tensordot(slopes, products, 1)))
                s = complex(s.real, 0) if abs(s.imag) < _RTOL * abs(s) else s
                return mode._replace(s=s, condition=float(np.sqrt(norms.prod()) / overlap))
        return None
