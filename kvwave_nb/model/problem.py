"""The initial-boundary value problem for a damped wave equation in a layered medium.

The displacement u(x, t) of a rod satisfies

    rho u_tt + gamma u_t = (k u_x + eta u_xt)_x + f,    0 < x < L,

with u = u0 and u_t = v0 at t = 0. Here rho is the density, k the stiffness, eta the Kelvin-Voigt
coefficient, gamma the viscous damping coefficient and f the source. Each end has a Dirichlet,
Neumann or impedance condition, of which the first two may depend on time. On a membrane of height
H, the equation holds for 0 < y < H with the flux term div(k grad u + eta grad u_t).

This module only describes and validates the problem; it does not discretise it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import Literal

import numpy as np

from .._support import display
from .._support.types import Array, Field, Numbers
from . import arguments, fields, formula, inputs

#: Each coefficient of a layer maps to the reader that checks its sign.
COEFFICIENTS = {
    "stiffness": inputs.positive,
    "viscosity": inputs.non_negative,
    "density": inputs.positive,
    "friction": inputs.non_negative,
}
#: These coefficients must be strictly positive. They occur as divisors, so they are interpolated to
#: a tolerance relative to their local value.
POSITIVE = ("stiffness", "density")


@dataclass(frozen=True)
class Layer:
    """A layer of material, with its width and the coefficients of the wave equation in it.

    The equation is ``rho u_tt + gamma u_t = (k u_x + eta u_xt)_x + f``, and the wave speed is
    ``sqrt(k / rho)``. SI units are given below, but any consistent system may be used.

    Parameters
    ----------
    width : float
        The extent of the layer in x, in m. It must be positive.
    stiffness : float, str, callable or table, default 1.0
        The elastic modulus k, in Pa. It must be positive.
    viscosity : float, str, callable or table, default 0.0
        The Kelvin-Voigt coefficient eta, in Pa s. It must be non-negative.
    density : float, str, callable or table, default 1.0
        The mass density rho, in kg/m^3. It must be positive. Keyword only.
    friction : float, str, callable or table, default 0.0
        The coefficient gamma of the viscous damping term ``gamma u_t`` (not Coulomb friction), in
        kg/(m^3 s). It must be non-negative. Keyword only.

    Raises
    ------
    ValueError
        If the width or a constant coefficient is not finite or has the wrong sign, or if a formula
        or a table is invalid. The sign of a variable coefficient is checked when it is evaluated.

    Notes
    -----
    A coefficient is a number, or a formula, a Python function or a table of x. A table, such as
    ``(x, values)`` or a DataFrame, is interpolated linearly. The coordinate x is measured from the
    left end of the whole rod, not of the layer, and a formula may use the total length ``L``. On a
    membrane, a coefficient may also depend on y, and a formula may use the height ``H``.

    Examples
    --------
    >>> import kvwave_nb as kv
    >>> kv.Layer(2, stiffness=4, viscosity=0.1)
    Layer(width=2.0, stiffness=4.0, viscosity=0.1, density=1.0, friction=0.0)
    >>> kv.Layer(1, viscosity="x * (L - x)").viscosity
    'x * (L - x)'
    """

    width: float
    stiffness: Field = 1.0
    viscosity: Field = 0.0
    _: KW_ONLY
    density: Field = 1.0
    friction: Field = 0.0

    def __post_init__(self) -> None:
        # The class is frozen, so the validated values are stored through its dictionary.
        vars(self).update(width=inputs.positive("width", self.width))
        for name, read in COEFFICIENTS.items():
            vars(self)[name] = fields.read(name, getattr(self, name), "xy", read)


@dataclass(frozen=True)
class Dashpot:
    """An impedance (absorbing) boundary condition, in which the outward stress is ``-g u_t``.

    The condition is ``k u_x + eta u_xt = -g u_t`` at the right end, and has the opposite sign at
    the left end.

    Parameters
    ----------
    g : float
        The damping coefficient of the dashpot, in Pa s/m. It must be non-negative, and zero gives
        a free end. The end of an undamped rod reflects nothing if g equals the characteristic
        impedance ``sqrt(k rho)``.

    Raises
    ------
    ValueError
        If `g` is not a finite, non-negative number.

    Examples
    --------
    >>> import kvwave_nb as kv
    >>> problem = kv.Problem([kv.Layer(1, stiffness=4)], right=kv.Dashpot(2))
    >>> problem.right
    Dashpot(g=2.0)
    """

    g: float

    def __post_init__(self) -> None:
        vars(self).update(g=inputs.non_negative("Dashpot g", self.g))


@dataclass(frozen=True)
class Driven:
    """A time-dependent Dirichlet boundary condition, ``u = f(t)``.

    Parameters
    ----------
    f : float, str, callable or table
        The prescribed displacement, in m, as a number or as a formula, a Python function or a
        table of the time t, in s.

    Raises
    ------
    ValueError
        If `f` is not a finite number, a callable, or a valid formula or table of t.

    Examples
    --------
    >>> import kvwave_nb as kv
    >>> problem = kv.Problem([kv.Layer(1)], left=kv.Driven("sin(t)^2"))
    >>> problem.is_forced
    True
    """

    f: Field

    def __post_init__(self) -> None:
        vars(self).update(f=fields.read("Driven f", self.f, "t"))


@dataclass(frozen=True)
class Traction:
    """A time-dependent Neumann boundary condition: a force per unit area on one end of a rod.

    A positive force pushes in the direction of u at either end. The condition is therefore
    ``k u_x + eta u_xt = f(t)`` at the right end, and has the opposite sign at the left end.

    Parameters
    ----------
    f : float, str, callable or table
        The force per unit area, in Pa, as a number or as a formula, a Python function or a table
        of the time t, in s. A table, such as ``(times, values)``, must cover the whole run,
        except that it is zero before a first value of zero, and after a last one.

    Raises
    ------
    ValueError
        If `f` is not a finite number, a callable, or a valid formula or table of t.

    Examples
    --------
    Until the wave returns, a unit force moves the end of a unit rod at unit speed.

    >>> import kvwave_nb as kv
    >>> problem = kv.Problem([kv.Layer(1)], right=kv.Traction(1))
    >>> run = kv.solve(problem, T=0.5, rtol=0.01, probes=[1])
    >>> print(f"{run.probe_u[-1, 0]:.2f}, {run.work[-1]:.2f}")
    0.50, 0.50
    """

    f: Field

    def __post_init__(self) -> None:
        vars(self).update(f=fields.read("Traction f", self.f, "t"))


ForcedEnd = Driven | Traction
End = Literal["fixed", "free"] | Dashpot | ForcedEnd
SIDES = ("left", "right")


def _read_end(side: str, end: object) -> End:
    """Return a validated boundary condition: "fixed", "free", or an instance of an end's class."""
    if isinstance(end, Dashpot | ForcedEnd):
        return end
    words: tuple[Literal["fixed", "free"], ...] = ("fixed", "free")
    try:
        return inputs.choice(side, end, words)
    except ValueError as error:
        raise ValueError(f"{error}, or give Dashpot(g), Driven(f) or Traction(f)") from None


