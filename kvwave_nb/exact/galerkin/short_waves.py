"""What is left, at some time, of the short waves that a level has lost.

A finer level loses less: only the share q of what the coarser one lost. The rest is a band of waves
that it now carries, and the energy that it gains shows which share s of that band has survived:

    q = lost / lost before,    s = (kept - kept before) / (lost before - lost).

If all shorter waves fare like that band, then s * lost is left of them. But beside a viscous zone
the damping may fall like 1 / sqrt(frequency), so that each further band keeps s^r where the last
kept s. If each holds q times the last, then at most this much is left:

    lost * the sum over k >= 1 of (1 - q) q^(k - 1) s^(r^k).

Nor need they all have survived because that band has: just as a front strikes a damper, each band
sees a different blur of it. So s * lost is in doubt too, unless nothing has been dissipated yet.
"""

from typing import NamedTuple

import numpy as np

from ..._support.types import Array

#: From the frequency of one level to the next. A smaller ratio would waste work on like levels.
LEVEL_RATIO = 1.55
_BANDS = np.arange(1, 41)[:, None]  # Any beyond these are taken to survive whole.
#: Of s * lost. On the problems of `make coverage` it is off by up to a third.
_DOUBT = 0.5


class Record(NamedTuple):
    """The energies of one level, at some times."""

    kept: Array
    lost: Array
    dissipated: Array  #: by friction and viscosity


class ShortWaves(NamedTuple):
    """Their energy at those times."""

    likely: Array
    error: Array  #: of that
    most: Array


def short_waves(coarse: Record, fine: Record, viscous: bool) -> ShortWaves:
    """Those of the finer level. If it has lost no less, then any share of them may be left."""
    band = coarse.lost - fine.lost
    seen = band > 0
    gain = np.divide(fine.kept - coarse.kept, band, out=np.zeros(len(band)), where=seen)
    likely = gain.clip(0, 1) * fine.lost
    s = np.where(seen, np.abs(gain).clip(0, 1), 1)
    if viscous:
        q = np.divide(fine.lost, coarse.lost, out=np.ones(len(band)), where=seen)
        r = LEVEL_RATIO**-0.5
        s = ((1 - q) * q ** (_BANDS - 1) * s ** (r**_BANDS)).sum(axis=0) + q ** len(_BANDS)
    most = s * fine.lost
    doubt = np.minimum(_DOUBT * likely, np.abs(fine.dissipated))
    return ShortWaves(likely, most - likely + doubt, most)
