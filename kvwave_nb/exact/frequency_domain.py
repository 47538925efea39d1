"""The public tools for the eigenvalues, the mode shapes and the norm of the resolvent."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._support import display
from .._support.blas import one_blas_thread
from .._support.types import Array, Count, Numbers, Real
from ..model import inputs
from ..model.problem import Problem
from .membrane.separation import height_of, rod_of_mode, rods_up_to
from .numerics import MODE_RTOL
from .resolvent import Resolvent
from .rod import Rod
from .spectrum import eigenvalues_near, oscillating, real_eigenvalues
from .transfer.layers import as_layered, reflecting_part
from .transfer.mode_shape import converged_shape
from .transfer.search import EIGENVALUE_RTOL

if TYPE_CHECKING:
    from .forms.terms import WeakForm

MAX_EIGENVALUES = 200_000
#: Beyond the eigenvalue with this index, the rounding error in the phase of a mode exceeds 1e-6.
MAX_INDEX = 1e9
#: The default range of frequencies, in radians per travel time. It holds about 32 modes of a rod.
_DEFAULT_RADIANS = 100
#: If a window is empty, this many mode spacings are searched, to say where the spectrum begins.
_HINT_SPACINGS = 5
#: `mode_shape` accepts a value that matches an eigenvalue to five digits, and to this fraction of
#: the mode spacing.
_MATCH_RTOL, _MATCH_SPACINGS = 1e-4, 1e-3
#: Its search for the nearest eigenvalue starts within one spacing, and doubles this many times.
_SEARCH_DOUBLINGS = 7


@one_blas_thread()
def eigenvalues(
    problem: Problem | WeakForm,
    max_frequency: Real | None = None,
    *,
    min_frequency: Real = 0.0,
    transverse: Count | None = None,
) -> Array:
    """Return the eigenvalues of the continuous problem in a range of frequencies.

    The energy of the mode exp(lambda t) phi(x) decays like exp(2 Re(lambda) t). A range that
    starts at zero includes the real eigenvalues between zero and the essential spectrum, which
    begins at -min(k / eta). The largest real part is then that of the slowest mode in the range.

    Parameters
    ----------
    problem : Problem or WeakForm
        An unforced rod, a membrane whose coefficients depend on x alone, or a weak form.
    max_frequency : float, optional
        The upper limit on Im(lambda), which is an angular frequency. By default the range is 100
        divided by the time in which a wave crosses the rod, and holds about 32 modes.
    min_frequency : float, default 0
        The lower limit on Im(lambda), which is excluded unless it is zero.
    transverse : int, optional
        For a membrane, return only the modes that have this many half waves in y.

    Returns
    -------
    ndarray of complex
        The eigenvalues with their multiplicities, sorted by imaginary part. Any real ones come
        first, starting with the slowest. The zero eigenvalue of a rigid motion is left out.

    Raises
    ------
    NotCovered
        If the problem is forced, or if the eigenvalues cannot be computed accurately.
    ValueError
        If an argument is invalid, or if the range holds more than 200,000 eigenvalues.

    Warns
    -----
    UserWarning
        If the result is empty, if strongly damped values are left out, or if the essential
        spectrum decays more slowly than every value returned. The message says why.

    Notes
    -----
    For constant layers the relative error is below 1e-9, whether they are given as numbers, as
    formulas or as tables. A value with Im < 1e-6 abs(Re) may count as real, and none is sought
    with abs(Re) above 1,000 times `max_frequency`.

    For variable coefficients the relative error of each real part is about 1e-6. A value with
    Im < 1e-4 abs(Re) counts as real. To the left of -min(k / eta), where the essential spectrum
    begins, that ratio is 0.02. Values with abs(Re) > Im are sought up to three times that distance,
    or up to the damping of the most damped other value if that is larger. On a membrane only the
    second limit applies, and real values come only from the transverse modes within the range.

    For a weak form, the result holds the oscillating modes, which have abs(Re) < Im. Each agrees
    with a coarser mesh to 1e-5, and the range may reach about the 1,000th mode.

    Two eigenvalues that differ by less than rounding error, as in a symmetric rod, are returned as
    a double eigenvalue.

    Examples
    --------
    >>> import kvwave_nb as kv
    >>> kv.eigenvalues(kv.Problem([kv.Layer(1, friction=1)]), 7).round(4)
    array([-0.5+3.1015j, -0.5+6.2633j])
    """
    if not isinstance(problem, Problem):
        if transverse is not None:
            raise inputs.invalid("transverse", transverse, "only a membrane has such modes")
        return _eigenvalues_of_form(problem, min_frequency, max_frequency)
    rod = _rod_of(problem)
    bottom, top = _read_range(min_frequency, max_frequency, _DEFAULT_RADIANS / _crossing_time(rod))
    limit = min(bottom + MAX_EIGENVALUES * rod.spacing, MAX_INDEX * rod.spacing)
    if top > limit:
        remedy = (
            f"the limit is {MAX_EIGENVALUES:,} eigenvalues, among the first 1e9; use at most "
            f"{limit:.3g}"
        )
        raise inputs.invalid("max_frequency", max_frequency, remedy)

    rods = _rods(rod, transverse, np.sqrt(2) * top)  # the largest |lambda| that is sought
    with display.progress_bar(None, "eigenvalue", None) as bar:
        values = oscillating(rods, bottom, top, bar)
        if bottom == 0:
            values = np.append(real_eigenvalues(rods, bar), values)
            _warn_of_omissions(rods[0], values, top, bar)
    return values


def _read_range(
    min_frequency: Real, max_frequency: Real | None, default_width: float
) -> tuple[float, float]:
    """Return the ends of a range of frequencies."""
    bottom = inputs.non_negative("min_frequency", min_frequency)
    if max_frequency is None:
        return bottom, bottom + default_width
    top = inputs.positive("max_frequency", max_frequency)
    if bottom >= top:
        remedy = f"it must be below max_frequency = {top:g}"
        raise inputs.invalid("min_frequency", min_frequency, remedy)
    return bottom, top


def _eigenvalues_of_form(form: WeakForm, min_frequency: Real, max_frequency: Real | None) -> Array:
    """Return the eigenvalues of a weak form. Its modules are loaded only when they are needed."""
    from .forms import spectrum, symbol, terms

    layout = terms.layout_of(form)
    with display.progress_bar(None, "eigenvalue", None) as bar, np.errstate(all="ignore"):
        phases = np.array([_DEFAULT_RADIANS, spectrum.MAX_PHASE])
        default_width, limit = symbol.frequencies_of(layout, phases)
        bottom, top = _read_range(min_frequency, max_frequency, default_width)
        if top > limit:
            remedy = f"the limit for a weak form is about 1,000 modes; use at most {limit:.3g}"
            raise inputs.invalid("max_frequency", top, remedy)
        return spectrum.oscillating(layout, bottom, top, bar)


def _crossing_time(rod: Rod) -> float:
    """Return the travel time of a rod, or the geometric mean of a membrane's two travel times."""
    aspect = height_of(rod) / rod.length if rod.problem.height else 1
    return float(rod.travel_time * np.sqrt(aspect))


