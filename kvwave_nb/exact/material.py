"""The material, and what it does to a mode exp(z t) phi(x).

With the stress sigma = (k + eta z) phi', rho u_tt + gamma u_t = (k u_x + eta u_xt)_x becomes

    phi' = c sigma,    sigma' = m phi,    c = 1 / (k + eta z),    m = rho z^2 + gamma z.

Where the material is constant, phi'' = s^2 phi with s^2 = c m.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Generic, TypeVar

import numpy as np

from .._support.types import Array

Value = TypeVar("Value", float, Array)


@dataclass(frozen=True)
class Material(Generic[Value]):
    """The coefficients at one point, or at each of an array of points."""

    k: Value
    eta: Value
    rho: Value
    gamma: Value

    @property
    def speed(self) -> Value:
        """Of an undamped wave."""
        speed: Value = (self.k / self.rho) ** 0.5
        return speed

    @property
    def impedance(self) -> Value:
        """Stress over velocity in such a wave."""
        impedance: Value = (self.k * self.rho) ** 0.5
        return impedance

    def modulus(self, z: Array | complex) -> Array:
        """1 / c: stress over strain."""
        return np.asarray(self.k + self.eta * z)

    def inertia(self, z: Array | complex) -> Array:
        """m."""
        return np.asarray(z * (self.rho * z + self.gamma))

    def wavenumber(self, z: Array | complex) -> Array:
        """s, with Re s >= 0, so that exp(-s x) cannot overflow."""
        s: Array = np.sqrt(self.inertia(z) / self.modulus(z))
        return s


@dataclass(frozen=True)
class Slab(Material[float]):
    """A layer of constant material."""

    width: float

    @property
    def travel(self) -> float:
        """The time for an undamped wave to cross."""
        return self.width / self.speed

    @property
    def lossless(self) -> bool:
        return self.eta == 0 and self.gamma == 0


class Side(IntEnum):
    """Of a layer, or of the rod. It indexes anything that comes as a pair."""

    LEFT = 0
    RIGHT = 1

    @property
    def opposite(self) -> "Side":
        return Side(1 - self)

    @property
    def outward(self) -> int:
        """The sign of the direction that leads out through this side."""
        return -1 if self is Side.LEFT else 1

    @property
    def last(self) -> int:
        """The index of the layer, or the point, that lies furthest to this side."""
        return 0 if self is Side.LEFT else -1
