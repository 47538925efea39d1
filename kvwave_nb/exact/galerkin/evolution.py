"""The solution on ever finer elements. The change from one to the next estimates the error."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ..._support.types import Array
from ...model.pieces import Pieces
from ..rod import Rod
from . import elements
from .generator import Generator

#: Roughly how many basis functions each level spends on waves.
SIZES = (45, 70, 110, 170, 260, 400, 620, 950)
MAX_SIZE = 1300

# exp(z) ~ 2 Re(_RESIDUE / (_POLE - z)): Pade's approximant of degree (1, 2), which is L-stable.
_POLE, _RESIDUE = 2 + 2**0.5 * 1j, -1 + 5j / 2**0.5


class Evolution:
    """The data projected on some elements, and carried forward by squaring one short step."""

    def __init__(self, basis: elements.Elements, frequency: float, u0: Pieces) -> None:
        self.generator = A = Generator(basis)
        self.basis, self.frequency, rod = basis, frequency, basis.rod
        (x, weights, element), (k, _, rho, _) = basis.nodes, basis.material
        u, strain, v = u0(x), basis.data[0](x), basis.data[1](x)
        n = A.F.shape[0]
        self._F, self._C = A.F[:, :n].toarray(), A.C.toarray()
        loads = (
            basis.load(rod.mu**2 * k * u, k * strain)[A.free][:n],
            basis.load(rho * v, 0.0)[A.free],
        )
        self.start = np.concatenate(
            [
                linalg.solve_triangular(R, b, trans="T")
                for R, b in zip((self._F, self._C), loads, strict=True)
            ]
        )
        (values, slopes), (a, b) = basis.at_nodes, self._series(self.start[:, None])
        a, b = a[basis.numbers(element)], b[basis.numbers(element)]
        missed = k * (strain - (slopes @ a)[..., 0]) ** 2 + rho * (v - (values @ b)[..., 0]) ** 2
        missed += k * (rod.mu * (u - (values @ a)[..., 0])) ** 2
        #: The energy of what the elements miss of the data.
        self.unheld = float(np.sum(missed * weights) / 2)

    def _series(self, states: Array) -> Array:
        """The coefficients of u and of u_t: [which, basis function, state]."""
        n, series = len(self._F), np.zeros((2, self.basis.size, states.shape[1]))
        series[0, self.generator.free][:n] = linalg.solve_triangular(self._F, states[:n])
        series[1, self.generator.free] = linalg.solve_triangular(self._C, states[n:])
        return series

    def states(self, t: Array) -> Array:
        """[entry, time]. Each time takes the powers that stand in its count of steps."""
        dt = max(min(1e-3 / self.frequency, 1e-3 * t.min()), 1e-15 * t.max())
        resolvent = self.generator.resolvent(_POLE / dt)
        P = 2 * (_RESIDUE / dt * resolvent(np.eye(self.generator.size))).real
        counts, part = np.divmod(t / dt, 1)
        states = self.start[:, None] + np.outer(P @ self.start - self.start, part)
        while True:
            P[np.abs(P) < 1e-140] = 0  # Products of these would be subnormal, and slow.
            counts, odd = np.divmod(counts, 2)
            states[:, odd > 0] = P @ states[:, odd > 0]
            if not counts.any():
                return states
            P = P @ P

    def energy(self, t: Array) -> Array:
        """[time, 1]"""
        return (self.states(t) ** 2).sum(axis=0)[:, None] / 2

    def displacement(self, x: Array, t: Array) -> Array:
        """[time, point]. A rod with no fixed end is measured from its final rigid motion."""
        basis, A = self.basis, self.generator
        u, v = self._series(self.states(t))
        if basis.rod.floating:  # Momentum, plus drag times displacement, is conserved.
            rigid = 1.0 * (np.arange(basis.size) % basis.degree == 0)
            mass, drag = A.M @ rigid, basis.load(basis.material[3], 0.0)
            drag[[0, -1]] += basis.rod.dashpots
            shift = (
                (drag @ u + mass @ v) / (drag @ rigid)
                if basis.rod.drags
                else mass @ u / (mass @ rigid)
            )
            u = u - np.outer(rigid, shift)
        element = np.searchsorted(basis.edges[1:-1], x)
        return np.einsum("pi,pit->tp", basis.basis(x, element)[0], u[basis.numbers(element)])


class Galerkin:
    """The levels of one problem, built as they are needed."""

    def __init__(self, rod: Rod, u0: Pieces, v0: Pieces) -> None:
        self.rod, self.u0, self.v0 = rod, u0, v0
        self._levels: dict[int, Evolution | None] = {}

    def _level(self, level: int) -> Evolution | None:
        if level not in self._levels:
            rod, radians = self.rod, elements.RADIANS * SIZES[level]

            radians += rod.mu * np.ptp(rod.interfaces)
            low, high = -100.0, 100.0  # Bisect for the frequency at which those are spent.
            while high - low > 0.01:
                middle = (low + high) / 2
                over = elements.phases(rod, 1j * np.exp(middle)).sum() > radians
                low, high = (low, middle) if over else (middle, high)
            frequency = np.exp(low)
            data, tolerance = (self.u0.slope, self.v0), 1e-6 * 0.15**level
            basis = elements.fit(rod, 1j * frequency, 8 + level, tolerance, MAX_SIZE, data)
            self._levels[level] = Evolution(basis, frequency, self.u0) if basis else None
        return self._levels[level]

    def attempts(self, x: Array | None, t: Array, todo: Array) -> Iterator[tuple[Array, Array]]:
        """Ever better values [time, point] and absolute errors, at the times still marked `todo`.

        The values are of u at x, or of the energy if x is None.
        """
        past: list[Array] = []
        for level in range(len(SIZES)):
            try:
                if (evolution := self._level(level)) is None:
                    return
            except np.linalg.LinAlgError:  # Rounding has made K indefinite.
                return
            values = np.zeros((len(t), 1 if x is None else len(x)))
            values[todo] = (
                evolution.energy(t[todo]) if x is None else evolution.displacement(x, t[todo])
            )
            past.append(values)
            if level < 2:
                continue
            # With a kink the error falls only like 1 / size, and is then twice the last change.
            # The change before that guards against two levels that agree by chance.
            last, before = (np.abs(past[i] - past[i - 1]).max(axis=1) for i in (-1, -2))
            _, weights, material = self.rod.nodes
            unheld = (
                evolution.unheld
                if x is None
                else np.sqrt(evolution.unheld * np.sum(weights / material[0]) / 100)
            )
            yield values[todo], (np.maximum(4 * last, before) + unheld)[todo]
