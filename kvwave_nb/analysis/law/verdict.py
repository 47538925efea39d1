"""The result of `decay_law`, and the last step toward it.

    exponential    rate = 2 * the least of several dampings, each known between two bounds
    polynomial     power = 2 / r, where the damping falls like frequency^-r

No verdict stands if its error is over a quarter of its value.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from ..._support import display
from ..._support.types import Array
from ...exact.branches import Mode
from ...exact.limit import Damping
from ...exact.rod import Rod
from .slopes import Exponent, last_slope

_MOST_ERROR = 0.25
_MOST_DIGITS = 5
_SCAN_ERROR = 1e-4  # in the least k / eta, which is found on a grid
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
        if self.kind == "polynomial":
            return f"polynomial, E ~ t^-{digits_that_hold(self.power, self.error)}"
        if self.kind == "exponential":
            return f"exponential, E ~ exp(-{digits_that_hold(self.rate, self.error)} t)"
        return "no decay" if self.kind == "none" else "undecided"

    def __repr__(self) -> str:
        doubt = f" (error {self.error:.1g})" if self.error > 0 else ""
        caution = "numerical evidence, for the worst case over data"
        return f"<DecayLaw: {self._verdict()}{doubt}; {caution}>"

    def _repr_html_(self) -> str:
        rows = [("why", self.reason)]
        if np.isfinite(self.error):
            rows.append(("doubt in that number", f"{self.error:.1g}"))
        if np.isfinite(self.slowest):
            rows.append(("least damped eigenvalue found", f"{self.slowest:.4g}"))
        return display.table(f"Decay law: {self._verdict()}", rows, note=_CAUTION)


def digits_that_hold(value: float, error: float, most: int = _MOST_DIGITS) -> str:
    """The value, rounded to the first decimal place that is no finer than its error."""
    digits = most
    if 0 < error < np.inf and 0 < value < np.inf:
        digits = int(np.floor(np.log10(value)) - np.ceil(np.log10(error))) + 1
    return f"{float(f'{value:.{np.clip(digits, 1, most)}g}'):g}"


class Candidate(NamedTuple):
    """Something that may set an exponential rate."""

    damping: Damping
    cause: str


def creep_of(rod: Rod) -> Candidate:
    damping = Damping.near(rod.creep_rate, _SCAN_ERROR * rod.creep_rate)
    return Candidate(damping, "the real eigenvalues, which accumulate at -k / eta")


def of_modes(modes: Sequence[Mode]) -> list[Candidate]:
    return [Candidate(mode.damping, f"the eigenvalue {mode.z:.4g}") for mode in modes]


def least(candidates: Sequence[Candidate]) -> Damping:
    """Each bound on the least of some dampings is the least of their own."""
    return Damping(*np.min([candidate.damping for candidate in candidates], axis=0).tolist())


def evidence(rod: Rod, modes: Sequence[Mode], branch: Array) -> DecayLaw:
    """What was found, with no verdict yet."""
    values = np.array([*(mode.z for mode in modes), *branch, -rod.creep_rate], dtype=complex)
    slowest = values[values.real.argmax()]
    return DecayLaw(
        kind="undecided",
        reason="",
        slowest=complex(slowest) if np.isfinite(slowest) else complex(np.nan, np.nan),
        slope=last_slope(branch),
        branch=branch,
    )


def exponential(found: DecayLaw, candidates: Sequence[Candidate]) -> DecayLaw:
    """The verdict, if the damping stays away from zero at high frequency."""
    value, low, high = least(candidates)
    if np.isinf(low):
        reason = "every wave leaves through a matched dashpot in finite time"
        return replace(found, kind="exponential", reason=reason, rate=np.inf, error=0.0)
    error = max(value - low, high - value)
    if not error <= _MOST_ERROR * value:
        doubtful = min(candidates, key=lambda candidate: candidate.damping.low)
        reason = (
            f"the decay appears to be exponential, but its rate is only known to lie between "
            f"{2 * max(low, 0):.2g} and {2 * high:.2g}: the doubt comes from {doubtful.cause}"
        )
        return replace(found, reason=reason)
    cause = min(candidates, key=lambda candidate: candidate.damping.value).cause
    reason = f"the damping stays away from zero at high frequency, and the rate is set by {cause}"
    return replace(found, kind="exponential", reason=reason, rate=2 * value, error=2 * error)


def is_settled(r: Exponent) -> bool:
    """Whether the power 2 / r is known well enough for a verdict."""
    return bool(0 < r.error < r.value and r.error / (r.value - r.error) <= _MOST_ERROR)


def polynomial(found: DecayLaw, r: Exponent, where: str) -> DecayLaw:
    """The verdict, if the least damping falls like frequency^-r, and that `is_settled`."""
    power = 2 / r.value
    reason = (
        f"the damping of the modes {where} falls like "
        f"frequency^-{digits_that_hold(r.value, r.error)}, so there is no spectral gap"
    )
    error = 2 / (r.value - r.error) - power
    return replace(found, kind="polynomial", reason=reason, power=power, error=error)


def unsettled(found: DecayLaw, doubt: str) -> DecayLaw:
    """No verdict, since the damping is still falling, and it is not known to what."""
    if np.isfinite(found.slope):
        top = found.branch[-1].imag
        doubt = f"at frequency {top:.2g} the damping has the local slope {found.slope:.3f}; {doubt}"
    return replace(found, reason=doubt)
