"""A stack of constant layers and its characteristic function."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._support import display
from ..._support.types import Array
from ...model.problem import COEFFICIENTS, Driven, End, Problem, check_problem, resistance


class NotCovered(ValueError):
    """The exact tools do not cover this problem, or cannot meet the tolerance on it."""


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
        check_problem(problem)
        slabs = []
        for j, layer in enumerate(problem.layers):
            values = {name: getattr(layer, name) for name in COEFFICIENTS}
            for name, value in values.items():
                if not isinstance(value, float):
                    raise NotCovered(
                        f"{name} of layers[{j}] = {display.text(value)} is variable, and the exact "
                        "tools need constant layers; give a number, or use solve or "
                        "scheme_eigenvalues on refined meshes"
                    )
            slabs.append(Slab(layer.width, *values.values()))
        for side, end in zip(("left", "right"), problem.ends, strict=True):
            if isinstance(end, Driven):
                raise NotCovered(f'{side} is a Driven end; the exact tools need "fixed" there')
        if problem.source != 0:
            raise NotCovered("the exact tools do not cover a source; leave it out, or use solve")
        return cls(tuple(slabs), problem.left, problem.right)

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
