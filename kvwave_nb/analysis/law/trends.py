"""The trend of a weak form's least damping from one band of frequencies to the next.

The damping may fall like a power of the frequency, level off, or rise. Each term of the form has
its own share of it, whose trend shows whether that term will change the law beyond the last band.
"""

from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ...exact.forms.spectrum import Band
from ...exact.forms.splines import Mode
from ...exact.high_frequency.limit import Damping
from ...exact.numerics import MACHINE_RTOL
from ...exact.rod import NotCovered
from . import verdict
from .slopes import Exponent, exponent_of

#: A damping is confirmed if two meshes agree to this.
_DAMPING_RTOL = 1e-2
#: A damping is zero below this fraction of the frequency, if it is also below the second fraction
#: of every confirmed damping at a lower frequency.
ZERO_RTOL, ISOLATED_RTOL = 1e-22, 1e-10
#: The least error of an exponent, and the least relative error of a rate.
MIN_ERROR = 1e-4
#: The numbers of bands over which a trend is judged, and over which an exponent is measured.
TREND_BANDS, _FIT_BANDS = 4, 6
#: Two values differ notably if their ratio exceeds this.
NOTABLE_RATIO = 1.2
#: A damping rises if its logarithm grows by this from each band to the next.
_MIN_RISE = 0.05
#: A term with a larger share of the least damping has taken over from the others.
_DOMINANT_SHARE = 0.95
#: An exponent below this counts as zero, if its error is as small.
_ZERO_EXPONENT = 0.02


class Sample(NamedTuple):
    """The modes found in one band."""

    band: Band
    modes: list[Mode]
    least: Mode | None  #: the least damped, on the finer mesh
    error: float  #: the change of its damping between the meshes

    @property
    def is_confirmed(self) -> bool:
        """Whether the least damping is known."""
        return self.least is not None and abs(self.least.s.real) > max(
            self.error / _DAMPING_RTOL, ZERO_RTOL * abs(self.least.s)
        )

    @property
    def damping(self) -> float:
        """The least damping, or the width of the strip if that is empty."""
        return -self.least.s.real if self.least else self.band.half_width


def falling_exponent(samples: list[Sample]) -> Exponent:
    """Return r from the last bands in which the least damping reaches a new minimum."""
    if not all(sample.is_confirmed for sample in samples[-_FIT_BANDS:]):
        return Exponent(np.nan, np.inf)
    z = np.array([s.least.s for s in samples[-_FIT_BANDS - 2 :] if s.least and s.is_confirmed])
    is_lower = np.append(True, z.real[1:] > z.real[:-1])
    z = z[is_lower][-_FIT_BANDS:]
    if len(z) < _FIT_BANDS or not is_lower[-2:].any():
        return Exponent(np.nan, np.inf)
    x, y = np.log(z.imag), -np.log(-z.real)
    slopes = np.diff(y) / np.diff(x)
    steps = np.diff(slopes)
    # The next term of the expansion is smaller by frequency^-r, or more. A slope that changes by d
    # in one e-fold of the frequency may therefore have d / r still to go.
    if np.count_nonzero(steps[1:] * steps[:-1] < 0) < 2:
        r = exponent_of(z.imag, -z.real)
        drift = np.abs(steps / np.diff(x)[1:])[-2:].max() / min(abs(r.value), 1)
        return Exponent(r.value, max(r.error, float(drift) - abs(r.value - slopes[-1])))
    # The slopes scatter, so a line is fitted, and compared with one through the last four points.
    (slope, _), (last, _) = np.polyfit(x, y, 1), np.polyfit(x[-4:], y[-4:], 1)
    drift = abs(slope - last) / min(abs(slope), 1)
    return Exponent(float(slope), float(max(np.ptp(slopes), drift) + MIN_ERROR))


