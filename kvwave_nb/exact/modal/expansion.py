"""One truncated eigenfunction expansion, and the errors that it can detect by itself.

    u = the contour integral + 2 Re (the sum of phi_m(x) exp(z_m t)) + the remainder,

where the sum runs over the modes below a cut-off frequency. A mode near the contour is partly
included in the integral already, and gets the weight of the remaining part. The modes are not
orthogonal in energy, so E is computed by Gauss quadrature of (rho u_t^2 + k u_x^2) / 2.

Two expansions can agree and still both be wrong. `systematic_error` estimates the energy of three
such errors:

1. the interpolation error of the initial conditions;
2. the rounding error of the contour integral;
3. the truncation residual, which is the initial energy that the expansion fails to reproduce in
   each layer. It lies in modes above the cut-off, and is assumed to decay at a given rate.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from ..._support.types import Array
from ...model.piecewise import interval_of
from ..basis import polynomials
from ..numerics import batches
from ..rod import Rod
from ..transfer.search import CONTOUR_SLOPE, spectrum
from .contour import ContourIntegral, earliest_time
from .evaluation import UNDERFLOW_EXPONENT, GradedRule, Points, Quantity, exp_time, real_product
from .modes import Modes, find_modes
from .remainder import Remainder

#: The fields are evaluated at this many points at once. More would not fit in the cache.
_BATCH = 1024
#: A mode is left out if the contour integral omits a smaller fraction of it than this.
_MIN_WEIGHT = 1e-13
#: The cut-off lies in the widest gap between this fraction of the requested frequency and all of
#: it.
_CUTOFF_RANGE = 0.9
#: The smallest panel, as a fraction of half a layer. The remainder has very thin boundary layers in
#: a viscous layer. In an elastic layer only the contour integral has any, and they are thicker.
_SMALLEST_VISCOUS_PANEL, _SMALLEST_ELASTIC_PANEL = 1e-10, 1e-3
#: Next to a viscous layer the damping falls like 1 / sqrt(frequency). The truncation residual is
#: given this many times less damping than the top modes, which allows 100 times their frequency.
_RESIDUAL_DAMPING_RATIO = 10
#: The residual excludes this fraction of the largest possible cross terms with the top modes, and
#: this fraction of the energy for the error of the quadrature.
_CROSS_TERM_FRACTION, _QUADRATURE_RTOL = 0.3, 2e-6
#: Each elastic interval needs this many modes below the cut-off for an estimate of those above it.
_MIN_MODES = 4
#: The octaves above the cut-off that are estimated. The last holds less than rounding error.
_OCTAVES = np.arange(1, 80)

#: The distances of some points from the left and from the right side of their layer.
Distances = tuple[Points, Points]


def _mirrored(half: GradedRule) -> list[tuple[Distances, Array]]:
    """Return the points and the weights of a rule and of its mirror image, in batches."""
    width, graded = 2 * half.edges[-1], half.graded_panels
    x, weights = (values.reshape(len(half.edges) - 1, -1) for values in (half.x, half.weights))
    near, far = x[:graded], width - x[:graded]
    distances = Points(np.append(near, far)), Points(np.append(far, near))
    rule = [(distances, np.tile(weights[:graded].ravel(), 2))]
    first = half.edges[graded]
    starts = np.linspace(first, width - first, 2 * (len(x) - graded), endpoint=False)
    offsets = x[graded] - first
    for i in batches(len(starts), _BATCH // len(offsets)):
        distances = Points(offsets, starts[i]), Points(offsets[::-1], starts[::-1][i])
        rule.append((distances, np.tile(weights[graded], len(starts[i]))))
    return rule


def modes_outside(contour: ContourIntegral, z: Array, window: Array | float = 1.0) -> Modes:
    """Return the parts of the modes at z that a contour integral omits, times a window function."""
    weights = contour.excluded_fraction(z)
    kept = np.abs(weights) > _MIN_WEIGHT
    return find_modes(contour.rod, contour.series, z[kept], (weights * window)[kept])


@dataclass(frozen=True, eq=False)
class Expansion:
    """A contour integral and the modes below a cut-off.

    The first axis of each result has the sum without the remainder, and then, if any `remainders`
    are given, the sum with it.
    """

    rod: Rod
    contour: ContourIntegral
    modes: Modes
    cutoff: float

    @classmethod
    def up_to(cls, contour: ContourIntegral, frequency: float) -> "Expansion":
        """Return the expansion that is cut off in a spectral gap just below a frequency."""
        z = spectrum(contour.rod, 0, frequency, slope=CONTOUR_SLOPE)
        low = _CUTOFF_RANGE * frequency
        edges = np.concatenate([[low], z.imag[z.imag > low], [frequency]])
        widest = np.diff(edges).argmax()
        cutoff = float(edges[widest] + edges[widest + 1]) / 2
        return cls(contour.rod, contour, modes_outside(contour, z[z.imag < cutoff]), cutoff)

    def _fields(
        self,
        j: int,
        quantities: list[Quantity],
        groups: Iterable[Distances],
        t: Array,
        remainders: Sequence[Remainder],
    ) -> Iterator[Array]:
        """Yield values [sum, quantity, time, point] for each group of points in layer j.

        In an elastic layer, the caller must add that layer's own remainder.
        """
        modes, width = self.modes, self.rod.layers[j].width
        kept = modes.z.real * t.min() > UNDERFLOW_EXPONENT
        z, s, (a, b) = modes.z[kept], modes.s[j, kept], modes.amplitudes[j][:, kept]
        factors = exp_time(z, t)
        series = self.contour.coefficients(j, quantities, t)
        boundary_layers = [
            (side.opposite, remainder.boundary_layer(side, quantities, t))
            for remainder in remainders
            for side, neighbour in remainder.neighbours.items()
            if neighbour == j
        ]
        for distances in groups:
            from_left, from_right = distances[0].waves(a, s), distances[1].waves(b, s)
            x = [points.x for points in distances]
            truncated = series @ polynomials(x[0], width, series.shape[2] - 1).T
            for field, quantity in zip(truncated, quantities, strict=True):
                if quantity is Quantity.DISPLACEMENT:
                    field += real_product(factors, from_left + from_right)
                elif quantity is Quantity.VELOCITY:
                    field += real_product(factors * z, from_left + from_right)
                else:
                    field += real_product(factors * s, from_right - from_left)
            sums = np.array([truncated, truncated]) if remainders else truncated[None]
            for side, values_at in boundary_layers:
                sums[1] += values_at(x[side])
            yield sums

    @cached_property
    def _rules(self) -> list[list[tuple[Distances, Array]]]:
        """The batches of points and weights in each layer."""
        rules = []
        for j, layer in enumerate(self.rod.layers):
            of_series = 4 * self.contour.series.degree(j) / layer.width
            wavenumber = np.abs(self.modes.s[j]).max(initial=0) + of_series
            smallest = _SMALLEST_VISCOUS_PANEL if layer.eta else _SMALLEST_ELASTIC_PANEL
            rules.append(_mirrored(GradedRule(layer.width / 2, wavenumber, smallest)))
        return rules

    def energy(self, t: Array, remainders: Sequence[Remainder] = ()) -> Array:
        """Return the energy with the shape (sum, time, layer)."""
        energies = np.zeros((2 if remainders else 1, len(t), len(self.rod.layers)))
        for j, (layer, rule) in enumerate(zip(self.rod.layers, self._rules, strict=True)):
            groups = [distances for distances, _ in rule]
            values = self._fields(j, [Quantity.VELOCITY, Quantity.STRAIN], groups, t, remainders)
            for fields, (_, weights) in zip(values, rule, strict=True):
                velocity, strain = np.sqrt(fields**2 @ weights).swapaxes(0, 1)  # L2 norms
                energies[..., j] += layer.energy_density(velocity, strain)
        for remainder in remainders:
            energies[1, :, remainder.j] += remainder.energy(t)
        return energies

    def displacement(self, x: Array, t: Array, remainders: Sequence[Remainder]) -> Array:
        """Return u with the shape (sum, time, point)."""
        u = np.zeros((2 if remainders else 1, len(t), len(x)))
        layer_of_point = interval_of(x, self.rod.interfaces)
        for j, layer in enumerate(self.rod.layers):
            inside = np.flatnonzero(layer_of_point == j)
            for i in (inside[batch] for batch in batches(len(inside), _BATCH)):
                distance = (x[i] - self.rod.interfaces[j]).clip(0, layer.width)
                distances = Points(distance), Points(layer.width - distance)
                (fields,) = self._fields(j, [Quantity.DISPLACEMENT], [distances], t, remainders)
                u[:, :, i] = fields[:, 0]
                for remainder in remainders:
                    if remainder.j == j:
                        u[1][:, i] += remainder.displacement(distance, t)
        return u

    # Error estimates

    @cached_property
    def _top(self) -> Array:
        """The mask of the modes in the top octave below the cut-off."""
        return self.modes.z.imag > self.cutoff / 2

    @property
    def _top_damping(self) -> float:
        """The least damping in the top octave, or zero if it has no modes."""
        return float(-self.modes.z.real[self._top].max()) if self._top.any() else 0.0

    @cached_property
    def _initial_energies(self) -> Array:
        """The energy of the sum without its remainder in each layer, at the earliest time."""
        energies: Array = self.energy(np.array([earliest_time(self.rod)]))[0, 0]
        return energies

    def systematic_error(self, t: Array, higher: tuple[Array, float] | None = None) -> Array:
        """Return the energy of the errors that a comparison of two expansions may not reveal.

        If the caller adds `higher` modes, it gives their initial energy in each layer and their
        least damping. They then take the place of the top octave.
        """
        series, represented = self.contour.series, self._initial_energies
        top, damping = self.modes.energies[self._top].sum(), self._top_damping
        if higher:
            represented, top, damping = represented + higher[0], higher[0].sum(), higher[1]
        if not all(layer.eta for layer in self.rod.layers):
            damping /= _RESIDUAL_DAMPING_RATIO
        total = series.energies.sum()
        explained = top + _CROSS_TERM_FRACTION * np.sqrt(top * total) + _QUADRATURE_RTOL * total
        residual = np.maximum(np.abs(represented - series.energies).sum() - explained, 0)
        error: Array = residual * np.exp(-2 * damping * t) + series.residual
        return error + self.contour.noise_energy(t)

    def omitted_energy(self, t: Array) -> Array:
        """Return a generous estimate of the energy above the cut-off."""
        return self._extrapolate(self.modes.energies, 2 * t)

    def omitted_displacement(self, t: Array) -> Array:
        """Return a generous estimate of the displacement of the modes above the cut-off."""
        return self._extrapolate(2 * np.abs(self.modes.amplitudes).sum(axis=1).max(axis=0), t)

    def _extrapolate(self, sizes: Array, t: Array) -> Array:
        """Estimate the sum of sizes * exp(Re z t) over the modes above the cut-off.

        Each octave is assumed to hold half as much as the previous one, which is the slowest
        decrease for piecewise smooth initial conditions. With viscosity, the damping of each
        octave is smaller by sqrt(2), apart from the part that is due to friction.
        """
        layers = self.rod.layers
        for is_viscous, interval in groupby(layers, lambda layer: layer.eta > 0):
            modes = self.cutoff * sum(layer.travel_time for layer in interval) / np.pi
            if not is_viscous and modes < _MIN_MODES:
                return np.full(len(t), np.inf)
        damping = limit = self._top_damping
        if self.rod.viscous:
            limit = min(
                [damping, *(part.gamma / (2 * part.rho) for part in layers if not part.eta)]
            )
        dampings = limit + (damping - limit) / np.sqrt(2.0**_OCTAVES)
        total: Array = sizes[self._top].sum() * np.exp(-np.outer(t, dampings)) @ 0.5**_OCTAVES
        return total
