"""The eigenvalues of a rod with variable coefficients, or of one transverse mode of a membrane.

The transfer matrix is a product of Magnus steps of order six, which are exact wherever the
material is constant. The argument principle then counts the eigenvalues, so none is passed over,
even where the modes are too far from orthogonal for an eigenvalue solver to find them.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..._support.types import Array
from ..rod import NotCovered, Rod
from .roots import follow, zeros
from .search import strip, tidy

MAX_STEPS = 200_000
_NODES = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])
_STEP_ERROR = 3e-7
_BLOCKS = 4  # of a layer, applied in turn: so rounding cannot couple the sides of an opaque one
_CACHED = 6000  # steps times points at once


def _steps(rod: Rod, material: Array, h: Array, z: Array) -> tuple[Array, Array]:
    """Each step's matrix [row, column, step, point], divided by exp(phase); and that phase."""
    upper, lower = (part * h[:, None] for part in rod.law(material[..., None], z))
    (b1, b2, b3), (c1, c2, c3) = (
        (a[1], 15**0.5 / 3 * (a[2] - a[0]), 10 / 3 * (a[2] - 2 * a[1] + a[0]))
        for a in (upper, lower)
    )
    # The commutators of traceless matrices, written out.
    pd, pb, pc = b1 * c2 - c1 * b2, -20 * b1 - b3, -20 * c1 - c3
    qd, qb, qc = (c1 * b3 - b1 * c3) / 30, b2 + b1 * pd / 30, c2 - c1 * pd / 30
    d = (pb * qc - pc * qb) / 240
    b = b1 + b3 / 12 + (pd * qb - pb * qd) / 120
    c = c1 + c3 / 12 + (pc * qd - pd * qc) / 120
    phase = np.sqrt(d * d + b * c) + 1e-150
    half = np.expm1(-2 * phase) * -0.5
    cosh, sinh = 1 - half, half / phase
    d *= sinh
    return np.array([[cosh + d, b * sinh], [c * sinh, cosh - d]]), phase


def _product(later: Array, earlier: Array) -> Array:
    return later[:, :1] * earlier[0] + later[:, 1:] * earlier[1]


