"""Plot eigenvalues, mode shapes, resolvent norms, and the decay law that they imply."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Number
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._support.types import Array
from ..analysis.law.verdict import DecayLaw, significant_digits
from ..exact.frequency_domain import mode_shape
from ..exact.rod import Rod
from ..model import inputs
from ..model.problem import Problem
from .regions import draw_rod
from .style import checked_axes, typeset

#: The points for each half wave of a mode, and the limits on their total number.
_HALF_WAVE_POINTS = 12
_MIN_MODE_POINTS = 601
_MAX_MODE_POINTS = 50_001


def spectrum(values: Array, ax: Axes | None = None, *, floor: float = 1e-12, **style: Any) -> Axes:
    """Plot the damping of eigenvalues against their angular frequency, on logarithmic axes.

    The damping is -Re(lambda), per unit of time, and the angular frequency is Im(lambda), in
    radians per unit of time. The lowest points are the oscillations that decay most slowly. A mode
    that grows is drawn as a triangle at the height Re(lambda), and a legend then says so.

    Parameters
    ----------
    values : array_like of complex, shape (n,)
        The eigenvalues. Only those with a positive imaginary part are drawn.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.
    floor : float, default 1e-12
        An eigenvalue is omitted unless abs(Re(lambda)) exceeds this fraction of its modulus. This
        hides undamped modes, whose computed damping is rounding error.
    **style
        Properties of the markers, such as ``color`` or ``label``, for ``Axes.plot``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If `ax` is not a matplotlib Axes.

    See Also
    --------
    kvwave_nb.eigenvalues : The eigenvalues of the continuous problem.
    kvwave_nb.scheme_eigenvalues : The eigenvalues of the discrete scheme.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import kvwave_nb as kv
    >>> problem = kv.Problem([kv.Layer(1), kv.Layer(1, viscosity=0.1)])
    >>> ax = kv.plots.spectrum(kv.eigenvalues(problem, max_frequency=20))
    >>> plt.close(ax.figure)
    """
    inputs.check_type(
        "values", values, Iterable | Number, "give an array, such as eigenvalues returns"
    )
    ax = checked_axes(ax, floor=Number)
    values = np.asarray(values)
    values = values[(values.imag > 0) & (np.abs(values.real) > floor * np.abs(values))]
    damped, growing = values[values.real < 0], values[values.real > 0]
    style = {"marker": "o", "linestyle": "", "markersize": 3, **style}
    (line,) = ax.plot(damped.imag, -damped.real, **style)
    if len(growing):
        label = r"growing, at the rate $\mathrm{Re}\,\lambda$"
        ax.plot(growing.imag, growing.real, "^", color=line.get_color(), mfc="none", label=label)
        ax.legend()
    ax.set(xlabel=r"frequency $\mathrm{Im}\,\lambda$", ylabel=r"damping $-\mathrm{Re}\,\lambda$")
    if len(values):
        ax.set(xscale="log", yscale="log")
    return ax


def mode(
    problem: Problem,
    eigenvalue: complex,
    ax: Axes | None = None,
    *,
    transverse: int | None = None,
    **style: Any,
) -> Axes:
    """Plot the real part of a mode shape against x, inside the envelope given by its modulus.

    The shape is scaled so that its largest value is 1. The regions that have viscosity are shaded.

    Parameters
    ----------
    problem : Problem
        An unforced rod, or a membrane whose coefficients depend on x alone.
    eigenvalue : complex
        A value that `kvwave_nb.eigenvalues` returns. Its imaginary part is an angular frequency.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.
    transverse : int, optional
        The number of half waves in y on a membrane. It is needed only if two such modes share
        the eigenvalue.
    **style
        Properties of the line, such as ``color`` or ``label``, for ``Axes.plot``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If `ax` is not a matplotlib Axes, or if the value is not an eigenvalue of the problem.
    NotCovered
        If the problem is forced, or if the shape cannot be computed accurately.

    See Also
    --------
    kvwave_nb.mode_shape : Compute the shape.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import kvwave_nb as kv
    >>> problem = kv.Problem([kv.Layer(1), kv.Layer(1, viscosity=0.1)])
    >>> ax = kv.plots.mode(problem, kv.eigenvalues(problem, max_frequency=5)[0])
    >>> plt.close(ax.figure)
    """
    z = inputs.complex_number("eigenvalue", eigenvalue)
    half_waves = abs(z) / Rod.of(problem).spacing
    points = int(np.clip(_HALF_WAVE_POINTS * half_waves, _MIN_MODE_POINTS, _MAX_MODE_POINTS))
    x = np.union1d(np.linspace(0, problem.length, points), problem.interfaces)
    phi = mode_shape(problem, z, x, transverse)
    ax = draw_rod(problem, checked_axes(ax, transverse=Number))
    (line,) = ax.plot(x, phi.real, **{"label": r"$\mathrm{Re}\,\varphi$", **style})
    envelope: dict[str, Any] = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
    ax.fill_between(x, -np.abs(phi), np.abs(phi), label=r"$\pm|\varphi|$", **envelope)
    ax.set(ylabel=r"$\varphi(x)$", ylim=(-1.1, 1.1))
    return ax


def resolvent(frequency: Array, norms: Array, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the norm of the resolvent against angular frequency, on logarithmic axes.

    Parameters
    ----------
    frequency : array_like, shape (n,)
        Positive angular frequencies, in radians per unit of time.
    norms : array_like, shape (n,)
        The result of `kvwave_nb.resolvent_norm` at these frequencies, in units of time.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.
    **style
        Properties of the line, such as ``color`` or ``label``, for ``Axes.plot``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If `ax` is not a matplotlib Axes, or if the two arrays differ in length.

    See Also
    --------
    kvwave_nb.resolvent_norm : Compute the norms.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import kvwave_nb as kv
    >>> problem = kv.Problem([kv.Layer(1), kv.Layer(1, viscosity=0.1)])
    >>> frequency = [1, 2, 4, 8]
    >>> ax = kv.plots.resolvent(frequency, kv.resolvent_norm(problem, frequency))
    >>> plt.close(ax.figure)
    """
    ax = checked_axes(ax)
    ax.loglog(frequency, norms, **{"label": "resolvent norm", "linewidth": 1, **style})
    ax.set(xlabel=r"frequency $\omega$", ylabel=r"$\|(i\omega - A)^{-1}\|$")
    return ax


