"""The estimated errors of the displacement and the velocity, at the snapshots and at the probes.

A run is compared with the previous one at that run's own nodes and steps, to which it is
interpolated linearly. A displacement is judged by its largest error. A velocity may have jumps, at
which it cannot converge uniformly, so it is judged by its root-mean-square error.

The error of the snapshots is divided by their largest value, and that of a probe by its own largest
value. A rigid motion would hide the vibration, so the two are judged separately.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support.types import Array
from ..stepping.ivp import InitialValueProblem
from ..stepping.steppers.base import Probes
from . import richardson
from .schedule import PROBE_STRIDE

#: Whether each signal is judged by its root-mean-square error.
IS_RMS = {"u": False, "v": True, "probe_u": False, "probe_v": True}
#: Differences are pooled over three of this many equal intervals of time.
_TIME_BINS = 20
#: A probe that moves by less than this fraction of the whole motion counts as lying at a node. Its
#: error is divided by that fraction of the motion.
_MIN_PROBE_SCALE = 1e-6
#: A difference below this fraction of the largest value may be rounding error.
_ROUNDING = 1e-11
#: To find a jump, the velocity is read at these steps from a sample. Their spacing exceeds the
#: width of a jump, and is that of the default samples of a long run.
JUMP_OFFSETS = PROBE_STRIDE * np.arange(-3, 4)
#: A change is part of a jump if it exceeds the nearby ones by this factor, which no sinusoid does.
_JUMP_RATIO = 4
#: The safety factor on the error within a jump. It is small, since that error is read directly.
_JUMP_SAFETY = 1.2


class Motion(NamedTuple):
    """A displacement or a velocity, at the times at which runs are compared."""

    field: Array  #: [snapshot, ...]
    probes: Array  #: [sample, probe]


class Comparison(NamedTuple):
    """What is needed to compare the motions of two runs."""

    ivp: InitialValueProblem  #: the problem of the coarser run, on whose mesh both motions lie
    probes: Probes  #: its probes
    T: float
    floor: float
    snapshot_t: Array
    is_returned: Array  #: whether each of these times is a requested snapshot
    probe_t: Array

    def differences(
        self, coarse: Motion, fine: Motion, is_rms: bool, noise: float
    ) -> tuple[Array, Array]:
        """Return the relative differences, with the shapes (snapshots,) and (samples, probes).

        A difference below `noise` is rounding error.
        """
        count = len(fine.field)
        values = fine.field.reshape(count, -1)
        change = values - coarse.field.reshape(count, -1)
        probe_change = fine.probes - coarse.probes
        largest = np.abs(values).max()
        noise += _ROUNDING * largest
        of_field = _relative(_norms(change, is_rms), self._scale(values), noise)
        of_probes = _relative(np.abs(probe_change), _probe_sizes(fine.probes, largest), noise)

        rigid = self.ivp.rigid_part(np.vstack([values, change]), self.T)
        if rigid is not None and np.abs(values - rigid[:count]).max() > noise:
            vibration = values - rigid[:count]
            rigid_change = rigid[count:]
            in_vibration = _norms(change - rigid_change, is_rms)
            of_field = np.maximum(of_field, _relative(in_vibration, self._scale(vibration), noise))
            for j, drift in enumerate(self.probes.interpolate(rigid_change).T):
                in_vibration = probe_change[:, j] - np.interp(self.probe_t, self.snapshot_t, drift)
                of_vibration = _relative(np.abs(in_vibration), np.abs(vibration).max(), noise)
                of_probes[:, j] = np.maximum(of_probes[:, j], of_vibration)
        return of_field, of_probes

    def _scale(self, values: Array) -> Array:
        """Return the divisor for each snapshot.

        For the requested ones it is their largest value, but at least the size of the motion at the
        floor. For the others it is the largest value of all.
        """
        sizes = np.abs(values).max(axis=1)
        least = max(math.sqrt(self.floor), _MIN_PROBE_SCALE) * sizes.max()
        requested = sizes[self.is_returned].max(initial=least)
        return np.asarray(np.where(self.is_returned, requested, sizes.max()))


def _norms(rows: Array, is_rms: bool) -> Array:
    """Return the largest magnitude or the root mean square of each row."""
    if not is_rms:
        return np.asarray(np.abs(rows).max(axis=1))
    scale = np.abs(rows).max() or 1  # This keeps the squares from underflowing.
    return np.asarray(scale * np.sqrt(np.mean((rows / scale) ** 2, axis=1)))


def _relative(difference: Array, scale: Array | float, noise: float) -> Array:
    """Return the part of a difference that exceeds rounding error, divided by a scale."""
    excess = np.maximum(difference - noise, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(excess == 0, 0, np.minimum(excess / scale, 1))


def motion_error(differences: Sequence[Array], t: Array, T: float, is_rms: bool) -> Array:
    """Return the error of the finest run around each time, given the differences between runs."""
    bins = _time_bins(t, T)
    weights = np.gradient(t) if is_rms else None
    pooled = [richardson.pooled(difference, bins, weights) for difference in differences[-3:]]
    return richardson.estimate(pooled, is_rms=is_rms)


def _time_bins(t: Array, T: float) -> Array:
    """Return the interval of each time, among those over which errors are pooled."""
    return np.asarray(np.minimum(_TIME_BINS * t / T, _TIME_BINS - 1).astype(int))


def jump_error(t: Array, around: Array, largest: float, noise: float) -> Array:
    """Return the root-mean-square error [sample, probe] that is due to samples within a jump.

    A run spreads a jump over two or three steps, which the times of a comparison seldom meet. A
    sample within it is in error by its distance from the nearer side. `around` holds the velocities
    [offset, sample, probe] at the `JUMP_OFFSETS`, and `largest` is the size of the whole motion.
    """
    first, second, before, after, third, fourth = np.diff(around, axis=0)
    distances = np.minimum(np.abs(before), np.abs(after))
    is_within = np.sign(before) == np.sign(after)
    is_within &= distances > _JUMP_RATIO * np.abs([first, second, third, fourth]).max(axis=0)
    sizes = _probe_sizes(np.abs(around).max(axis=0), largest)
    errors = _relative(is_within * distances, sizes, noise)
    return _JUMP_SAFETY * richardson.pooled(errors, _time_bins(t, t[-1]), np.ones(len(t)))


def _probe_sizes(probes: Array, largest: float) -> Array:
    """Return the divisor of each probe's error, given the size of the whole motion."""
    return np.asarray(np.maximum(np.abs(probes).max(axis=0, initial=0), _MIN_PROBE_SCALE * largest))


def overall(error: Array, is_rms: bool) -> float:
    """Return the error of a whole signal, or of the worst probe, without the times that are nan."""
    is_known = ~np.isnan(error)
    if not is_rms:
        return float(error[is_known].max(initial=0))
    squares = np.where(is_known, error, 0) ** 2
    return float(np.sqrt(squares.sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)).max())
