"""The decay law of a problem, from its least damped modes and its resolvent.

Suppose that no eigenvalue lies on the imaginary axis. By the Gearhart-Pruss-Huang theorem, the
decay is exponential exactly when the resolvent is bounded on that axis. By the Borichev-Tomilov
theorem (Math. Ann. 347 (2010), 455-478), the resolvent grows at most like w^r exactly when the
energy is O(t^(-2/r)) for all initial conditions in the domain of the generator. The resolvent has
peaks of about 1 / |Re lambda| next to the least damped eigenvalues, so the law is read from those.

    rod, membrane    the steps of the argument
    form             the same for a weak form
    trends           how the least damping of a weak form changes with the frequency
    data             the exponent of a rod's own initial conditions
    envelope         the least damping at frequencies between the low modes and the limit
    slopes           the exponent with which a damping falls
    verdict          the result, and the last step of each argument

A step whose hypothesis fails raises `NotCovered`, and its message becomes the reason for
"undecided".
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._support import display
from ..._support.blas import one_blas_thread
from ...exact.rod import NotCovered, Rod, check_layer_count
from ...model.problem import Problem
from .membrane import law_of_membrane
from .rod import law_of_rod
from .verdict import DecayLaw

if TYPE_CHECKING:
    from ...exact.forms.terms import WeakForm

__all__ = ["DecayLaw", "decay_law"]

MAX_LAYERS = 500


@one_blas_thread()
def decay_law(problem: Problem | WeakForm, *, progress: bool | None = None) -> DecayLaw:
    """Determine whether the energy decays exponentially or polynomially, and how fast.

    The law is that of the continuous problem, and is numerical evidence, not a proof. The `power`
    of a polynomial law is the worst case over the initial conditions in the domain of the
    generator, which have a continuous stress and velocity that fit the ends. Its `data_power` is
    the exponent for a rod's own u0 and v0, which may be smaller or larger. An exponential law holds
    for all initial conditions of finite energy.

    Parameters
    ----------
    problem : Problem or WeakForm
        An unforced rod, a membrane whose coefficients depend on x alone, or a weak form.
    progress : bool, optional
        Whether to show a progress bar, as in `solve`.

    Returns
    -------
    DecayLaw
        The law. Its `kind` is "undecided" if a hypothesis of the argument fails, or if the error
        exceeds a quarter of the rate or the power. Its `reason` then says which.

    Raises
    ------
    NotCovered
        If the problem is forced, or has more than 500 layers.

    Notes
    -----
    The `kind` is "none" if there is no damping, or if both ends are free and no friction resists a
    rigid motion. In the second case, `reason` gives the law for initial conditions with zero
    momentum.

    A weak form may also be "unstable". Its `kind` is "none" if one of its modes is not damped.

    A jump in the viscosity that is below about 1e-12 of the nearby values is treated as rounding
    error.

    Examples
    --------
    >>> import kvwave_nb as kv
    >>> layers = [kv.Layer(1), kv.Layer(1, viscosity=1)]
    >>> law = kv.decay_law(kv.Problem(layers, u0="min(2 * x, (2 - x) / 1.5)"))
    >>> print(law.kind, f"{law.power:.2f} {law.data_power:.2f}")
    polynomial 4.00 2.00
    """
    if not isinstance(problem, Problem):
        return _law_of_form(problem, progress)
    check_layer_count(problem, MAX_LAYERS, "decay_law")
    with display.progress_bar(None, "window", progress) as bar, np.errstate(all="ignore"):
        rod = Rod.of(problem)
        if rod.lossless:
            return DecayLaw(kind="none", reason="nothing damps, so the energy is conserved")
        try:
            law = law_of_membrane(rod, bar) if problem.height else law_of_rod(problem, rod, bar)
        except NotCovered as refusal:
            law = DecayLaw(kind="undecided", reason=str(refusal))
    if problem.is_floating and not rod.drag:
        reason = (
            "both ends are free and nothing resists a rigid motion, which keeps its energy. For "
            f"data with no momentum the law is {law._summary()}: {law.reason}. It is "
            f"{law._scope()}"
        )
        return DecayLaw(
            kind="none",
            reason=reason,
            slowest=0j,
            slope=law.slope,
            branch=law.branch,
            norms=law.norms,
        )
    return law


def _law_of_form(form: WeakForm, progress: bool | None) -> DecayLaw:
    """Return the law of a weak form. Its modules are loaded only when they are needed."""
    from ...exact.forms.terms import layout_of
    from .form import law_of_form

    layout = layout_of(form)
    with display.progress_bar(None, "band", progress) as bar, np.errstate(all="ignore"):
        try:
            return law_of_form(layout, bar)
        except NotCovered as refusal:
            return DecayLaw(kind="undecided", reason=str(refusal))
