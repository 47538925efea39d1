"""What is left, at some time, of the short waves that a level has lost.

A level is one set of elements (`evolution.py`). It loses the waves that are too short for it, which
the true solution still has.

A finer level loses less: only the share q of what the coarser one lost. The rest is a band of waves
that it now carries, and the energy that it gains shows which share s of that band has survived:

    q = lost / lost before,    s = (kept - kept before) / (lost before - lost).

If all shorter waves fare like that band, then s * lost is left of them. But beside a viscous zone
the damping may fall like 1 / sqrt(frequency), so that each further band keeps s^r where the last
kept s, with r = 1 / sqrt(`LEVEL_RATIO`). If each holds q times the last, at most this much is left:

    lost * the sum over k >= 1 of (1 - q) q^(k - 1) s^(r^k).

Where the damping cannot fall, r = 1. Either way, waves that no band has yet reached (q near 1)
count whole. The sum takes the larger s of the last two bands, since one may gain nothing by chance.

The bands never fare quite alike, least of all as a front strikes a dashpot or a viscous zone, when
each sees a different blur of it. So s * lost is in doubt too, unless nothing has been dissipated.
"""

from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..rod import Rod

#: From the frequency of one level to the next. A smaller ratio would waste work on like levels.
LEVEL_RATIO = 1.55
_BANDS = np.arange(1, 41)[:, None]  # Any beyond these are taken to survive whole.
#: Of s * lost. It has been seen to be off by a third as a front strikes; with only friction, by 2%.
_DOUBT, _DOUBT_WITH_FRICTION = 0.5, 0.05


class Record(NamedTuple):
    """The energies of one level, at some times."""

    kept: Array  #: in the waves that it carries
    lost: Array  #: in those too short for it, when they were removed
    dissipated: Array  #: by friction and viscosity


class ShortWaves(NamedTuple):
    """Their energy at those times."""

    error: Array  #: of the value that the function `likely` gives
    most: Array


def _survival(coarse: Record, fine: Record, unknown: float) -> Array:
    """s; or `unknown` where the finer level has lost no less: 0 for a guess, 1 for a bound."""
    band, gain = coarse.lost - fine.lost, fine.kept - coarse.kept
    s: Array = np.divide(gain, band, out=np.full(len(band), unknown), where=band > 0)
    return s


def likely(coarse: Record, fine: Record) -> Array:
    """The energy of the finer level's short waves, if they fare like the last band."""
    energies: Array = _survival(coarse, fine, unknown=0.0).clip(0, 1) * fine.lost
    return energies


def _damping_may_fall(rod: Rod, frequency: float) -> bool:
    """With viscosity it may, unless that damps these waves everywhere within a crossing."""
    least_rate = (rod.material.eta / rod.material.k).min() * frequency**2
    return rod.viscous and bool(least_rate * rod.travel < 1)


def short_waves(
    rod: Rod, frequency: float, first: Record, coarse: Record, fine: Record
) -> ShortWaves:
    """Those of the last of three levels, which was fitted to this frequency."""
    bands = [_survival(first, coarse, unknown=1.0), _survival(coarse, fine, unknown=1.0)]
    s = np.abs(bands).max(axis=0).clip(0, 1)
    q = np.divide(fine.lost, coarse.lost, out=np.ones(len(s)), where=fine.lost < coarse.lost)
    r = LEVEL_RATIO**-0.5 if _damping_may_fall(rod, frequency) else 1.0
    surviving = ((1 - q) * q ** (_BANDS - 1) * s ** (r**_BANDS)).sum(axis=0) + q ** len(_BANDS)
    most, expected = surviving * fine.lost, likely(coarse, fine)
    share = _DOUBT if rod.viscous or any(rod.dashpots) else _DOUBT_WITH_FRICTION
    doubt = np.minimum(share * expected, np.abs(fine.dissipated))
    return ShortWaves(most - expected + doubt, most)
