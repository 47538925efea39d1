"""Weak forms whose decay law is known, each with its exponent r, its rate, or its kind."""

import numpy as np
import seeded

from kvwave_nb import Dashpot, Term, WeakForm


def string(u="u", stiffness=1, **where):
    return [Term("s^2", u, **where), Term(stiffness, f"{u}_x", **where)]


def fixed(names="u", length=1):
    return [(name, x) for name in names.split() for x in (0, length)]


def rod(*terms, length=1):
    return WeakForm(length, [*string(), *terms], fixed("u", length))


def at_tip(law):
    return WeakForm(1, [*string(), Term(law, "u", where=1)], [("u", 0)])


def coupled(*damping):
    coupling = [Term(1, "y", test="u"), Term(1, "u", test="y")]
    return WeakForm(1, [*string(), *string("y"), *coupling, *damping], fixed("u y"))


def with_memory(stiffness):
    terms = [
        Term("-0.5 / (s + 1)", "u_x", where=(0, 0.6)),
        Term("s", "y", test="u", where=(0.4, 0.8)),
        Term("-s", "u", test="y", where=(0.4, 0.8)),
    ]
    return WeakForm(1, [*string("u", stiffness), *string("y"), *terms], fixed("u y"))


def beam(*terms, zero=None):
    return WeakForm(1, [Term("s^2", "u"), Term(1, "u_xx"), *terms], zero or fixed("u u_x"))


def timoshenko(*damping, bending=1):
    terms = [Term("s^2", "u"), Term("s^2", "p"), Term(1, "u_x + p"), Term(bending, "p_x")]
    return WeakForm(2, [*terms, *damping], fixed("u p", 2))


RIGHT = {"where": (1, 2)}
KNOWN = {
    "Kelvin-Voigt": (rod(Term("s", "u_x", **RIGHT), length=2), 1 / 2),
    "fractional Kelvin-Voigt": (rod(Term("s (s + 1)^-0.5", "u_x", **RIGHT), length=2), 1 / 4),
    "tip mass": (at_tip("s^2 + s"), 2),
    "fractional end": (at_tip("s (s + 1)^-0.5"), 1 / 2),
    "delayed end": (at_tip("s (0.2 + 0.5 exp(-s))"), "unstable"),
    "coupled, friction": (coupled(Term("s", "u")), 2),
    "coupled, Kelvin-Voigt": (coupled(Term("s", "u_x")), 4),
    "memory, equal speeds": (with_memory(1), "exponential"),
    "memory, unequal speeds": (with_memory(2), 2),
    "point damper, golden": (rod(Term("s", "u", where=(np.sqrt(5) - 1) / 2)), 2),
    "point damper, middle": (rod(Term("s", "u", where=0.5)), "none"),
    "clamped beam": (beam(Term("s", "u_xx", where=(0.3, 0.6))), "exponential"),
    "Timoshenko, bending": (timoshenko(Term("s", "p_x", **RIGHT)), 2),
    # This exponent is not proved. An independent computation gave 1.52, with an error of 0.05.
    "Timoshenko, shear": (timoshenko(Term("s", "u_x + p", **RIGHT)), 1.5),
}


def seeded_rod(seed):
    """Every second one has a second damper, which starts like a power."""
    case = seeded.unforced(seed)
    return (seeded.with_a_ramp(case, np.random.default_rng(seed)) if seed % 2 else case).problem


def as_form(problem):
    """A rod whose left end is fixed."""
    terms, x = [], problem.interfaces
    for j, layer in enumerate(problem.layers):
        parts = [("s^2", "u"), ("s", "u"), (1, "u_x"), ("s", "u_x")]
        weights = [layer.density, layer.friction, layer.stiffness, layer.viscosity]
        for part, weight in zip(parts, weights, strict=True):
            terms += [Term(*part, where=x[j : j + 2], weight=weight)] * bool(weight)
    if isinstance(problem.right, Dashpot):
        terms.append(Term("s", "u", where=x[-1], weight=problem.right.g))
    return WeakForm(x[-1], terms, fixed("u", x[-1])[: 1 + (problem.right == "fixed")])
