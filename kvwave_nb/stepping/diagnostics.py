"""What makes a run inaccurate, as values. Checks yield them, and only `warn` issues warnings."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._support import display

#: A larger relative error deserves a warning. Smaller ones are the ordinary error of a mesh.
WARNING_THRESHOLD = 0.1


@dataclass(frozen=True)
class Diagnostic:
    """Something that makes a run inaccurate."""

    subject: str  #: the input concerned; each subject is reported once
    message: str
    size: float = 1.0  #: the relative error, or 1 if it has no such measure
    unresolved_from: float = 0.0  #: the time from which it makes the error of the run unknown
    subgrid_energy: float = 0.0  #: the fraction of the supplied energy that is subgrid
    is_impulse: bool = False  #: whether a load acts within one step, at a time that is not resolved
    fixed_by_refinement: bool = True  #: whether a fine enough mesh and step would remove it
    category: type[UserWarning] = display.MeshWarning

    @property
    def is_significant(self) -> bool:
        """Whether it deserves a warning."""
        return self.size > WARNING_THRESHOLD


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    """Give a warning for the first significant diagnostic of each subject."""
    for diagnostic in significant(diagnostics):
        display.warn(diagnostic.message, diagnostic.category)


def significant(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Return the first significant diagnostic of each subject."""
    first: dict[str, Diagnostic] = {}
    for diagnostic in diagnostics:
        if diagnostic.is_significant:
            first.setdefault(diagnostic.subject, diagnostic)
    return list(first.values())


def unresolved_from(diagnostics: Iterable[Diagnostic]) -> float:
    """Return the time from which an input is so poorly resolved that the error is unknown."""
    return min((d.unresolved_from for d in diagnostics if d.is_significant), default=np.inf)


def known_limit(rtol: float | None) -> float:
    """Return the largest error of a value that a run with this tolerance returns as a number."""
    return max(WARNING_THRESHOLD, rtol or 0)


def notice(subject: str, message: str) -> Diagnostic:
    """Return a diagnostic that does not concern the mesh, and leaves error estimates valid."""
    return Diagnostic(subject, message, unresolved_from=np.inf, category=UserWarning)
