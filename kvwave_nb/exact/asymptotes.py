"""Closed forms for high frequency and late time, to draw beside the exact answers.

At a high frequency w a viscous layer is opaque, and has the impedance e sqrt(i w), where
e = sqrt(eta rho) is its effusivity. So the modes of an elastic layer beside it have

    Re lambda ~ -b / sqrt(w),    b = k / (sqrt(2) width) * (the sum of 1 / e over its neighbours).

Where the initial stress k u0' + eta v0' jumps by J at such a side, it sends a wave into the layer.
With Z the layer's impedance, Parseval's identity then gives

    E ~ t^-4 * (the sum over those sides of 3 Z (J / e)^2 / (4 pi b^4)).
"""

import numpy as np

from .._support.types import Array, Numbers
from ..model import inputs
from ..model.problem import Problem
from .initial import drift, initial_data
from .material import Side, Slab
from .rod import NotCovered, Rod, check_rod, variable_coefficients
from .transfer.data import POINTS, Data, fit_data
from .transfer.layers import neighbours, recut
from .transfer.tail import cavities

#: A sum that is under this share of its terms is rounding, and stands for zero.
_ROUNDING = 1e-10
#: The same for a jump in the data, whose slopes lose two more digits.
_NO_JUMP = 1e-8


def spectrum_asymptote(problem: Problem, frequency: Numbers) -> Array:
    """Re lambda at high Im lambda = frequency: one row for each elastic layer.

    For unit density and one viscous neighbour it is -C^2 / (w sqrt(2 delta frequency)).
    """
    rod = _stack(problem)
    b = [_damping(rod, j) for j in _cavities(rod)]
    with np.errstate(divide="ignore"):
        return -np.multiply.outer(b, inputs.real_array("frequency", frequency) ** -0.5)


def tail_constant(problem: Problem) -> float:
    """The limit of t^4 E(t), from the jumps J of the initial stress k u0' + eta v0'.

    For unit density it is the sum over the elastic sides of 3 J^2 delta w^4 / (pi C^7).
    """
    u0, v0 = initial_data(problem)
    rod = recut(_stack(problem), np.empty(0))
    if abs(drift(rod, u0, v0).speed) > _ROUNDING * v0.scale:
        raise NotCovered(
            "both ends are free and v0 has momentum, so the energy tends to that of a rigid "
            "motion, not to zero; take the mean velocity out of v0, or fix an end"
        )
    data = fit_data(u0, v0, rod, max(POINTS))
    total = 0.0
    for j in _cavities(rod):
        if max(abs(_velocity_jump(rod, data, j, side)) for side in Side) > _NO_JUMP:
            raise NotCovered(
                f"the data send a jump in velocity into the layer at x = {rod.interfaces[j]:g}, "
                "so the energy decays like t^-2, not t^-4; "
                "make v0 continuous and the data fit the ends"
            )
        Z, b = rod.slabs[j].impedance, _damping(rod, j)
        for side, other in neighbours(rod, j).items():
            J, e = _stress_jump(rod, data, j, side), _effusivity(rod.slabs[other])
            total += 3 * Z * (J / e) ** 2 / (4 * np.pi * b**4)
    if data.rough:
        raise NotCovered(f"{data.rough[0]} is not smooth, and the t^-4 law needs smooth layers")
    return total


def _stack(problem: Problem) -> Rod:
    check_rod(problem)
    variable = variable_coefficients(problem)
    if variable:
        raise NotCovered(
            f"{variable[0]} is variable, and this needs constant layers; use eigenvalues, "
            "exact_energy or decay_law"
        )
    return Rod.of(problem)


def _cavities(rod: Rod) -> list[int]:
    layers = cavities(rod)
    if not layers or len(rod.slabs) == 1 or any(rod.dashpots):
        raise NotCovered(
            "the asymptotes need single, frictionless elastic layers between viscous layers or "
            "fixed or free ends; use eigenvalues or exact_energy"
        )
    return layers


def _effusivity(slab: Slab) -> float:
    return float(np.sqrt(slab.eta * slab.rho))


def _damping(rod: Rod, j: int) -> float:
    """b, for layer j."""
    slab = rod.slabs[j]
    softness = sum(1 / _effusivity(rod.slabs[other]) for other in neighbours(rod, j).values())
    return float(slab.k / (np.sqrt(2) * slab.width) * softness)


def _stress_jump(rod: Rod, data: Data, j: int, side: Side) -> float:
    """J. Each slope is taken into its own layer, so the terms add."""
    other = neighbours(rod, j)[side]
    u, _ = data.seen_from(j, side)
    u_other, v_other = data.seen_from(other, side.opposite)
    terms = [
        rod.slabs[j].k * u.deriv()(0),
        rod.slabs[other].k * u_other.deriv()(0),
        rod.slabs[other].eta * v_other.deriv()(0),
    ]
    J = float(sum(terms))
    return J if abs(J) > _ROUNDING * np.abs(terms).max() else 0.0


def _velocity_jump(rod: Rod, data: Data, j: int, side: Side) -> float:
    """The relative size of the one that a side sends into layer j."""
    u, v = data.seen_from(j, side)
    speed = max(np.abs(part.coef).max() for part in data.v) or 1
    beside = neighbours(rod, j)
    if side in beside:
        _, v_other = data.seen_from(beside[side], side.opposite)
        return float((v(0) - v_other(0)) / speed)
    if rod.is_fixed(side):
        return float(v(0) / speed)
    strain = u.deriv()  # A free end releases it at once.
    return float(strain(0) / (np.abs(strain.coef).max() or 1))
