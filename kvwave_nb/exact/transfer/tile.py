"""The energy of some neighbouring modes, with the cross terms between them.

If u = 2 Re (the sum of phi_m exp(z_m t)), and the modes lie far above the real axis, then

    E = the sum of G_mn exp((z_m + conj z_n) t),
    G_mn = the integral of rho z_m conj(z_n) phi_m conj(phi_n) + k phi_m' conj(phi_n'),

since the terms without a conjugate nearly cancel. In each layer these are closed forms.
"""

import numpy as np

from ..._support.types import Array
from ..material import Side
from ..rod import Rod
from .modes import Modes, at_end, closeness
from .quadrature import FAINT_IN_TIME
from .roots import TINY

_SERIES = 1e-5  # For a smaller y, two terms of (1 - exp(-y)) / y are better than the quotient.


class Tile:
    """The modes within `hop` of the frequency `centre`, under a cosine window."""

    def __init__(self, rod: Rod, modes: Modes, centre: float, hop: float) -> None:
        inside = slice(*np.searchsorted(modes.z.imag, [centre - hop, centre + hop]))
        z, s = modes.z[inside], modes.s[:, inside]
        shapes = modes.shapes[..., inside] * np.cos((z.imag - centre) / hop * np.pi / 2)
        self.z = z
        self.G = np.zeros((len(z), len(z)), dtype=complex)
        self.layers = np.zeros(len(rod.slabs))  #: the energy in each, at the start
        drag = np.zeros(len(z))  # the integral of gamma |phi|^2, with the dashpots
        for j, slab in enumerate(rod.slabs):
            of_phi, of_slopes = _products(s[j], shapes[j], slab.width)
            part = slab.rho * _outer(z, z) * of_phi + slab.k * of_slopes
            self.G += part
            self.layers[j] = part.sum().real
            drag += slab.gamma * of_phi.diagonal().real
        for side in Side:
            drag += rod.dashpots[side] * np.abs(at_end(rod, s, shapes, side)) ** 2

        same = np.abs(np.subtract.outer(z, z)) <= closeness(rod, z)
        #: The energy of each mode, with the cross terms of a double eigenvalue, which never fade.
        self.own: Array = (self.G.real * same).sum(axis=1)
        #: The part of each mode's damping that is due to viscosity.
        self.viscous: Array = np.zeros(len(z))
        if rod.viscous:
            by_drag = drag * np.abs(z) ** 2 / (self.G.diagonal().real + TINY)
            self.viscous = np.maximum(-z.real - by_drag, 0)

    @property
    def least_damping(self) -> float:
        return float(-self.z.real.max(initial=-np.inf))

    def energy(self, t: Array) -> Array:
        energies = np.zeros(len(t))
        alive = -2 * self.least_damping * t > FAINT_IN_TIME
        # A common frequency cancels, and would only add rounding.
        z = self.z - 1j * self.z.imag[:1]
        now = np.exp(np.outer(t[alive], z))
        energies[alive] = np.vecdot(now, now @ self.G).real
        return energies

    def repeated(self, t: Array, higher: float) -> Array:
        """The energy of a like tile at so many times the frequency, whose cross terms have faded.

        The damping by viscosity falls like 1 / sqrt(frequency), and the rest stays.
        """
        real_parts = self.z.real + self.viscous * (1 - higher**-0.5)
        energies: Array = np.exp(2 * np.outer(t, real_parts)) @ self.own
        return energies


def _outer(p: Array, q: Array) -> Array:
    return np.outer(p, q.conj())


def _products(s: Array, shapes: Array, w: float) -> tuple[Array, Array]:
    """The integrals of phi_m conj(phi_n), and of phi_m' conj(phi_n'), over a layer of width w."""
    a, b = shapes
    across = np.exp(-s * w)
    like = _mean(1, _outer(across, across), np.add.outer(s, s.conj()) * w)
    like *= w * (_outer(a, a) + _outer(b, b))
    cross = _mean(across.conj(), across[:, None], np.subtract.outer(s, s.conj()) * w)
    cross *= w * (_outer(a, b) + _outer(b, a))
    return like + cross, _outer(s, s) * (like - cross)


def _mean(start: Array | float, end: Array, y: Array) -> Array:
    """That of an exponential which goes from `start` to end = start exp(-y)."""
    small = np.abs(y) < _SERIES
    return np.where(small, start * (1 - y / 2), (start - end) / np.where(small, 1, y))