def _rod_of(problem: Problem) -> Rod:
    """Return the rod of a problem, with a progress bar if its coefficients are slow to sample."""
    with display.progress_bar(None, "problem", None):
        return Rod.of(problem)


def _rods(rod: Rod, transverse: Count | None, frequency: float) -> list[Rod]:
    """Return the rod itself, or a membrane's chosen transverse mode, or all up to a frequency."""
    if not rod.problem.height:
        if transverse is not None:
            remedy = "only a Problem with a height has such modes"
            raise inputs.invalid("transverse", transverse, remedy)
        return [rod]
    if transverse is not None:
        return [rod_of_mode(rod, inputs.count("transverse", transverse))]
    return rods_up_to(rod, frequency)


def _warn_of_omissions(rod: Rod, values: Array, top: float, bar: display.Bar) -> None:
    """Say why a range that starts at zero is empty, or lacks the slowest motion."""
    higher = 2 * rod.min_frequency + _HINT_SPACINGS * rod.spacing
    above = oscillating([rod], top, higher, bar) if not len(values) and top < higher else values[:0]
    if len(above):
        display.warn(
            f"max_frequency = {top:g} is below the lowest angular frequency, "
            f"{above.imag.min():.6g}, so there is no eigenvalue to give; raise it"
        )
    elif values.real.max(initial=-np.inf) < -rod.essential_edge:
        found = "every eigenvalue returned decays faster" if len(values) else "none oscillates"
        display.warn(
            f"the slowest modes are not listed: they are real, and accumulate at -min(k / eta) = "
            f"{-rod.essential_edge:.6g}; {found}"
        )
    elif not len(values):
        layered = as_layered(rod)
        is_matched = layered and not reflecting_part(layered)
        cause = "every wave leaves through a matched dashpot" if is_matched else "none lies there"
        display.warn(f"there is no eigenvalue up to max_frequency = {top:g}: {cause}")


