"""The decay law of a rod, in four steps. The procedure is our own.

1. Classify each cavity and its sides (`exact/high_frequency/cavities.py`). This assumes that each
   viscosity starts like one power s^a of the distance.
2. Find the limit of the damping at high frequency. If some cavity has no friction and reflects
   totally at both sides, the limit is zero and the decay is polynomial. Otherwise
   `exact/high_frequency/limit.py` gives it.
3. Search all the low modes, and sample those between them and the limit (`envelope.py`). This
   assumes that the damping is not still falling, below the limit, where the sample ends.
4. Conclude (`verdict.py`). An exponential rate is twice the least damping among the low modes, the
   sampled modes, the limit, and the edge of the essential spectrum.

In a lossless cavity, the damping of a mode is the loss at the sides times a factor that is bounded
above and below. The exponent is therefore measured on the admittance of one side, which has no
resonances and can be followed to much higher frequencies than a mode. Its error includes its
distance from the theoretical value p = (1 - a) / (2 - a).
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._support.display import Bar
from ...exact.high_frequency.cavities import EXPONENT_ATOL, Cavity, CavitySide, find_cavities
from ...exact.high_frequency.least_damped import low_modes
from ...exact.high_frequency.limit import limit_of
from ...exact.high_frequency.subdomains import Subdomains, admittance
from ...exact.numerics import SECOND, Budget
from ...exact.resolvent import Resolvent
from ...exact.rod import NotCovered, Rod
from ...model.problem import Problem
from . import verdict
from .data import with_data_power
from .envelope import FIRST_MODE, Envelope
from .slopes import Exponent, exponent_of
from .verdict import Candidate, DecayLaw

#: The number of low modes that are all searched for a rate. A power does not depend on them, so
#: fewer are searched for it, only to report the slowest.
_LOW_MODES, _LOW_MODES_FOR_A_POWER = 1500, 30
#: If several sides have the same theoretical exponent, at most this many are measured.
_MAX_SIDES = 3
#: The admittance is measured at each decade of frequency, until the boundary layer is this fraction
#: of the rod. The rounding error of x shows much sooner at a ramp, which is singular, than at a
#: jump.
_MIN_LAYER_AT_RAMP, _MIN_LAYER_AT_JUMP = 1e-5, 1e-9
#: A viscosity with a smaller exponent a counts as a jump.
_MAX_JUMP_EXPONENT = 0.01
_MAX_DECADES = 20
#: The resolvent norm is computed up to this phase across the rod, and for at most this many smooth
#: pieces. Beyond either limit, each norm would take seconds.
_MAX_RESOLVENT_RADIANS, _MAX_RESOLVENT_PIECES = 2500, 2000
#: The resolvent grows faster than the eigenvalues explain if its norm times the damping rises by
#: this factor twice in a row.
_EXCESS_GROWTH = 1.5


def law_of_rod(problem: Problem, rod: Rod, bar: Bar) -> DecayLaw:
    """Return the decay law of a rod that has some damping."""
    cavities = find_cavities(rod)
    lossless = [cavity for cavity in cavities if cavity.lossless]
    law = _power_law(rod, lossless, bar) if lossless else _exponential_law(rod, cavities, bar)
    law = _check_resolvent(law, rod, bar)
    if law.kind != "polynomial":
        return law
    exponents = [float(np.mean(min(map(_theoretical_exponent, c.sides)))) for c in lossless]
    return with_data_power(law, problem, rod, list(zip(lossless, exponents, strict=True)))


def _exponential_law(rod: Rod, cavities: list[Cavity], bar: Bar) -> DecayLaw:
    """Return the law of a rod in which every cavity loses energy at high frequency."""
    work = 1 / max(1, sum(len(cavity.travel_times) > 1 for cavity in cavities))
    cause = "the limit of the damping at high frequency"
    limits = [Candidate(limit_of(cavity, work), f"{cause}, {cavity.place}") for cavity in cavities]
    limit = min((candidate.damping.low for candidate in limits), default=np.inf)

    modes, searched = low_modes(rod, _LOW_MODES * rod.spacing, Budget(SECOND))
    candidates = [verdict.essential_spectrum(rod), *verdict.from_modes(modes), *limits]
    envelope = Envelope(Subdomains(rod), verdict.least(candidates).high, Budget(2 * SECOND), bar)
    envelope.sample(min(FIRST_MODE * rod.spacing, searched), coarse_until=searched)
    if envelope.is_still_falling(limit):
        evidence = verdict.evidence(rod, modes, envelope.eigenvalues)
        return verdict.undecided(
            evidence, "it is still falling there, so its minimum is beyond reach"
        )
    envelope.refine(limit, searched, Budget(SECOND))
    evidence = verdict.evidence(rod, modes, envelope.eigenvalues)
    return verdict.exponential(evidence, [*candidates, *envelope.candidates(limit, searched)])


def _theoretical_exponent(side: CavitySide) -> tuple[float, float]:
    """Return the bounds on p for one side. It is infinite at an end, which loses nothing."""
    if side.exponent is None:
        return np.inf, np.inf
    low, high = side.exponent
    return (1 - high) / (2 - high), (1 - low) / (2 - low)


def _power_law(rod: Rod, lossless: list[Cavity], bar: Bar) -> DecayLaw:
    """Return the law that is set by the lossier side of the cavity that loses the least."""
    sides = [(cavity, min(cavity.sides, key=_theoretical_exponent)) for cavity in lossless]
    low, high = np.max([_theoretical_exponent(side) for _, side in sides], axis=0)
    worst = [pair for pair in sides if _theoretical_exponent(pair[1])[1] >= low - EXPONENT_ATOL]
    subdomains = Subdomains(rod)
    for cavity, side in worst[:_MAX_SIDES]:  # noqa: B007 (the last pair is used below)
        measured = _measured_exponent(subdomains, side)
        from_theory = max(abs(measured.value - low), abs(measured.value - high))
        p = Exponent(measured.value, max(measured.error, from_theory))
        if verdict.is_accurate(p):
            break

    modes: list[complex] = []
    with suppress(NotCovered):
        modes, _ = low_modes(rod, _LOW_MODES_FOR_A_POWER * rod.spacing, Budget(SECOND))
    # These modes are evidence only. One whose damping exceeds the spacing is not a cavity mode.
    spacing = np.pi / cavity.travel_times.sum()
    envelope = Envelope(subdomains, spacing, Budget(SECOND), bar)
    envelope.sample(FIRST_MODE * spacing, np.inf, x=sum(side.x for side in cavity.sides) / 2)
    evidence = verdict.evidence(rod, modes, envelope.eigenvalues)
    if verdict.is_accurate(p):
        return verdict.polynomial(evidence, p, cavity.place)
    reason = f"the loss at x = {side.x:g} follows a power law only at frequencies beyond reach"
    if side.exponent and high - low < EXPONENT_ATOL:
        a = abs(round(side.exponent[0], 3))
        reason += (
            f". The viscosity there starts like s^{a:g}, for which theory gives "
            f"E ~ t^-{2 * (2 - a) / (1 - a):.3g} in the end"
        )
    return verdict.undecided(evidence, reason)


def _measured_exponent(subdomains: Subdomains, side: CavitySide) -> Exponent:
    """Return the exponent of the loss at a side, which is the real part of its admittance."""
    rod, budget = subdomains.rod, Budget(SECOND)
    is_jump = side.exponent and side.exponent[1] < _MAX_JUMP_EXPONENT
    min_width = rod.length * (_MIN_LAYER_AT_JUMP if is_jump else _MIN_LAYER_AT_RAMP)
    frequencies, losses = [], []
    for frequency in FIRST_MODE * rod.spacing * 10.0 ** np.arange(_MAX_DECADES):
        layer = subdomains.boundary_layer(side, frequency)
        if layer is None:
            continue
        if layer.length < min_width:
            break
        try:
            losses.append(admittance(layer, side.side, frequency, budget).real)
        except NotCovered:
            break
        frequencies.append(frequency)
    return exponent_of(np.array(frequencies), np.array(losses))


def _check_resolvent(law: DecayLaw, rod: Rod, bar: Bar) -> DecayLaw:
    """Add the peaks of the resolvent norm, and withdraw a power law that they contradict."""
    branch, norms = law.branch, law.norms.copy()
    if len(rod.edges) > _MAX_RESOLVENT_PIECES:
        return law
    next_frequency = 0.0
    for i in np.flatnonzero(branch.imag * rod.travel_time < _MAX_RESOLVENT_RADIANS):
        if branch[i].imag >= next_frequency:
            with suppress(NotCovered):
                norms[i] = Resolvent(rod).norm_at(branch[i].imag)
            next_frequency = 2 * branch[i].imag
            bar.update()
    law = replace(law, norms=norms)
    # Other branches may have peaks nearby, so only a steady growth contradicts the eigenvalues.
    excess = (norms * -branch.real)[np.isfinite(norms) & (-branch.real * rod.travel_time < 1)][-3:]
    grows = len(excess) == 3 and (excess[1:] > _EXCESS_GROWTH * excess[:-1]).all()
    if law.kind == "polynomial" and grows:
        reason = "the resolvent grows faster than the eigenvalues account for"
        return replace(law, kind="undecided", reason=reason, power=np.nan, error=np.nan)
    return law
