"""The one polynomial basis: Legendre's P_n(s) on an interval that is mapped to -1 < s < 1.

A continuous function of degree p on each of several intervals is built from

    the hats      (1 - s) / 2  and  (1 + s) / 2,  each shared with the neighbouring interval;
    the bubbles   (P_(n+1) - P_(n-1)) / (2 n + 1),  for n = 1, ..., p - 1.

A bubble vanishes at both ends and its slope is P_n, so the matrices of a constant layer are banded.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import linalg, sparse

from .._support.types import Array


class Shapes(NamedTuple):
    """Column i holds the Legendre coefficients of function i: left hat, bubbles, right hat."""

    values: sparse.csr_array
    slopes: sparse.csr_array  #: with respect to s


@cache
def shapes(degree: int) -> Shapes:
    """The hats and bubbles of one interval."""
    values, slopes = np.zeros((2, degree + 1, degree + 1))
    hats = [0, degree]
    values[0, hats] = 0.5
    values[1, hats] = slopes[0, hats] = -0.5, 0.5
    n = np.arange(1, degree)
    values[n + 1, n] = 1 / (2 * n + 1)
    values[n - 1, n] = -1 / (2 * n + 1)
    slopes[n, n] = 1
    return Shapes(sparse.csr_array(values), sparse.csr_array(slopes))


def polynomials(depth: Array, width: Array | float, degree: int) -> Array:
    """P_0, ..., P_degree along a new last axis, at some depths into an interval."""
    return legendre.legvander(2 * depth / width - 1, degree)


def mean_squares(count: int) -> Array:
    """Those of the first `count` polynomials, which are orthogonal."""
    return 1 / (2 * np.arange(count) + 1)


def sample_depths(count: int, width: float) -> Array:
    """Chebyshev's points, at which interpolation of any degree is well conditioned."""
    depths: Array = width * (1 + chebyshev.chebpts1(count)) / 2
    return depths


def interpolate(values: Array) -> Array:
    """The Legendre coefficients of the polynomial with these values at the `sample_depths`."""
    coefficients: Array = linalg.lu_solve(_vandermonde_factors(len(values)), values)
    return coefficients


@cache
def _vandermonde_factors(count: int) -> tuple[Array, Array]:
    lu, pivots = linalg.lu_factor(polynomials(sample_depths(count, 1.0), 1.0, count - 1))
    return lu, pivots
