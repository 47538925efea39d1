"""The decay law of a weak form. The procedure is our own.

1. Search the bands of frequency (`exact/forms/spectrum.py`): all of each up to about 260 modes, and
   one window of each higher band. Confirm the least damped mode of each on a finer mesh.
2. A confirmed mode that grows makes the system unstable. One without damping prevents decay.
3. Otherwise there must be no spectrum at s = 0, and the terms must have reached their final balance
   at the highest frequency (`exact/forms/symbol.py`).
4. If the least damping falls like a power of the frequency, the decay is polynomial. If it levels
   off or rises, the decay is exponential, and the negative real axis is searched for a slower rate.

Every other outcome is "undecided".
"""

from dataclasses import replace

import numpy as np

from ..._support.display import Bar
from ...exact.forms import symbol
from ...exact.forms.layout import Layout
from ...exact.forms.poles import check_poles
from ...exact.forms.spectrum import LOW_BANDS, Band, bands
from ...exact.forms.splines import Mode, Pencil
from ...exact.high_frequency.limit import Damping
from ...exact.rod import NotCovered
from . import verdict
from .slopes import Exponent, last_slope
from .trends import (
    ISOLATED_RTOL,
    MIN_ERROR,
    NOTABLE_RATIO,
    TREND_BANDS,
    ZERO_RTOL,
    Sample,
    check_other_terms,
    falling_exponent,
    limit_of_steady_terms,
    positive_limit,
)
from .verdict import Candidate, DecayLaw

#: The phase is doubled this often for the bands that are searched whole, and this often in all.
_WHOLE_DOUBLINGS, _DOUBLINGS = 8, 11
#: A smaller growth, relative to the frequency, may come from terms that cancel only to rounding.
_MIN_GROWTH = 1e-13
#: A least damped mode with a larger condition number is nearly defective.
_MAX_CONDITION = 100
#: Beside a weight that starts like a higher power below 1, a slope can look settled too early.
_MAX_RAMP_EXPONENT = 0.6
#: The negative real axis is scanned for singularities with this relative step.
_SCAN_STEP = 2e-3
#: The scan starts at this fraction of the lowest frequency that is searched.
_SCAN_START = 1e-4
#: T(s)^-1 is compared at these two multiples of that frequency, to detect a pole at s = 0.
_NEAR_ZERO = np.array([4, 0.1])


def law_of_form(layout: Layout, bar: Bar) -> DecayLaw:
    """Return the decay law of a form, or raise `NotCovered`."""
    samples: list[Sample] = []
    for i, band in enumerate(bands(layout, _DOUBLINGS)):
        is_whole = i < LOW_BANDS + _WHOLE_DOUBLINGS
        if not is_whole and not _least_damped_are_common(samples[: LOW_BANDS + _WHOLE_DOUBLINGS]):
            break
        modes = band.in_strip() + band.right_of_strip() if is_whole else band.in_strip(count=1)
        modes += band.right_of_origin()
        sample = _confirmed(band, modes)
        samples.append(sample)
        bar.update()
        if sample.least and sample.is_confirmed and sample.damping < 0:
            if -sample.damping < _MIN_GROWTH * abs(sample.least.s):
                raise NotCovered(
                    f"the growth of the mode {sample.least.s:.4g} may be rounding error"
                )
            reason = f"the mode with the eigenvalue {sample.least.s:.4g} grows"
            return replace(_evidence(samples), kind="unstable", reason=reason)
    evidence = _evidence(samples)
    try:
        return _conclusion(layout, samples, evidence)
    except NotCovered as refusal:
        return replace(evidence, reason=str(refusal))


def _confirmed(band: Band, modes: list[Mode]) -> Sample:
    """Refine the least damped mode of a band on both of its meshes."""
    if not modes:
        return Sample(band, modes, None, 0.0)
    s = max((mode.s for mode in modes), key=np.real)
    coarse, fine = band.pencil.refined(s), band.finer.refined(s)
    if coarse and fine:
        return Sample(band, modes, fine, abs(fine.s.real - coarse.s.real))
    return Sample(band, modes, Mode(s, modes[0].shares), np.inf)


def _least_damped_are_common(samples: list[Sample]) -> bool:
    """Return whether the top windows of the last bands hold about their least damping.

    Where the damping is a tenth of the spacing or more, no mode is far below the others.
    """
    for sample in samples[-3:]:
        (low, _), *_ = sample.band.windows()
        in_window = [-mode.s.real for mode in sample.modes if mode.s.imag > low.imag]
        if min(in_window, default=sample.band.half_width) > NOTABLE_RATIO * sample.damping > 0:
            return sample.damping > sample.band.spacing / 10
    return True


def _evidence(samples: list[Sample]) -> DecayLaw:
    """Return an undecided law that holds the confirmed eigenvalues."""
    values = np.array([s.least.s for s in samples if s.least and s.is_confirmed], dtype=complex)
    branch = values[values.imag > 0]
    slowest = complex(max(values, key=np.real, default=complex(np.nan, np.nan)))
    slope = last_slope(branch)
    return DecayLaw(kind="undecided", reason="", slowest=slowest, slope=slope, branch=branch)


