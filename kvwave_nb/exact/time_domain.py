"""The public tools for the exact energy and displacement, and the messages of their refusals."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._support import display
from .._support.types import Array, Numbers
from ..model import inputs
from ..model.problem import Problem
from ..model.sampling import freeze
from .membrane.solution import MembraneSolution
from .refinement import Estimate, Work, absolute
from .rod import NotCovered, Rod, check_rod, check_unforced
from .solution import ExactSolution

#: After a refusal, this many earlier times are tried, from this fraction of the travel time on.
_TRIAL_TIMES, _FIRST_TRIAL_TIME = 40, 0.01
#: The budget for those times, in nanoseconds.
_TRIAL_COST = 7e8
#: A refusal is blamed on rounding if the energy is below this fraction of the initial one, or if
#: the relative error is below the second.
_ROUNDING_ENERGY, _ROUNDING_RTOL = 1e-18, 1e-9
#: The number of solutions that are cached. Each may hold 100 MB.
_CACHED_SOLUTIONS = 4


def exact_energy(problem: Problem, t: Numbers, *, rtol: float = 1e-2) -> Array:
    """Return the energy of the continuous problem.

    Parameters
    ----------
    problem : Problem
        An unforced rod, or a membrane whose coefficients depend on x alone.
    t : float or array_like
        Times that are not negative.
    rtol : float, default 0.01
        The largest estimated relative error that is accepted. The error is usually far smaller,
        because the result is refined toward ``rtol / 100`` for as long as that is cheap.

    Returns
    -------
    ndarray
        The energies, with the shape of `t`.

    Raises
    ------
    NotCovered
        If the problem is forced, if its energy is infinite, or if `rtol` cannot be met. In the last
        case the message gives a time that can be reached. That time comes from a cheaper
        computation, so later ones may be reachable too.

    Examples
    --------
    >>> import kvwave_nb as kv
    >>> problem = kv.Problem([kv.Layer(1, viscosity=0.1)], u0="sin(pi * x)")
    >>> kv.exact_energy(problem, [0, 2]).round(4)
    array([2.4674, 0.3344])
    """
    t, rtol = inputs.real_array("t", t), inputs.fraction("rtol", rtol)
    solution = solution_of(problem)
    values, errors = energy = solution.energy(t.ravel(), rtol)
    if (errors > rtol).any():
        reach = _latest_reachable_time(problem, t.ravel(), errors, rtol)
        found = f"It reaches t = {reach:g} at least" if reach else "No earlier time was reached"
        fractions = _upper_bound(energy) / solution.initial_energy
        check_errors(t.ravel(), errors, rtol, f"{found}. Ask for earlier times", fractions)
    return values.reshape(t.shape)[()]


def exact_profile(problem: Problem, x: Numbers, t: Numbers, *, rtol: float = 1e-3) -> Array:
    """Return the displacement u(x, t) of the continuous problem.

    Parameters
    ----------
    problem : Problem
        An unforced rod.
    x : float or array_like
        Positions from 0 to the length of the rod.
    t : float or array_like
        Times that are not negative.
    rtol : float, default 0.001
        The largest estimated error that is accepted, relative to the largest abs(u) at each time.

    Returns
    -------
    ndarray
        The displacements, with the shape ``t.shape + x.shape``.

    Raises
    ------
    NotCovered
        If the problem is forced or a membrane, if its energy is infinite, or if `rtol` cannot be
        met.
    """
    check_rod(problem)
    solution = solution_of(problem)
    assert isinstance(solution, ExactSolution)
    x, t = inputs.real_array("x", x, problem.length), inputs.real_array("t", t)
    rtol = inputs.fraction("rtol", rtol)
    values, errors = solution.profile(x.ravel(), t.ravel(), rtol)
    if (errors > rtol).any():
        energy = solution.energy(t.ravel(), rtol, quick=True)
        fractions = _upper_bound(energy) / solution.initial_energy
        check_errors(t.ravel(), errors, rtol, fractions=fractions)
    return values.reshape(t.shape + x.shape)[()]


def solution_of(problem: Problem) -> ExactSolution | MembraneSolution:
    """Return the solution object of a problem. The most recent ones are cached."""
    check_unforced(problem)
    with display.progress_bar(None, "problem", None):
        return _cached_solution(freeze(problem))


@lru_cache(maxsize=_CACHED_SOLUTIONS)
def _cached_solution(problem: Problem) -> ExactSolution | MembraneSolution:
    return MembraneSolution(problem) if problem.height else ExactSolution.of(problem)


def check_errors(
    t: Array,
    errors: Array,
    rtol: float,
    remedy: str = "Ask for earlier times",
    fractions: Array | None = None,
) -> None:
    """Raise `NotCovered` for the earliest time at which the error exceeds the tolerance.

    `fractions` are upper bounds on E(t) / E(0), which tell the causes apart.
    """
    failed = np.flatnonzero(errors > rtol)
    if not len(failed):
        return
    first = failed[t[failed].argmin()]
    short_waves = (
        "by then it consists of waves too short to resolve within the limits on work, which come "
        "from rough data or a jump in the material"
    )
    if errors[first] < _ROUNDING_RTOL:
        cause = "rounding error allows no more digits. Ask for a larger rtol"
    elif fractions is None:
        cause = f"{short_waves}, or it is as small as the rounding error. {remedy}"
    elif fractions[first] < _ROUNDING_ENERGY:
        cause = (
            f"the energy has fallen below {_ROUNDING_ENERGY:g} of its initial value, where "
            f"rounding error hides it. {remedy}"
        )
    else:
        cause = f"{short_waves}. {remedy} or a larger rtol, or smooth the data"
    raise NotCovered(
        f"the exact solution cannot be given to rtol = {rtol:g} at t = {t[first]:g} "
        f"(estimated error {errors[first]:.1g}): {cause}"
    )


def _upper_bound(energy: Estimate) -> Array:
    """Return the largest energies that an estimate allows."""
    return np.asarray(energy.values + absolute(energy.errors, energy.values))


def _latest_reachable_time(problem: Problem, t: Array, errors: Array, rtol: float) -> float:
    """Return the latest time before the first failure that is known to meet rtol, or zero."""
    solution, failure = solution_of(problem), t[errors > rtol].min()
    first = _FIRST_TRIAL_TIME * min(failure, Rod.of(problem).travel_time)
    trials = np.geomspace(first, failure, _TRIAL_TIMES, endpoint=False)
    trials = np.array([float(f"{time:.2g}") for time in trials])
    energy = solution.energy(trials, rtol, quick=True, work=Work(_TRIAL_COST))
    reached = trials[energy.errors <= rtol]
    return float(np.append(t[t < failure], reached).max(initial=0))
