"""The decay law of a problem, from its least damped modes and its resolvent.

With no eigenvalue on the imaginary axis, the decay is exponential exactly when the resolvent is
bounded there (Gearhart, Pruss, Huang). The resolvent grows like w^r exactly when the energy of all
data in the generator's domain is O(t^(-2/r)) (Borichev and Tomilov). Its peaks lie beside the
least damped eigenvalues, at about 1 / |Re lambda|, so the law is read from those.

    rod, membrane    the steps of the argument
    slopes           the power at which a damping falls
    ladder           the modes between the low ones and the limit
    verdict          the result, and the last step of each argument

A step whose hypothesis fails raises `NotCovered`, and that is the reason for "undecided".
"""

from dataclasses import replace

import numpy as np

from ..._support import display
from ...exact.rod import NotCovered, Rod
from ...model.problem import Problem, check_problem
from .membrane import law_of_membrane
from .rod import law_of_rod
from .verdict import DecayLaw

__all__ = ["DecayLaw", "decay_law"]

MAX_LAYERS = 500


def decay_law(problem: Problem, *, progress: bool | None = None) -> DecayLaw:
    """Whether the energy decays exponentially or polynomially, and how fast. No data are needed.

    The answer is "undecided" where a hypothesis of the argument fails, or where the number is not
    known to within a quarter of itself. Its `reason` then says which.
    """
    check_problem(problem)
    if len(problem.layers) > MAX_LAYERS:
        raise NotCovered(
            f"the problem has {len(problem.layers):,} layers, and the limit for decay_law is "
            f"{MAX_LAYERS}; merge some, or replace a fine stack by its mean material"
        )
    rod = Rod.of(problem)
    if rod.lossless:
        return DecayLaw(kind="none", reason="nothing damps, so the energy is conserved")
    with display.progress_bar(None, "window", progress) as bar, np.errstate(all="ignore"):
        try:
            law = law_of_membrane(rod, bar) if problem.height else law_of_rod(rod, bar)
        except NotCovered as refusal:
            law = DecayLaw(kind="undecided", reason=str(refusal))
    if problem.is_floating and not rod.drag:
        reason = (
            "both ends are free and nothing resists a rigid motion, which keeps its energy. For "
            f"data with no momentum the law is {law._verdict()}: {law.reason}"
        )
        nan = np.nan
        return replace(law, kind="none", reason=reason, rate=nan, power=nan, error=nan, slowest=0j)
    return law
