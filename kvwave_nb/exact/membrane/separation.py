"""Separation of variables on a membrane. For u = U(x, t) sin(mu y) with mu = m pi / H, the equation

    rho u_tt + gamma u_t = div(k grad u + eta grad u_t)

becomes that of a rod with the additional terms mu^2 (k U + eta U_t), as in `exact/rod.py`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..high_frequency.least_damped import least_damped
from ..numerics import MACHINE_RTOL, Budget
from ..rod import NotCovered, Rod

MAX_TRANSVERSE_MODES = 3000
#: The grazing modes are followed through at most this many values of m, with this ratio.
_GRAZING_LEVELS, _GRAZING_RATIO = 12, 3
#: Modes are sought that have up to this many half waves across the undamped band.
_HALF_WAVES = 3
#: The search starts this far below the frequency of a wave that runs parallel to the band.
_MARGIN = 1e-7
#: A damping below this fraction of the frequency is too close to its own rounding error.
_MIN_DAMPING_RATIO = 3 * MACHINE_RTOL


def height_of(section: Rod) -> float:
    """Return the height H of the membrane."""
    assert section.problem.height
    return section.problem.height


def rod_of_mode(section: Rod, m: int) -> Rod:
    """Return the rod of the transverse mode with m half waves."""
    return replace(section, mu=m * np.pi / height_of(section))


def rods_up_to(section: Rod, frequency: float) -> list[Rod]:
    """Return the rods whose cut-off frequency, mu times the least speed, is below a frequency.

    Two more are added as a margin.
    """
    count = 2 + int(frequency * height_of(section) / (np.pi * section.material.speed.min()))
    if count > MAX_TRANSVERSE_MODES:
        raise ValueError(
            f"frequency {frequency:g} reaches more than {MAX_TRANSVERSE_MODES:,} transverse modes: "
            "ask for a lower one, or for one mode with transverse="
        )
    return [rod_of_mode(section, m) for m in range(1, count + 1)]


def grazing_modes(section: Rod, start: float, end: float, budget: Budget) -> Iterator[complex]:
    """Yield, for increasing m, the least damped mode that runs along a band of constant speed."""
    width = end - start
    speed = width / section.between(start, end).travel_time
    wavenumber_in_x = _HALF_WAVES * np.pi / width
    first_m = round(max(1.0, height_of(section) / width))  # Its half waves are about square.
    dampings: list[float] = []
    for level in range(1, _GRAZING_LEVELS + 1):
        rod = rod_of_mode(section, first_m * _GRAZING_RATIO**level)
        bottom, top = (1 - _MARGIN) * speed * rod.mu, speed * np.hypot(rod.mu, wavenumber_in_x)
        # A search that cannot see the next damping might return a more damped mode in its place.
        if len(dampings) > 1 and dampings[-1] ** 2 / dampings[-2] < _MIN_DAMPING_RATIO * bottom:
            return
        try:
            values = least_damped(rod, bottom, top, 0, budget)
        except NotCovered:
            return
        if len(values):
            if -values[0].real < _MIN_DAMPING_RATIO * values[0].imag:
                return
            dampings.append(-values[0].real)
            yield complex(values[0])
