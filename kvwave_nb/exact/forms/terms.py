"""`Term` and `WeakForm`, and the validation of their arguments."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from ..._support import display
from ..._support.types import Array, Field, Real
from ...model import fields, formula, inputs
from . import latex
from .layout import Layout
from .strains import read_strain

#: The relative rounding error that is allowed in the test of analyticity.
_ANALYTIC_RTOL = 1e-12
#: A law is tested at this arbitrary point, and at its real part, with differences of this step.
_TEST_POINT, _TEST_STEP = 1.37 + 0.73j, 1e-4


@dataclass(frozen=True)
class Term:
    """One term of a weak form: law(s) times the integral of weight(x) * strain * test.

    The Laplace variable s stands for a time derivative. Inertia is ``Term("s^2", "u")``, stiffness
    is ``Term(1, "u_x")``, and Kelvin-Voigt damping is ``Term("s", "u_x")``.

    Parameters
    ----------
    law : float, str or callable
        A number, or a formula or function of the complex number s. It must be analytic, and real
        for positive s. Examples are the delay "s * exp(-s)" and the memory "-0.5 / (s + 1)".
    strain : str
        A linear combination of fields and their first two derivatives, such as "u_x + p" or "u_xx".
        A field may have any name except s, t, x, L and those of formulas, such as e and pi.
    where : float or tuple of float, optional
        An interval (start, end), or one point. By default the term acts everywhere.
    weight : float, str or callable, default 1
        A number, or a formula or function of x. A formula may use the length L.
    test : str, optional
        The strain of the test function, which is by default `strain` itself. The term
        ``Term("s", "y", test="u")`` adds y_t to the equation of u.

    Raises
    ------
    ValueError
        If a strain is not linear, or if the law is not an analytic function of s.
    """

    law: Real | str | Callable[[complex], complex]
    strain: str
    _: KW_ONLY
    where: Real | Sequence[Real] | None = None
    weight: Field = 1.0
    test: str | None = None

    def __post_init__(self) -> None:
        for name, text in (("strain", self.strain), ("test", self.test or self.strain)):
            inputs.check_type(name, text, str, 'give text, such as "u" or "u_x + p"')
            read_strain(name, text)
        object.__setattr__(self, "weight", fields.read("weight", self.weight))
        if isinstance(self.law, str):
            object.__setattr__(self, "law", inputs.tidy(self.law))
        elif not callable(self.law):
            object.__setattr__(self, "law", inputs.number("law", self.law))
        if self.where is not None:
            x = inputs.several("where", self.where, inputs.number)
            if len(x) > 2 or (len(x) == 2 and x[0] >= x[1]):
                raise inputs.invalid("where", self.where, "give a point, or (start, end) in order")
            object.__setattr__(self, "where", x if len(x) == 2 else x[0])
        self._check_law()

    def _check_law(self) -> None:
        """Refuse a law that fails, is not real on the real axis, or has no complex derivative."""
        # The sum of f(s + step) * step is of the order step^4 if f is analytic, or else step^2.
        step = _TEST_STEP * np.array([1, 1j, -1, -1j])
        try:
            real, around = self._law(np.array(_TEST_POINT.real)), self._law(_TEST_POINT + step)
        except Exception as error:
            remedy = f"{error}; give a number, or a formula or function of a complex number s"
            raise inputs.invalid("law", self.law, remedy) from error
        if real.imag or not abs(around @ step) <= _ANALYTIC_RTOL * np.abs(around).max():
            remedy = "it must be analytic, and real for positive s; avoid abs, min and comparisons"
            raise inputs.invalid("law", self.law, remedy)

    def _law(self, s: Array) -> Array:
        """Return the law at the points s."""
        s = s.astype(complex)
        if callable(self.law):
            return np.asarray(np.vectorize(self.law, otypes=[complex])(s))
        value = formula.calculate(self.law, {"s": s}) if isinstance(self.law, str) else self.law
        return np.asarray(value + np.zeros_like(s))

    def __repr__(self) -> str:
        options = {"where": self.where, "weight": self.weight, "test": self.test}
        parts = [_text(self.law), _text(self.strain)]
        parts += [
            f"{name}={_text(value)}"
            for name, value in options.items()
            if value != getattr(Term, name)
        ]
        return f"Term({', '.join(parts)})"


def _text(value: object) -> str:
    """Return an argument as it might be typed."""
    return repr(value) if isinstance(value, str) else display.text(value)


@dataclass(frozen=True)
class WeakForm:
    """A linear system of up to six fields on an interval, as a sum of terms.

    `decay_law` and `eigenvalues` accept it in place of a `Problem`. There is no time stepping.

    Parameters
    ----------
    length : float
        The fields live on (0, length). Each exists wherever a term acts on it, and needs inertia
        and stiffness there. A law of first order, as in a heat equation, counts as inertia.
    terms : sequence of Term
        The terms, whose sum vanishes for every test function.
    zero : sequence of tuple, optional
        The essential boundary and junction conditions, as pairs of a strain and the point at which
        it vanishes. Natural conditions, such as a free end, need no statement.

    Raises
    ------
    ValueError
        If a field lacks inertia or stiffness, or if a point lies outside the interval.

    Examples
    --------
    A string with a damped mass at its right end:

    >>> import kvwave_nb as kv
    >>> terms = [kv.Term("s^2", "u"), kv.Term(1, "u_x"), kv.Term("s^2 + s", "u", where=1)]
    >>> law = kv.decay_law(kv.WeakForm(1, terms, zero=[("u", 0)]))
    >>> print(law.kind, f"{law.power:.2f}")
    polynomial 1.00
    """

    length: float
    terms: Sequence[Term]
    zero: Sequence[tuple[str, float]] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "length", inputs.positive("length", self.length))
        object.__setattr__(self, "terms", inputs.several("terms", self.terms, self._read_term))
        inputs.check_type("zero", self.zero, list | tuple, 'give a list, such as [("u", 0)]')
        pairs = tuple(self._read_condition(f"zero[{i}]", pair) for i, pair in enumerate(self.zero))
        object.__setattr__(self, "zero", pairs)
        self._layout.check()

    def _read_term(self, name: str, term: Term) -> Term:
        inputs.check_type(name, term, Term, "give a Term(law, strain)")
        if term.where is not None:
            inputs.real_array(f"where of {name}", term.where, self.length)
        return term

    def _read_condition(self, name: str, pair: object) -> tuple[str, float]:
        match pair:
            case (str() as strain, x):
                read_strain(name, strain)
                return strain, float(inputs.real_array(name, inputs.number(name, x), self.length))
        raise inputs.invalid(name, pair, 'give a strain and a point, such as ("u", 0)')

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self)

    def _repr_latex_(self) -> str:
        return latex.equation(self)


def layout_of(form: WeakForm) -> Layout:
    """Return the layout of a form that was given in place of a `Problem`."""
    inputs.check_type("problem", form, WeakForm, "give a Problem([Layer(...), ...]) or a WeakForm")
    return form._layout