def mode_shape(
    problem: Problem, eigenvalue: complex, x: Numbers, transverse: Count | None = None
) -> Array:
    """Return the shape phi(x) of the mode exp(eigenvalue t) phi(x), with an error below 1e-5.

    On a membrane the mode is exp(eigenvalue t) phi(x) sin(m pi y / H).

    Parameters
    ----------
    problem : Problem
        An unforced rod, or a membrane whose coefficients depend on x alone.
    eigenvalue : complex
        A value that `eigenvalues` returns, or its conjugate. Five digits usually suffice.
    x : float or array_like
        Positions from 0 to the length of the rod.
    transverse : int, optional
        The number m for a membrane. It is needed only if two such modes share the eigenvalue.

    Returns
    -------
    ndarray of complex
        The values of phi, with the shape of `x`. Where abs(phi) is largest on the rod, phi is 1.

    Raises
    ------
    ValueError
        If `eigenvalue` is not an eigenvalue. The message gives the nearest one.

    Warns
    -----
    UserWarning
        If another eigenvalue is so close that the shape is less accurate.

    Notes
    -----
    A symmetric rod may have two eigenvalues that differ by less than rounding error. The result is
    then the mode that is confined to the leftmost of the two undamped subintervals.
    """
    given = inputs.complex_number("eigenvalue", eigenvalue)
    rod = _rod_of(problem)
    x = inputs.real_array("x", x, problem.length)
    if abs(given) > MAX_INDEX * rod.spacing:
        raise inputs.invalid("eigenvalue", given, "the limit is the first 1e9 eigenvalues")
    with display.progress_bar(None, "eigenvalue", None) as bar, np.errstate(all="ignore"):
        rod, z = _identify_eigenvalue(rod, given, transverse, bar)
        shape, error = converged_shape(rod, z)
        phi = shape(x) / shape.peak()
    if not error <= MODE_RTOL:
        display.warn(
            f"the shape of the eigenvalue {z:.9g} may be off by {error:.1g}: another eigenvalue is "
            "so close that rounding error mixes their modes, as in a symmetric rod"
        )
    return phi.conj() if given.imag < 0 else phi


def _identify_eigenvalue(
    whole: Rod, given: complex, transverse: Count | None, bar: display.Bar
) -> tuple[Rod, complex]:
    """Return the rod that has the given eigenvalue, and its exact value in the upper half plane."""
    z = complex(given.real, abs(given.imag))
    for radius in whole.spacing * 2.0 ** np.arange(_SEARCH_DOUBLINGS):
        found = [
            (rod, complex(value))
            for rod in _rods(whole, transverse, np.sqrt(2) * (z.imag + radius))
            for value in eigenvalues_near(rod, z, radius, bar)
        ]
        if found:
            break
    else:
        remedy = f"no eigenvalue lies within {radius:.3g} of it; use kv.eigenvalues"
        raise inputs.invalid("eigenvalue", given, remedy)

    rod, nearest = min(found, key=lambda pair: abs(pair[1] - z))
    tolerance = min(_MATCH_RTOL * abs(z), _MATCH_SPACINGS * whole.spacing)
    if abs(nearest - z) > max(tolerance, EIGENVALUE_RTOL * abs(z)):
        remedy = f"it is not an eigenvalue of this problem; the nearest is {nearest:.10g}"
        raise inputs.invalid("eigenvalue", given, remedy)
    uncertainty = 2 * abs(nearest - z) + EIGENVALUE_RTOL * abs(z)
    wavenumbers = sorted({other.mu for other, value in found if abs(value - z) <= uncertainty})
    if len(wavenumbers) > 1:
        modes = [round(mu * (whole.problem.height or 0) / np.pi) for mu in wavenumbers]
        remedy = f"the transverse modes {modes} share it; choose one with transverse="
        raise inputs.invalid("eigenvalue", given, remedy)
    return rod, nearest


@one_blas_thread()
def resolvent_norm(
    problem: Problem, frequency: Numbers, *, transverse: Count | None = None
) -> Array:
    """Return the energy norm of the resolvent (i w - A)^-1, with a relative error below 1e-4.

    The norm has a narrow peak next to each weakly damped eigenvalue. A grid of frequencies misses
    those peaks, so evaluate it at the imaginary parts of the `eigenvalues`.

    Parameters
    ----------
    problem : Problem
        An unforced rod, or a membrane whose coefficients depend on x alone.
    frequency : float or array_like
        The angular frequencies w, of either sign.
    transverse : int, optional
        For a membrane, restrict A to the modes that have this many half waves in y.

    Returns
    -------
    ndarray
        The norms, with the shape of `frequency`. Their unit is that of time.

    Raises
    ------
    NotCovered
        If the problem is forced, or if the norm does not converge.
    ValueError
        If an argument is invalid, or if a frequency is too high.
    """
    rod, frequencies = _rod_of(problem), inputs.signed_array("frequency", frequency)
    w = np.abs(frequencies).ravel()  # A is real, so the norm is an even function.
    norms, resolvent = np.zeros(len(w)), Resolvent(rod)
    with display.progress_bar(None if problem.height else len(w), "norm", None) as bar:
        for i in np.argsort(-w):  # A frequency that is too high is refused first.
            for part in _rods(rod, transverse, w[i]):
                if part.mu != resolvent.rod.mu:  # This is another transverse mode.
                    resolvent = Resolvent(part)
                norms[i] = max(norms[i], resolvent.norm_at(w[i]))
                bar.update()
    return norms.reshape(frequencies.shape)[()]