def law(law: DecayLaw, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the least damped eigenvalues from which a decay law was inferred.

    The axes are those of `spectrum`: damping against angular frequency. A polynomial law adds a
    line of slope ``-2 / law.power`` through the last eigenvalue. An exponential law adds a
    horizontal line at the damping ``law.rate / 2``.

    Parameters
    ----------
    law : DecayLaw
        The result of `kvwave_nb.decay_law`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is created.
    **style
        Properties of the markers, such as ``color`` or ``label``, for ``Axes.plot``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If `ax` is not a matplotlib Axes.

    See Also
    --------
    kvwave_nb.decay_law : Determine the law.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import kvwave_nb as kv
    >>> ax = kv.plots.law(kv.decay_law(kv.Problem([kv.Layer(1, friction=1)])))
    >>> plt.close(ax.figure)
    """
    inputs.check_type("law", law, DecayLaw, "give the result of decay_law")
    power, rate = (significant_digits(value, law.error, most=3) for value in (law.power, law.rate))
    names = {"polynomial": f"$t^{{-{power}}}$", "exponential": f"$e^{{-{rate} t}}$"}
    label = typeset(names.get(law.kind, law.kind))
    ax = spectrum(law.branch, checked_axes(ax), floor=0, **{"label": label, **style})
    line: dict[str, Any] = {"color": ax.lines[-1].get_color(), "linewidth": 0.8, "label": "_law"}
    if law.kind == "polynomial" and len(law.branch):
        last = law.branch[-1]
        frequency = law.branch.imag[[0, -1]]
        ax.plot(frequency, -last.real * (frequency / last.imag) ** (-2 / law.power), **line)
    elif law.kind == "exponential" and np.isfinite(law.rate):
        ax.axhline(law.rate / 2, linestyle="--", **line)
    return ax
