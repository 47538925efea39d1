"""A stack of constant layers and its characteristic function."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ...model.problem import COEFFICIENTS, End, Problem, resistance
from ..rod import NotCovered, check_rod, variable_coefficient


class Slab(NamedTuple):
    """One constant layer. In it a mode exp(lambda t) phi(x) has phi'' = s^2 phi."""

    width: float
    k: float
    eta: float
    rho: float
    gamma: float

    @property
    def speed(self) -> float:
        return (self.k / self.rho) ** 0.5

    @property
    def impedance(self) -> float:
        return (self.k * self.rho) ** 0.5

    @property
    def travel(self) -> float:
        return self.width / self.speed

    @property
    def lossless(self) -> bool:
        return self.eta == 0 and self.gamma == 0

    def modulus(self, z: Array) -> Array:
        """Stress over strain at lambda = z."""
        return self.k + self.eta * z

    def wavenumber(self, z: Array) -> Array:
        """s at lambda = z, with Re s >= 0, so that exp(-s x) cannot overflow."""
        return np.sqrt(z * (self.rho * z + self.gamma) / self.modulus(z))


@dataclass(frozen=True)
class Medium:
    """The slabs from left to right, and the two ends."""

    slabs: tuple[Slab, ...]
    left: End
    right: End

    @classmethod
    def of(cls, problem: Problem) -> "Medium":
        """The medium of a problem, or `NotCovered`."""
        check_rod(problem)
        if name := variable_coefficient(problem):
            raise NotCovered(
                f"{name} is variable, and this needs constant layers; use eigenvalues, "
                "exact_energy or decay_law"
            )
        slabs = [
            Slab(layer.width, *(getattr(layer, name) for name in COEFFICIENTS))
            for layer in problem.layers
        ]
        return cls(tuple(slabs), problem.left, problem.right)

    @property
    def edges(self) -> Array:
        """Where the slabs meet, with 0 and L."""
        widths = [slab.width for slab in self.slabs]
        return np.array([math.fsum(widths[:j]) for j in range(len(widths) + 1)])

    def cut_at(self, breaks: Array) -> "Medium":
        """With interfaces only where the material changes, and at the given points."""
        edges, slack = self.edges, 1e-9 * self.edges[-1]
        changes = [a[1:] != b[1:] for a, b in pairwise(self.slabs)]
        cuts = edges[[True, *changes, True]]
        for x in breaks:
            cuts = cuts if np.abs(cuts - x).min() < slack else np.sort(np.append(cuts, x))
        if np.array_equal(cuts, edges):
            return self
        inside = np.searchsorted(edges, (cuts[:-1] + cuts[1:]) / 2) - 1
        slabs = (
            self.slabs[j]._replace(width=w) for j, w in zip(inside, np.diff(cuts), strict=True)
        )
        return Medium(tuple(slabs), self.left, self.right)

    @property
    def mass(self) -> float:
        return sum(slab.rho * slab.width for slab in self.slabs)

    @property
    def drag(self) -> float:
        """The force against a rigid motion of unit speed."""
        return sum(slab.gamma * slab.width for slab in self.slabs) + sum(self.dashpots)

    @property
    def floating(self) -> bool:
        return "fixed" not in (self.left, self.right)

    @property
    def travel(self) -> float:
        """The time for an undamped wave to cross the rod."""
        return sum(slab.travel for slab in self.slabs)

    @property
    def compliance(self) -> float:
        """The integral of 1 / k."""
        return sum(slab.width / slab.k for slab in self.slabs)

    @property
    def dashpots(self) -> tuple[float, float]:
        return resistance(self.left), resistance(self.right)

    @property
    def lossless(self) -> bool:
        return all(slab.lossless for slab in self.slabs) and not any(self.dashpots)

    def beside(self, j: int) -> dict[int, int]:
        """The neighbours of layer j, by side: 0 is left and 1 is right."""
        return {side: k for side, k in enumerate((j - 1, j + 1)) if 0 <= k < len(self.slabs)}

    def reflecting_part(self) -> "Medium":
        """Without the end layers that a matched dashpot hides: no wave returns from them."""
        slabs = list(self.slabs)
        for end, g in zip((0, -1), self.dashpots, strict=True):
            while slabs and slabs[end].lossless and abs(g / slabs[end].impedance - 1) < 1e-14:
                slabs.pop(end)
        return Medium(tuple(slabs), self.left, self.right)

    def characteristic(self, z: Array) -> tuple[Array, Array, Array]:
        """log F and F'/F for a function F whose zeros are the eigenvalues, and a safe step in z.

        (phi, stress) is carried from left to right with exp(s w) taken out of each layer. The wave
        that grows across a layer is formed once, as `grown`, so rounding cannot couple the two
        sides of an opaque layer: pairs of eigenvalues closer than rounding stay accurate.
        """
        g_left, g_right = self.dashpots
        one = np.ones_like(z)
        fixed = self.left == "fixed"
        phi, stress = (0 * one, one) if fixed else (one, g_left * z)
        dphi, dstress = 0 * one, g_left * one
        log, slope, step = 0 * one, 0 * one, np.full(z.shape, np.inf)
        for slab in self.slabs:
            s, modulus = slab.wavenumber(z), slab.modulus(z)
            stiffening = slab.eta / modulus
            rate = (1 / z + slab.rho / (slab.rho * z + slab.gamma) - stiffening) / 2  # s'/s
            phase, Z, dlogZ = s * slab.width, modulus * s, rate + stiffening
            dphase, decay = phase * rate, np.exp(-2 * phase)
            half = (1 - decay) / 2
            if (small := np.abs(phase) < 0.1).any():
                half[small] = -np.expm1(-2 * phase[small]) / 2
            wave = phi + stress / Z
            grown = half * wave
            dgrown = decay * dphase * wave + half * (dphi + (dstress - stress * dlogZ) / Z)
            dphi = decay * (dphi - 2 * dphase * phi) + dgrown
            dstress = decay * (dstress - 2 * dphase * stress) + Z * (dgrown + dlogZ * grown)
            phi, stress = decay * phi + grown, decay * stress + Z * grown
            size = np.abs(phi) + np.abs(stress) + 1e-300
            phi, stress, dphi, dstress = (v * (1 / size) for v in (phi, stress, dphi, dstress))
            log, slope = log + phase + np.log(size), slope + dphase
            # exp(-2 s w) must be followed closely unless it is below rounding.
            step = np.minimum(step, np.maximum(1, phase.real - 18) / (np.abs(dphase) + 1e-300))
            if slab.eta:
                step = np.minimum(step, np.abs(modulus) / (2 * slab.eta))
        if self.right == "fixed":
            F, dF = phi, dphi
        else:
            F, dF = stress + g_right * z * phi, dstress + g_right * (phi + z * dphi)
        F = np.where(F == 0, 1e-200, F)
        return log + np.log(np.abs(F)) + 1j * np.angle(F), slope + dF / F, step