def _conclusion(layout: Layout, samples: list[Sample], evidence: DecayLaw) -> DecayLaw:
    """Return the law of a system in which no mode was found to grow."""
    least_confirmed = np.inf
    for sample in samples:
        if sample.is_confirmed:
            least_confirmed = min(least_confirmed, sample.damping)
        elif sample.least and sample.damping < sample.band.spacing / 2:
            s = sample.least.s
            mode = Pencil(layout, sample.band.pencil.frequency, 3).refined(s)
            if mode and abs(mode.s.real) < min(ZERO_RTOL * abs(s), ISOLATED_RTOL * least_confirmed):
                reason = f"the mode of frequency {s.imag:.6g} is not damped, to rounding error"
                return replace(evidence, kind="none", reason=reason, slowest=1j * s.imag)
            raise NotCovered(f"the damping of the mode near {s:.4g} changes under refinement")

    edge = _singular_edge(layout, samples[0].band, samples[-1].band.top)
    check_poles(layout, samples[0].band.bottom, samples[-1].band.top)
    searched = samples[LOW_BANDS + _WHOLE_DOUBLINGS - 1].band.top
    symbol.check_asymptotic(layout, samples[-1].band.top, searched)
    ramps = symbol.ramp_exponents(layout)
    a = ramps.max()
    if a > _MAX_RAMP_EXPONENT:
        raise NotCovered(f"beside a weight that starts like x^{a:.2g}, the slope settles too late")
    recent = samples[-TREND_BANDS - 1 :]
    conditions = np.array(
        [s.least.condition if s.least and s.is_confirmed else np.nan for s in recent]
    )
    if (conditions[1:] > NOTABLE_RATIO * conditions[:-1]).all():
        raise NotCovered("the resolvent grows faster than the eigenvalues account for")
    # The modes of a second cavity could still be too strongly damped to have been found.
    has_one_cavity = len(symbol.cavity_phases(layout, searched)) == 1
    steady = limit_of_steady_terms(recent, ramps > 0) if has_one_cavity else None
    r = falling_exponent(samples)
    if verdict.is_accurate(r) and not steady:
        if conditions[-1] > _MAX_CONDITION:
            raise NotCovered("the resolvent is far larger than the eigenvalues account for")
        check_other_terms(samples, r)
        return verdict.polynomial(evidence, r, "that are least damped")
    limit = (
        None if a else positive_limit(recent)
    )  # A ramp reflects more and more, however little so far.
    if limit:
        check_other_terms(samples, Exponent(0, 0))
        return _exponential(samples, evidence, limit, edge)
    if steady:
        return _exponential(samples, evidence, steady, edge)
    return verdict.undecided(evidence, "it settles neither to a power law nor to a limit")


def _singular_edge(layout: Layout, lowest: Band, top: float) -> float:
    """Return the least -s at which a law is singular or a stiffness vanishes, up to `top`.

    Raise `NotCovered` if there is spectrum at s = 0, or too close to it to tell.
    """
    start = _SCAN_START * lowest.bottom
    dampings = np.exp(np.arange(np.log(start), np.log(top), _SCAN_STEP))
    laws = layout.laws(-dampings + 0j)
    sizes = np.abs(laws)
    before, at, after = sizes[:, :-2], sizes[:, 1:-1], sizes[:, 2:]
    is_pole = (at > np.maximum(before, after)) & (at**2 > 2 * before * after)
    is_pole[layout.is_point] = False  # Such a pole adds one eigenvalue, which the search finds.
    is_singular = (is_pole | (laws.imag[:, 1:-1] != 0)).any(axis=0)
    is_singular |= symbol.stiffness_changes_sign(layout, laws.real)[1:-1]
    edge = float(dampings[1:-1][is_singular].min(initial=np.inf))
    x = (layout.breaks[:-1] + layout.breaks[1:]) / 2
    nearer, further = symbol.wavenumbers(layout, x, np.array([start, lowest.bottom]))
    if edge < lowest.bottom or (nearer > NOTABLE_RATIO * further).any():
        raise NotCovered(
            "a law is singular at or very near s = 0, as a fractional power of s is, or a "
            "stiffness vanishes there. The slowest motion is then set by low frequencies"
        )
    load = np.ones(lowest.pencil.size, dtype=complex)
    far, near = (np.abs(lowest.pencil.solver(s)(load)).max() for s in lowest.bottom * _NEAR_ZERO)
    if near > NOTABLE_RATIO * far:
        raise NotCovered(
            "there is an eigenvalue at or very near s = 0, as for a rigid motion; if a field "
            "should be held somewhere, add that to zero"
        )
    return edge


def _exponential(
    samples: list[Sample], evidence: DecayLaw, limit: Damping, edge: float
) -> DecayLaw:
    """Return the rate, after a search near the negative real axis for anything slower."""
    candidates = [Candidate(limit, "the limit of the damping at high frequency")]
    if edge < np.inf:
        cause = f"a singularity of a law, or a stiffness that vanishes, at s = {-edge:.3g}"
        candidates.append(Candidate(Damping.near(edge, 2 * _SCAN_STEP * edge), cause))
    for sample in list(samples):
        band, reach = sample.band, min(verdict.least(candidates).high, (1 - 2 * _SCAN_STEP) * edge)
        reach = min(reach, band.top, *(s.damping for s in samples if s.is_confirmed))
        for found in (sample, _confirmed(band, band.near_real_axis(-reach, -band.bottom))):
            if found.least:
                error = min(found.error, found.damping / 2) + MIN_ERROR * found.damping
                cause = f"the eigenvalue {found.least.s:.4g}"
                candidates.append(Candidate(Damping.near(found.damping, error), cause))
                samples = [*samples, found]
        if band.half_width < band.top:
            unknown = Damping(np.inf, band.half_width, np.inf)
            candidates.append(Candidate(unknown, "strongly damped modes, which were not sought"))
    return verdict.exponential(replace(evidence, slowest=_evidence(samples).slowest), candidates)
