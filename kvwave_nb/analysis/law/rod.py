"""The decay law of a rod, in four steps.

1. Classify each cavity and each of its sides (`exact/cavities.py`). This needs each viscosity to
   start like one power s^a of the distance.
2. Find the damping's limit at high frequency. If some cavity has no friction and reflects
   everything at both sides, that is zero, and the decay is polynomial. Otherwise `exact/limit.py`
   gives it.
3. Search the low modes, and sample those between them and the limit (`ladder.py`). This needs the
   damping not to be falling still, below the limit, where the sample ends.
4. Conclude (`verdict.py`). An exponential rate is twice the least of: the low modes, the sampled
   ones, the limit, and the least k / eta.

In a cavity without loss, a mode's damping is its loss at the sides, times a factor that is bounded
above and below. So the power is measured on the loss of one side alone, which is free of echoes and
can be followed much further than a mode. It must agree with the theory's p = (1 - a) / (2 - a).
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._support.display import Bar
from ...exact.branches import Mode, low_modes
from ...exact.budget import SECOND, Budget
from ...exact.cavities import Boundary, Cavity, cavities
from ...exact.limit import limit_of
from ...exact.resolvent import norm_at
from ...exact.rod import NotCovered, Rod
from ...exact.rooms import Rooms, admittance
from . import verdict
from .ladder import FIRST_MODE, Ladder
from .slopes import Exponent, exponent_of
from .verdict import Candidate, DecayLaw

#: How many low modes are searched in full: for a rate; and for a power, which does not need them.
_LOW_MODES, _LOW_MODES_FOR_A_POWER = 1500, 30
_LADDER_WORK = 2 * SECOND
_SIDES_TRIED = 3  # of those that theory ranks alike, until the loss of one has settled
_SAME_EXPONENT = 1e-3
#: A side's loss is measured at each decade, until its skin is a small share of the rod. In a
#: thinner one the rounding of x would show: far sooner beside a ramp, which is singular, than
#: beside a jump.
_THINNEST_BY_A_RAMP, _THINNEST_BY_A_JUMP, _JUMP = 1e-5, 1e-9, 0.01
_DECADES = 20  # after which a skin that does not shrink is given up

_PEAKS = 2500  # radians along the rod, up to which the resolvent is computed
_PEAK_PIECES = 2000  # and smooth pieces: with more, each norm would take seconds
#: The resolvent outgrows the eigenvalues if |Re lambda| times it rises by this factor, twice
#: running.
_OUTGROWING = 1.5


def law_of_rod(rod: Rod, bar: Bar) -> DecayLaw:
    found = cavities(rod)
    lossless = [cavity for cavity in found if cavity.lossless]
    law = _power_law(rod, lossless, bar) if lossless else _exponential_law(rod, found, bar)
    return _with_resolvent(law, rod, bar)


def _exponential_law(rod: Rod, found: list[Cavity], bar: Bar) -> DecayLaw:
    share = 1 / max(1, sum(len(cavity.segments.travel) > 1 for cavity in found))
    cause = "the limit of the damping at high frequency"
    limits = [Candidate(limit_of(cavity, share), f"{cause}, {cavity.place}") for cavity in found]
    limit = min((candidate.damping.low for candidate in limits), default=np.inf)

    modes, searched = low_modes(rod, _LOW_MODES * rod.spacing, Budget(SECOND))
    candidates = [verdict.creep_of(rod), *verdict.of_modes(modes), *limits]
    least = verdict.least(candidates).high
    ladder = Ladder(Rooms(rod), least, Budget(_LADDER_WORK), bar)
    ladder.climb(min(FIRST_MODE * rod.spacing, searched), coarse_until=searched)
    if ladder.is_still_falling(limit):
        evidence = verdict.evidence(rod, modes, ladder.branch)
        return verdict.unsettled(evidence, "it must turn in the end, but does so beyond reach")
    ladder.zoom(limit, searched, least, Budget(SECOND))
    evidence = verdict.evidence(rod, modes, ladder.branch)
    return verdict.exponential(evidence, [*candidates, *ladder.candidates(limit, searched)])


def _exponents(side: Boundary) -> tuple[float, float]:
    """The bounds on p from theory. A side that is an end of the rod loses nothing."""
    if side.abrupt is None:
        return np.inf, np.inf
    a = side.abrupt
    return (1 - a.high) / (2 - a.high), (1 - a.low) / (2 - a.low)


def _power_law(rod: Rod, lossless: list[Cavity], bar: Bar) -> DecayLaw:
    """In a cavity the side that loses most decides; among cavities, the one that loses least."""
    deciding = [(cavity, min(cavity.sides, key=_exponents)) for cavity in lossless]
    low, high = np.max([_exponents(side) for _, side in deciding], axis=0)
    worst = [pair for pair in deciding if _exponents(pair[1])[1] >= low - _SAME_EXPONENT]
    rooms = Rooms(rod)
    # The first that settles is kept, or else the last.
    for cavity, side in worst[:_SIDES_TRIED]:  # noqa: B007
        measured = _exponent_of_loss(rooms, side)
        off_theory = max(abs(measured.value - low), abs(measured.value - high))
        p = Exponent(measured.value, max(measured.error, off_theory))
        if verdict.is_settled(p):
            break

    modes: list[Mode] = []
    with suppress(NotCovered):
        modes, _ = low_modes(rod, _LOW_MODES_FOR_A_POWER * rod.spacing, Budget(SECOND))
    # These modes are only shown. One that is damped more than their spacing is no mode of a cavity.
    spacing = np.pi / cavity.segments.travel.sum()
    ladder = Ladder(rooms, spacing, Budget(SECOND), bar)
    ladder.climb(FIRST_MODE * spacing, np.inf, around=sum(side.x for side in cavity.sides) / 2)
    evidence = verdict.evidence(rod, modes, ladder.branch)
    if verdict.is_settled(p):
        return verdict.polynomial(evidence, p, cavity.place)
    doubt = f"the loss at x = {side.x:g} settles to a power only at frequencies beyond reach"
    if side.abrupt and high - low < _SAME_EXPONENT:
        a = abs(round(side.abrupt.low, 3))
        doubt += (
            f". The viscosity there starts like s^{a:g}, for which theory gives "
            f"E ~ t^-{2 * (2 - a) / (1 - a):.3g} in the end"
        )
    return verdict.unsettled(evidence, doubt)


def _exponent_of_loss(rooms: Rooms, side: Boundary) -> Exponent:
    """A nearly rigid side absorbs in proportion to the real part of its admittance."""
    rod, budget = rooms.rod, Budget(SECOND)
    is_jump = side.abrupt and side.abrupt.high < _JUMP
    thinnest = rod.length * (_THINNEST_BY_A_JUMP if is_jump else _THINNEST_BY_A_RAMP)
    frequencies, losses = [], []
    for frequency in FIRST_MODE * rod.spacing * 10.0 ** np.arange(_DECADES):
        skin = rooms.skin(side, frequency)
        if skin is None:
            continue
        if skin.length < thinnest:
            break
        try:
            losses.append(admittance(skin, side.side, frequency, budget).real)
        except NotCovered:
            break
        frequencies.append(frequency)
    return exponent_of(np.array(frequencies), np.array(losses))


def _with_resolvent(law: DecayLaw, rod: Rod, bar: Bar) -> DecayLaw:
    """Add the resolvent's peaks. A power law stands only if they follow the eigenvalues."""
    branch, norms = law.branch, law.norms.copy()
    if len(rod.cuts) > _PEAK_PIECES:
        return law
    next_frequency = 0.0
    for i in np.flatnonzero(branch.imag * rod.travel < _PEAKS):
        if branch[i].imag >= next_frequency:
            with suppress(NotCovered):
                norms[i] = norm_at(rod, branch[i].imag)
            next_frequency = 2 * branch[i].imag
            bar.update()
    law = replace(law, norms=norms)
    # Other branches may peak nearby, so only a steady growth counts against the eigenvalues.
    excess = (norms * -branch.real)[np.isfinite(norms) & (-branch.real * rod.travel < 1)][-3:]
    outgrows = len(excess) == 3 and (excess[1:] > _OUTGROWING * excess[:-1]).all()
    if law.kind == "polynomial" and outgrows:
        reason = "the resolvent grows faster than the eigenvalues account for"
        return replace(law, kind="undecided", reason=reason, power=np.nan, error=np.nan)
    return law