class Shot:
    """The characteristic function of a rod, on the steps between `edges`."""

    def __init__(self, rod: Rod, edges: Array) -> None:
        self.rod, self.edges, self.h = rod, edges, np.diff(edges)
        self.material = rod.at(edges[:-1] + np.outer(_NODES, self.h))
        self.layers = np.searchsorted(edges, rod.interfaces)
        self.work, self.budget = 0, np.inf  #: steps taken so far, and allowed

    @classmethod
    def fitted(cls, rod: Rod, z: Array) -> "Shot":
        """With steps short enough at the points z: halving one must hardly change its matrix."""
        quarters = np.linspace(rod.interfaces[:-1], rod.interfaces[1:], _BLOCKS, endpoint=False)
        edges = np.union1d(rod.cuts, quarters)
        low, h, found = edges[:-1], np.diff(edges), [edges]
        while len(low):
            (whole, phase), (first, a), (second, b) = (
                _steps(rod, rod.at(start + np.outer(_NODES, width)), width, z)
                for start, width in ((low, h), (low, h / 2), (low + h / 2, h / 2))
            )
            with np.errstate(all="ignore"):
                gap = np.abs(_product(second, first) * np.exp(a + b - phase) - whole)
                c, m = np.abs(rod.law(rod.at(low + h / 2)[..., None], z))
                impedance = np.sqrt(m / c) + 1 / (c * (edges[-1] - edges[0]))
                error = gap[0, 0] + gap[1, 1] + gap[0, 1] * impedance + gap[1, 0] / impedance
            allowed = _STEP_ERROR + 1e-14 * np.abs(phase)
            long = ~(error < allowed).all(axis=1) & (h > 1e-13 * edges[-1])
            low, h = low[long], h[long] / 2
            found.append(low + h)
            low, h = np.append(low, low + h), np.append(h, h)
            if sum(map(len, found)) > MAX_STEPS:
                raise NotCovered(
                    f"frequency {z.imag.max():.3g} is too high for these variable coefficients: "
                    f"it needs more than {MAX_STEPS:,} steps along the rod; ask for a lower one"
                )
        return cls(rod, np.unique(np.concatenate(found)))

    def halved(self) -> "Shot":
        return Shot(self.rod, np.union1d(self.edges, self.edges[:-1] + self.h / 2))

    def _shoot(self, z: Array) -> tuple[Array, Array, Array]:
        """F over exp(scale), that scale, and each step's phase."""
        rod, (g_left, g_right) = self.rod, self.rod.dashpots
        matrices, phase = _steps(rod, self.material, self.h, z)
        one, scale = np.ones_like(z), phase.sum(axis=0)
        phi, stress = (0 * one, one) if rod.left == "fixed" else (one, g_left * z)
        for a, b in pairwise(self.layers):
            part = matrices[:, :, a:b]
            while (n := part.shape[2]) >= 2 * _BLOCKS:
                pairs = _product(part[:, :, 1::2], part[:, :, : n - 1 : 2])
                part = np.concatenate([pairs, part[:, :, n - n % 2 :]], axis=2)
            for i in range(n):
                phi, stress = part[:, 0, i] * phi + part[:, 1, i] * stress
            size = np.abs(phi) + np.abs(stress) + 1e-300
            phi, stress, scale = phi / size, stress / size, scale + np.log(size)
        return phi if rod.right == "fixed" else stress + g_right * z * phi, scale, phase

    def __call__(self, z: Array) -> tuple[Array, Array, Array]:
        """As `roots.Function`, from the values just either side of z."""
        self.work += len(z) * len(self.h)
        if self.work > self.budget:
            raise NotCovered(f"rounding hides the eigenvalues near {np.median(z):.4g}")
        parts = np.array_split(z, min(len(z), 1 + len(z) * len(self.h) // _CACHED))
        log, slope, step = np.hstack([self._around(part) for part in parts])
        return log, slope, step.real

    def _around(self, z: Array) -> Array:
        rod, starts = self.rod, self.layers[:-1]
        crowded = 1 + rod.mu * (self.edges[-1] - self.edges[0]) / 10
        nudge = np.maximum(1e-7 / rod.travel / crowded, 1e-13 * np.abs(z))
        F, scale, phase = (
            np.split(part, 2, axis=-1) for part in self._shoot(np.append(z - nudge, z + nudge))
        )
        before, after = F[0], F[1] * np.exp(scale[1] - scale[0])
        mean = np.where(before == -after, 1e-200, (before + after) / 2)
        # The square of a phase is smooth even where its sign flips, or it passes through zero.
        size = np.add.reduceat(np.abs(phase[0]), starts)
        turn = np.abs(phase[1] ** 2 - phase[0] ** 2) / (4 * nudge * np.abs(phase[0]))
        turn = np.add.reduceat(turn, starts) * np.minimum(1, size) + 1e-300
        step = (np.maximum(1, np.add.reduceat(phase[0].real, starts) - 18) / turn).min(axis=0)
        step = np.minimum(step, np.abs(z.imag) / 2)
        return np.array([scale[0] + np.log(mean), (after - before) / (2 * nudge * mean), step])


def columns(rod: Rod, bottom: float, top: float) -> Iterator[tuple[Array, float, int]]:
    """The eigenvalues with bottom < Im <= top <= 2 bottom, from the least damped to |Re| = Im.

    Each batch comes with the damping up to which all have now been found, and the work that it
    took. It is confirmed on steps of half the length, or else `NotCovered` is raised.
    """
    spacing = min(np.pi / rod.travel, top)
    margin = min(0.0137 * spacing, 0.0137 * (top - bottom)) + 1e-12 * top
    low, high = strip(bottom - margin, top + margin, spacing)
    shot, span = None, np.sqrt(top**2 - bottom**2) if rod.mu else top - bottom
    while True:
        left = low[0].real
        if shot is None or left < -0.02 * top:
            shot = Shot.fitted(rod, np.array([1j * bottom, 1j * top, left + 1j * top]))
        # Far to the left, the steps' own faint echoes can swamp the function.
        shot.work, shot.budget = 0, len(shot.h) * (3000 + 300 * span / spacing)
        with np.errstate(all="ignore"):
            values = zeros(shot, low, high)
            values = values[-values.real < 1.001 * values.imag]
            values, work = _confirmed(shot, values[values.imag.argsort()])
        yield tidy(values, bottom, top, rod.lossless), -left, shot.work + work
        if left < -top or rod.lossless:
            return
        low = np.array([max(3.0179 * left, -1.0137 * top) + 1j * (bottom - margin)])
        high = np.array([left + 1j * (top + margin)])


def _confirmed(shot: Shot, values: Array) -> tuple[Array, int]:
    work = 0
    for _ in range(4):
        if not len(values):
            return values, work
        shot, before = shot.halved(), values
        values, work = follow(shot, before), work + shot.work
        # Halving the steps divides the error by 64, so a change of 3e-5 leaves 5e-7.
        change, floor = values - before, 1e-13 * np.abs(before)
        damping = np.abs(change.real) <= 3e-5 * np.abs(before.real) + floor
        good = (damping | shot.rod.lossless) & (np.abs(change) <= 1e-5 * np.abs(before))
        if good.all():
            return values, work
        if np.isnan(values).any():
            break
    raise NotCovered(f"the eigenvalue near {before[~good][0]:.6g} changes under refinement")