def positive_limit(recent: list[Sample]) -> Damping | None:
    """Return bounds on the least damping at high frequency, if it stays away from zero."""
    dampings = np.array([sample.damping for sample in recent])
    relative = dampings / [sample.band.spacing for sample in recent]
    if (relative[-2:] > 1).all():
        return Damping(dampings[-2:].min(), dampings[-2:].min() / 2, np.inf)
    if not all(sample.least for sample in recent):
        return None
    if (np.diff(np.log(relative)) > _MIN_RISE).all():  # This rise must end, and may then reverse.
        return None
    if (np.diff(np.log(dampings)) > _MIN_RISE).all():
        return Damping(dampings[-1], dampings[0], np.inf)
    return _level(recent, dampings)


def _level(samples: list[Sample], dampings: Array) -> Damping | None:
    """Return bounds on the limit of a damping in each band, unless it falls or varies widely."""
    r = exponent_of(np.array([sample.band.top for sample in samples]), dampings)
    levels_off = abs(r.value) <= r.error < _ZERO_EXPONENT
    is_falling = (np.diff(np.log(dampings)) < -MIN_ERROR).all() and not levels_off
    if is_falling or not dampings.max() < 2 * dampings.min():
        return None
    return Damping(dampings.min(), dampings.min() - np.ptp(dampings[1:]), dampings.min())


def limit_of_steady_terms(samples: list[Sample], is_ramp: Array) -> Damping | None:
    """Return bounds on a limit that the least damping is still approaching from above.

    The damping of a mode is a sum over the terms. Where the part of some terms falls, as that of a
    viscosity beside friction does, the limit is at least the part of the others.
    """
    least = [sample.least for sample in samples if sample.least and sample.is_confirmed]
    if len(least) < len(samples) or min(mode.shares.min() for mode in least) < -MIN_ERROR:
        return None
    parts = np.array([-mode.s.real * mode.shares for mode in least])
    falls = is_ramp | (parts[0] > 2 * parts[-1])
    falls |= _exponents_of_terms(samples) > 2 * _ZERO_EXPONENT
    steady = [min(-m.s.real * m.shares[~falls].sum() for m in sample.modes) for sample in samples]
    level = _level(samples, np.array(steady))
    if level is None:
        return None
    # If the rest follows a power law to some relative error, about that fraction of it may remain.
    rest = -np.array([mode.s.real for mode in least]) - steady
    r = exponent_of(np.array([mode.s.imag for mode in least]), rest)
    fraction = 2 * r.error / r.value if verdict.is_accurate(r) else 1
    high = steady[-1] + fraction * rest[-1] + MIN_ERROR * level.value
    return Damping(level.value, (1 - MIN_ERROR) * level.low, high)


def _exponents_of_terms(samples: list[Sample]) -> Array:
    """Return how fast each term's part of the damping falls, in the modes that it mainly damps.

    Each value is the least of the last two or three local exponents, or nan if there are fewer.
    """
    exponents = []
    for j in range(len(samples[0].band.pencil.layout.terms)):
        own = [[mode for mode in sample.modes if mode.shares[j] > 0.5] for sample in samples]
        least = [max(modes, key=lambda mode: mode.s.real) for modes in own if modes]
        x = np.log([abs(mode.s) for mode in least])
        y = np.log([-mode.s.real * mode.shares[j] for mode in least])
        exponents.append(-(np.diff(y) / np.diff(x))[-3:].max() if len(least) > 2 else np.nan)
    return np.array(exponents)


def check_other_terms(samples: list[Sample], r: Exponent) -> None:
    """Raise `NotCovered` if some term is on course to change the law at higher frequencies."""
    recent = samples[-_FIT_BANDS:]
    x, exponents = np.log([sample.band.top for sample in recent]), _exponents_of_terms(recent)
    for j, term in enumerate(samples[0].band.pencil.layout.terms):
        if exponents[j] > r.value + r.error + 2 * _ZERO_EXPONENT:
            raise NotCovered(
                f"the modes that {term} damps are not the least damped within reach, but their "
                "damping falls faster"
            )
        shares = np.abs([sample.least.shares[j] if sample.least else 0 for sample in recent])
        gain, _ = np.polyfit(x, np.log(shares + MACHINE_RTOL), 1)
        if r.value and gain > r.value / 4 and shares[-1] < _DOMINANT_SHARE:
            raise NotCovered(f"{term} is weak within reach, but gains on the other dampers")
