"""The reading of a strain, which is a linear combination of fields and their derivatives."""

from __future__ import annotations

import re
from functools import cache

import numpy as np

from ...model import formula, inputs

#: A strain maps the name of a field and the order of a derivative to a coefficient.
Strain = dict[tuple[str, int], float]
#: The relative rounding error that is allowed in the test of linearity, and its number of points.
_LINEAR_RTOL, _TRIALS = 1e-12, 20
_DERIVATIVE = re.compile(r"(?![stxL](?:_|$))([^\W\d_][^\W_]*)(?:_(x|xx))?")


@cache
def read_strain(name: str, text: str) -> Strain:
    """Return the coefficients of a linear combination such as "u_x + 2 p"."""
    remedy = (
        "give a linear combination, with constant coefficients, of fields and their derivatives, "
        'such as "u_x + 2 * p" or "u_xx". A function of x belongs in weight, and a time derivative '
        "is a factor s in the law"
    )
    try:
        names = sorted(formula.variables_of(inputs.tidy(text)))
        # The unit vectors give the coefficients, and the other rows test that they are all.
        trials = np.random.default_rng(0).normal(size=(_TRIALS, len(names)))
        points = np.vstack([np.eye(len(names)), trials])
        values = formula.calculate(inputs.tidy(text), dict(zip(names, points.T, strict=True)))
    except ValueError as error:
        raise inputs.invalid(name, text, f"{error}; {remedy}") from None
    matches = list(filter(None, map(_DERIVATIVE.fullmatch, names)))
    c = np.ravel(values)[: len(names)].astype(float)
    is_linear = c.any() and np.allclose(
        values, points @ c, rtol=0, atol=_LINEAR_RTOL * np.abs(c).max()
    )
    if len(matches) < len(names) or not is_linear:
        raise inputs.invalid(name, text, remedy)
    return {(m[1], len(m[2] or "")): float(a) for m, a in zip(matches, c, strict=True) if a}
