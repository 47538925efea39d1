import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kvwave_nb.model import fields

X = np.linspace(0.1, 2.9, 8)


def value(field):
    return fields.evaluate("u0", fields.read("u0", field), {"L": 3.0}, x=X)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("4/L^2 * x * (L - x)", 4 / 9 * X * (3 - X)),
        ("-x^2 + 2^-1", 0.5 - X**2),
        ("2^3^2", 512),
        (" sin(pi*x/L)**2\n+ ln(x)", np.sin(np.pi * X / 3) ** 2 + np.log(X)),
        ("1 < x <= 2", (X > 1) & (X <= 2)),
        ("(x > 1) + (x > 2) - (x < 0.5)", 1.0 * (X > 1) + (X > 2) - (X < 0.5)),
        ("(x > 1) & (x < 2) or x > 2.8", (X > 1) & (X < 2) | (X > 2.8)),
        ("sqrt(x - 1) if x > 1 else 0", np.sqrt(np.maximum(X - 1, 0))),
        ("where(x < 1, x, max(x, 2))", np.where(X < 1, X, np.maximum(X, 2))),
        ("x>1 & x<2", (X > 1) & (X < 2)),
        ("x<1 || x>2 && ~(x>2.6)", (X < 1) | (X > 2) & (X <= 2.6)),
        ("4*x(L-x)", 4 * X * (3 - X)),
        ("4x²(L-x)/L³", 4 * X**2 * (3 - X) / 27),
        ("@(x) 2.*x.^2./L;", 2 * X**2 / 3),
        ("u0(x) = np.sin(π*x) + math.cos(2πx)", np.sin(np.pi * X) + np.cos(2 * np.pi * X)),
        (r"\frac{4}{L^2} x \left(L - x\right) e^{-x}", 4 / 9 * X * (3 - X) * np.exp(-X)),
        ("|x - 1| ≤ 0.5", np.abs(X - 1) <= 0.5),
        ("heaviside(x - 1) * sech(x)", (X > 1) / np.cosh(X)),
        ("−1e-3", -0.001),
        ("2 × x – 1", 2 * X - 1),
    ],
)
def test_formulas(text, expected):
    np.testing.assert_allclose(value(text), expected + 0 * X, rtol=1e-14)


@given(st.lists(st.floats(-9, 9), min_size=1, max_size=8))
def test_polynomials_agree_with_numpy(coefficients):
    text = " + ".join(f"{c!r} * x^{n}" for n, c in enumerate(coefficients))
    np.testing.assert_allclose(value(text), np.polyval(coefficients[::-1], X), atol=1e-10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "only arithmetic"),
        ("x.real", "only arithmetic"),
        ("'text'", "only arithmetic"),
        ("open(1)", "not a function"),
        ("sine(x)", "try sin"),
        ("y + 1", "'y' is unknown"),
        ("sin(t)", "'t' is unknown"),
        ("1/2x", r"write '1/2\*x'"),
        ("4/L^2 x (L - x)", r"write '4/L\^2\*x\*\(L - x\)'"),
        ("5 * (x > 1) & (x < 2)", "join only comparisons"),
        ("sin²(x)", r"sin\(x\)\^2"),
        ("", "bracket"),
        ("0,5 * x", "decimal comma"),
        ("sin(0,5 * x)", "decimal comma"),
        ("x + " * 600 + "x", "2000 characters"),
        ("-" * 500 + "x", "100 nested"),
        ("9^9^9^9", "finite"),
        ("nan", "finite"),
        ("1 / (x - x)", "not finite at x = 0.1"),
    ],
)
def test_bad_formulas(text, message):
    with pytest.raises(ValueError, match=f"u0 = .*{message}"):
        value(text)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (math.sin, np.sin(X)),
        (lambda x: x if x < 1 else 0, X * (X < 1)),
        (lambda x: 2, 2 + 0 * X),
        (lambda x: np.sum(x), X),
    ],
)
def test_scalar_and_constant_functions(function, expected):
    np.testing.assert_allclose(value(function), expected)


@pytest.mark.parametrize("function", [lambda x, t: x, lambda x: 1j * x, lambda x: [x, x]])
def test_bad_functions(function):
    with pytest.raises(ValueError, match=r"u0 = .*takes \(x\) and returns a real number"):
        value(function)