def is_dirichlet(end: End) -> bool:
    """Return whether the displacement is prescribed at an end, which is then fixed or driven."""
    return end == "fixed" or isinstance(end, Driven)


def dashpot_coefficient(end: End) -> float:
    """Return the coefficient g of a dashpot, or zero for any other boundary condition."""
    return end.g if isinstance(end, Dashpot) else 0.0


@dataclass(frozen=True, repr=False)
class Problem:
    """An initial-boundary value problem for the damped wave equation on a rod or a membrane.

    The displacement satisfies ``rho u_tt + gamma u_t = (k u_x + eta u_xt)_x + f`` for 0 < x < L,
    with the coefficients given by the layers. SI units are given below, but any consistent system
    may be used. The arguments after `v0` are keyword only.

    Parameters
    ----------
    layers : Layer or sequence of Layer
        The layers from left to right, starting at x = 0. Their widths add up to L.
    u0 : float, str, callable or table, default 0.0
        The initial displacement as a function of x, in m.
    v0 : float, str, callable or table, default 0.0
        The initial velocity as a function of x, in m/s.
    left, right : {"fixed", "free"}, Dashpot, Driven or Traction, default "fixed"
        The boundary conditions at x = 0 and x = L. "fixed" is the Dirichlet condition u = 0,
        "free" is the Neumann condition of zero stress, `Dashpot` is an impedance condition,
        `Driven` prescribes the displacement in time, and `Traction` prescribes the force.
    source : float, str, callable or table, default 0.0
        The force per unit volume f as a function of x and t, in N/m^3.
    height : float or None, default None
        The height H, in m, of a membrane that occupies 0 < y < H and is fixed at y = 0 and y = H.
        The initial conditions, the source and the coefficients may then depend on y too, with the
        variables in the order x, y, t. None gives a one-dimensional rod.

    Attributes
    ----------
    length : float
        The total width L.
    interfaces : ndarray, shape (len(layers) + 1,)
        The positions of the boundaries of the layers, including 0 and L.
    ends : tuple
        The boundary conditions ``(left, right)``.

    Raises
    ------
    ValueError
        If an argument is invalid, if a formula or a coefficient of a rod uses y or H, or if a
        membrane has a `Driven` or `Traction` end. Also if an argument of a Python function is named
        y or t, but would not receive that variable. A coefficient never receives t, and it receives
        y only in an argument without a default value.

    Notes
    -----
    A string is a formula, which may use ``L`` and, on a membrane, ``H``. The parameters of a
    Python function are matched to the variables by name, and otherwise by position. A table, such
    as ``(x, values)`` or a DataFrame, is interpolated linearly.

    Examples
    --------
    >>> import kvwave_nb as kv
    >>> layers = [kv.Layer(1), kv.Layer(2, viscosity=0.5)]
    >>> problem = kv.Problem(layers, u0="x * (L - x)", right="free")
    >>> problem.interfaces
    array([0., 1., 3.])
    >>> problem.initial("u0", [0.5, 1.5])
    array([1.25, 2.25])
    """

    layers: Sequence[Layer]
    u0: Field = 0.0
    v0: Field = 0.0
    _: KW_ONLY
    left: End = "fixed"
    right: End = "fixed"
    source: Field = 0.0
    height: float | None = None

    def __post_init__(self) -> None:
        layers = tuple(self.layers) if inputs.is_list(self.layers) else (self.layers,)
        if not layers or not all(isinstance(layer, Layer) for layer in layers):
            raise inputs.invalid("layers", self.layers, "give a list of one or more Layer(...)")
        vars(self).update(height=inputs.optional(inputs.positive)("height", self.height))
        space = "xy" if self.height else "x"
        vars(self).update(
            layers=layers,
            u0=fields.read("u0", self.u0, space),
            v0=fields.read("v0", self.v0, space),
            source=fields.read("source", 0.0 if self.source is None else self.source, space + "t"),
        )
        for name, variables in (("u0", space), ("v0", space), ("source", space + "t")):
            arguments.check_arguments(name, getattr(self, name), variables)
        for side, end in zip(SIDES, self.ends, strict=True):
            if self.height and isinstance(end, ForcedEnd):
                kind = type(end).__name__
                raise ValueError(
                    f"{side} is a {kind} end, which a membrane cannot have; use a source"
                )
            vars(self)[side] = _read_end(side, end)
        for j, layer in enumerate(layers):
            for name in COEFFICIENTS:
                _check_variables(f"{name} of layers[{j}]", getattr(layer, name), self.height)

    @property
    def depends_on_y(self) -> bool:
        """Return whether any coefficient depends on y.

        Returns
        -------
        bool
            False for a rod. The initial conditions and the source are not considered.
        """
        given = (getattr(layer, name) for layer in self.layers for name in COEFFICIENTS)
        return bool(self.height) and any(map(arguments.depends_on_y, given))

    @property
    def interfaces(self) -> Array:
        """Return the positions of the boundaries of the layers.

        Returns
        -------
        ndarray, shape (len(layers) + 1,)
            A new array that increases from 0 to L.
        """
        return self._interfaces.copy()

    @cached_property
    def _interfaces(self) -> Array:
        """Return the cumulative widths, summed exactly so that ten layers of 0.1 end at 1."""
        widths = (Fraction(layer.width) for layer in self.layers)
        return np.array([0, *accumulate(widths)], dtype=float)

    @property
    def length(self) -> float:
        """Return the total width of the layers.

        Returns
        -------
        float
            The length L.
        """
        return float(self._interfaces[-1])

    @property
    def ends(self) -> tuple[End, End]:
        """Return the two boundary conditions.

        Returns
        -------
        left, right : {"fixed", "free"}, Dashpot, Driven or Traction
            The conditions at x = 0 and x = L.
        """
        return self.left, self.right

    @property
    def is_forced(self) -> bool:
        """Return whether a source or an end can do work on the system.

        Returns
        -------
        bool
            True if either end is `Driven` or a `Traction`, or if the source is not the number 0.
        """
        return self.source != 0 or any(isinstance(end, ForcedEnd) for end in self.ends)

    @property
    def is_floating(self) -> bool:
        """Return whether the problem has a rigid-body mode.

        Returns
        -------
        bool
            True for a rod with no Dirichlet condition, that is, with no fixed or driven end.
        """
        return not (self.height or any(map(is_dirichlet, self.ends)))

    @property
    def constants(self) -> dict[str, float]:
        """Return the lengths that a formula may refer to by name.

        Returns
        -------
        dict of str to float
            The length "L" and, for a membrane, the height "H".
        """
        if self.height:
            return {"L": self.length, "H": self.height}
        return {"L": self.length}

    @property
    def box(self) -> dict[str, Array]:
        """Return the range of each spatial variable.

        Returns
        -------
        dict of str to ndarray
            The `interfaces` under "x" and, for a membrane, ``[0, H]`` under "y".
        """
        if self.height:
            return {"x": self.interfaces, "y": np.array([0, self.height])}
        return {"x": self.interfaces}

    def initial(self, name: str, x: Numbers, y: Numbers | None = None) -> Array:
        """Return the initial displacement or velocity at given points.

        Parameters
        ----------
        name : {"u0", "v0"}
            The initial condition to evaluate.
        x : array_like
            The x coordinates.
        y : array_like, optional
            The y coordinates, which are required for a membrane and ignored for a rod.

        Returns
        -------
        ndarray
            The values, in the shape of `x`, broadcast with `y` for a membrane.

        Raises
        ------
        ValueError
            If `y` is missing for a membrane, or if a value cannot be computed or is not finite.
        """
        at = {"x": x}
        if self.height:
            if y is None:
                raise ValueError(f"{name} of a membrane depends on y too: give both x and y")
            at["y"] = y
        return fields.evaluate(name, getattr(self, name), self.constants, **at)

    def coefficient(self, name: str, layer: int, x: Numbers, y: Numbers | None = None) -> Array:
        """Return one coefficient of one layer at given points, after checking its sign.

        Parameters
        ----------
        name : {"stiffness", "viscosity", "density", "friction"}
            The coefficient to evaluate.
        layer : int
            The index of the layer in `layers`.
        x : array_like
            The x coordinates, measured from the left end of the whole rod.
        y : array_like, optional
            The y coordinates, which are required if the coefficient depends on y.

        Returns
        -------
        ndarray
            The values, in the shape of `x`, broadcast with `y` if that is given.

        Raises
        ------
        ValueError
            If `y` is required but missing, or if a value cannot be computed, is not finite or has
            the wrong sign.
        """
        label, value = f"{name} of layers[{layer}]", getattr(self.layers[layer], name)
        at = {"x": x}
        if self.height and arguments.depends_on_y(value):
            if y is None:
                raise ValueError(f"{label} depends on y too: give both x and y")
            at["y"] = y
        values = fields.evaluate(label, value, self.constants, **at)
        lowest = values.argmin()
        if values.flat[lowest] <= 0:
            points = zip(at, np.broadcast_arrays(*map(np.asarray, at.values())), strict=True)
            location = ", ".join(f"{variable} = {p.flat[lowest]:g}" for variable, p in points)
            COEFFICIENTS[name](f"{label} at {location}", values.flat[lowest])
        return values if y is None else np.broadcast_arrays(values, np.asarray(y))[0]

    def __repr__(self) -> str:
        names = ["layers", "u0", "v0", "left", "right", "source"]
        if self.height:
            names.append("height")
        return f"Problem({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def _repr_html_(self) -> str:
        """Return an HTML table of the layers, for display in Jupyter."""
        x = self.interfaces
        rows = [
            [f"{x[j]:g} to {x[j + 1]:g}", *(getattr(layer, name) for name in COEFFICIENTS)]
            for j, layer in enumerate(self.layers)
        ]
        names = ["u0", "v0", "left", "right"]
        if self.source != 0:
            names.append("source")
        if self.height:
            names.append("height")
        summary = ", ".join(f"{name} = {display.text(getattr(self, name))}" for name in names)
        return display.table(f"Problem: {summary}", rows, header=["x", *COEFFICIENTS])


def _check_variables(name: str, value: Field, height: float | None) -> None:
    """Check that the variables of a coefficient suit the problem's dimension.

    `Layer` cannot check this, because a layer may belong to either a rod or a membrane.
    """
    if isinstance(value, float):
        return
    uses_height = isinstance(value, str) and "H" in formula.variables_of(value)
    if not height and (arguments.depends_on_y(value) or uses_height):
        remedy = (
            "a coefficient of a rod depends on x alone, and not on y, H or time. For y or H, give "
            "the Problem a height, which makes it a membrane"
        )
        raise inputs.invalid(name, value, remedy)
    if arguments.depends_on_y(value):
        arguments.check_arguments(name, value, "xy", withheld="t")
    else:
        arguments.check_arguments(name, value, "x", withheld="yt" if height else "t")


def check_problem(problem: object) -> None:
    """Raise ValueError unless `problem` is a `Problem`."""
    inputs.check_type("problem", problem, Problem, "give a Problem([Layer(...), ...], u0=...)")
