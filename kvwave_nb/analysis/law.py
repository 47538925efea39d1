"""The decay law of a problem, from its least damped modes and its resolvent.

With no eigenvalue on the imaginary axis, the decay is exponential exactly when the resolvent is
bounded there (Gearhart, Pruss, Huang). The resolvent grows like w^r exactly when the energy of all
data in the generator's domain is O(t^(-2/r)) (Borichev and Tomilov). Its peaks lie beside the
least damped eigenvalues, at about 1 / |Re lambda|, so the law is read from those.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from .._support import display
from .._support.types import Array
from ..exact import branches
from ..exact.resolvent import norm_at
from ..exact.rod import NotCovered, Rod
from ..membrane.rods import grazing, rod_of
from ..model.problem import Problem
from .trends import Trend, follow, trend_of

_PEAKS = 2500  # radians along the rod, up to which the resolvent is computed
_CAUTION = (
    "This is numerical evidence, not a proof. It is the worst case over the data: smoother data "
    "decay faster, and a slow low mode may rule for a long time first."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class DecayLaw:
    """E ~ exp(-rate t) or t^-power, in the worst case over data. What does not apply is nan."""

    kind: Literal["exponential", "polynomial", "none", "undecided"]
    reason: str
    rate: float = np.nan
    power: float = np.nan
    error: float = np.nan  #: the doubt in the rate or the power
    slowest: complex = complex(np.nan, np.nan)  #: the least damped eigenvalue found
    slope: float = np.nan  #: of ln damping against ln frequency, at the top of `branch`
    #: The evidence: the least damped eigenvalue at each of a series of frequencies,
    branch: Array = field(default_factory=lambda: np.empty(0, dtype=complex))
    #: and a rod's resolvent norm beside each, or nan where it was not computed.
    norms: Array = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if len(self.norms) != len(self.branch):
            object.__setattr__(self, "norms", np.full(len(self.branch), np.nan))

    def _verdict(self) -> str:
        if self.kind in ("none", "undecided"):
            return "no decay" if self.kind == "none" else "undecided"
        if self.kind == "polynomial":
            return f"polynomial, E ~ t^-{self.power:.3g}"
        return f"exponential, E ~ exp(-{self.rate:.5g} t)"

    def __repr__(self) -> str:
        return f"<DecayLaw: {self._verdict()}; numerical evidence, for the worst case over data>"

    def _repr_html_(self) -> str:
        rows = [("why", self.reason)]
        if np.isfinite(self.error):
            rows.append(("doubt in that number", f"{self.error:.1g}"))
        if np.isfinite(self.slowest):
            rows.append(("least damped eigenvalue found", f"{self.slowest:.5g}"))
        return display.table(f"Decay law: {self._verdict()}", rows, note=_CAUTION)


def decay_law(problem: Problem, *, progress: bool | None = None) -> DecayLaw:
    """Whether the energy decays exponentially or polynomially, and how fast. No data are needed.

    The answer is "undecided" where the evidence has not settled at the frequencies within reach.
    """
    rod = Rod.of(problem)
    if rod.lossless:
        return DecayLaw(kind="none", reason="nothing damps, so the energy is conserved")
    with display.progress_bar(None, "window", progress) as bar, np.errstate(all="ignore"):
        try:
            law = _of_membrane(rod, bar) if problem.height else _of_rod(rod, bar)
        except NotCovered as refusal:
            law = DecayLaw(kind="undecided", reason=str(refusal))
    if problem.is_floating and not rod.drag:
        reason = (
            "both ends are free and nothing resists a rigid motion, which keeps its energy. For "
            f"data with no momentum the law is {law._verdict()}: {law.reason}"
        )
        return replace(
            law, kind="none", reason=reason, rate=np.nan, power=np.nan, error=np.nan, slowest=0j
        )
    return law


def _of_rod(rod: Rod, bar: display.Bar) -> DecayLaw:
    trends = [follow(rod, *cavity, bar) for cavity in branches.cavities(rod)]
    bounded = all(trend.kind == "bounded" for trend in trends)
    low, reached = branches.low_modes(rod, (1500 if bounded else 30) * rod.spacing)
    law = _conclude(trends, low, rod.creep_rate)
    if law.kind == "exponential":
        more = branches.trapped_modes(rod, reached, law.rate / 2)
        sampled = _conclude(trends, low + more, rod.creep_rate)
        law = replace(sampled, error=0.03 * sampled.rate) if sampled.rate < law.rate else law
    return _checked(law, rod, bar)


def _of_membrane(rod: Rod, bar: display.Bar) -> DecayLaw:
    """Waves that run along an undamped band only graze the damper, and they decide."""
    undamped = (rod.material.eta + rod.material.gamma).max(axis=1) == 0
    trends, low = [], branches.low_modes(rod_of(rod, 1), 10 * rod.spacing)[0]
    for start, end in branches.stretches(rod, undamped):
        cuts = rod.between(start, end).cuts
        if branches.varies(rod.between(start, end)):
            raise NotCovered(
                "the speed varies in an undamped band, which may trap waves away from the damper"
            )
        for a, b in pairwise(cuts):
            values = np.fromiter(grazing(rod, a, b), complex)
            bar.update(len(values))
            trend = trend_of(values, branches.onset(rod, start, end).frequency / 5)
            if trend.kind != "falling":
                doubt = "along an undamped band it does not settle to a power within reach"
                trend = trend._replace(kind="undecided", doubt=doubt, beyond_reach=True)
            trends.append(trend)
    if trends:
        return _conclude(trends, low, rod.creep_rate)

    # Damped everywhere. By its energy, no mode that oscillates is damped less than the least of
    # (gamma + mu^2 eta) / (2 rho), and modes that run along that place come close to it.
    material = rod.scanned()
    eta, rho, gamma = material.eta, material.rho, material.gamma
    limit = (gamma / (2 * rho))[eta == 0].min(initial=np.inf)
    if limit * 1e6 < (gamma / rho).max():
        raise NotCovered("the friction vanishes along a line, where waves are trapped")
    trends = [Trend("bounded", limit, 0.0, 0.0, np.empty(0, dtype=complex))]
    for m in range(2, 60):
        law, mode = _conclude(trends, low, rod.creep_rate), rod_of(rod, m)
        if ((gamma + mode.mu**2 * eta) / rho).min() >= law.rate * (1 - 1e-4):
            return law
        low += branches.low_modes(mode, mode.lowest + 10 * rod.spacing)[0]
        bar.update()
    raise NotCovered(
        "the damping vanishes along a line, or nearly so, and its slowest modes are beyond reach"
    )


def _conclude(trends: list[Trend], low: list[complex], creep: float) -> DecayLaw:
    """The worst branch gives the kind. An exponential rate may be set anywhere in the spectrum."""
    values = np.concatenate([low, *(trend.branch for trend in trends)])
    values = values[np.isfinite(values)]
    slowest = complex(values[values.real.argmax()]) if len(values) else complex(np.nan, np.nan)
    falling = [trend for trend in trends if trend.kind == "falling"]
    worst = max(falling, key=lambda trend: trend.value, default=None)
    for trend in trends:
        # No branch is known to be worse than one whose damping falls fastest of all.
        hidden = not worst or not -2 * trend.slope < worst.value or trend.beyond_reach
        if trend.kind == "undecided" and hidden:
            reason = trend.doubt
            if np.isfinite(trend.slope):
                reason = (
                    f"at frequency {trend.branch[-1].imag:.2g} the damping has the local slope "
                    f"{trend.slope:.3f}, but {reason}"
                )
            return DecayLaw(
                kind="undecided",
                reason=reason,
                slowest=slowest,
                slope=trend.slope,
                branch=trend.branch,
            )
    if worst:
        reason = (
            f"the damping of the least damped modes falls like frequency^-{worst.value:.3f}, up "
            f"to frequency {worst.branch[-1].imag:.2g}, so there is no spectral gap"
        )
        return DecayLaw(
            kind="polynomial",
            reason=reason,
            power=2 / worst.value,
            error=2 * worst.error / worst.value**2,
            slowest=slowest,
            slope=worst.slope,
            branch=worst.branch,
        )

    limit = min(trends, key=lambda trend: trend.value, default=None)
    candidates = [
        (creep, 1e-4 * creep, "the real eigenvalues, which accumulate at -k / eta"),
        (
            np.nan_to_num(-slowest.real, nan=np.inf),
            -1e-4 * slowest.real,
            f"the eigenvalue {slowest:.5g}",
        ),
    ]
    if limit:
        candidates.append(
            (
                limit.value,
                limit.error + 1e-4 * limit.value,
                "the limit of the damping at high frequency",
            )
        )
    damping, error, cause = min(candidates, key=lambda candidate: candidate[0])
    if limit and limit.value - limit.error < damping:
        error = max(error, damping - limit.value + limit.error)
    if damping == creep < np.inf:
        slowest = complex(-creep)
    reason = f"the damping stays away from zero at high frequency, and the rate is set by {cause}"
    if np.isinf(damping):
        reason, error = "every wave leaves through a matched dashpot in finite time", 0.0
    return DecayLaw(
        kind="exponential",
        reason=reason,
        rate=float(2 * damping),
        error=float(2 * error),
        slowest=slowest,
        slope=limit.slope if limit else np.nan,
        branch=limit.branch if limit else np.empty(0, dtype=complex),
    )


def _checked(law: DecayLaw, rod: Rod, bar: display.Bar) -> DecayLaw:
    """Add the resolvent's peaks. A power law stands only if they follow the eigenvalues."""
    branch = law.branch[np.isfinite(law.branch)]
    norms = np.full(len(branch), np.nan)
    for i in np.flatnonzero(branch.imag * rod.travel < _PEAKS):
        with suppress(NotCovered):
            norms[i] = norm_at(rod, branch[i].imag)
        bar.update()
    law = replace(law, branch=branch, norms=norms)
    # Other branches may peak nearby, so only a steady growth counts against the eigenvalues.
    excess = (norms * -branch.real)[np.isfinite(norms) & (-branch.real * rod.travel < 1)]
    if law.kind == "polynomial" and len(excess) > 2 and (np.diff(np.log(excess[-3:])) > 0.4).all():
        reason = "the resolvent grows faster than the eigenvalues account for"
        return replace(law, kind="undecided", reason=reason, power=np.nan, error=np.nan)
    return law
