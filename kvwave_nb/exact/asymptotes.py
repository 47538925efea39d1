"""Closed forms for high frequency and late time, to draw beside the exact answers."""

from typing import Any

import numpy as np

from .._support.types import Array
from ..model import inputs
from ..model.problem import Problem
from .rod import NotCovered, drift, initial_data
from .transfer.data import fit_data
from .transfer.medium import Medium, Slab
from .transfer.tail import cavities


def _neighbours(medium: Medium) -> dict[int, dict[int, int]]:
    """For each elastic layer, the viscous layer at each side that has one."""
    layers = cavities(medium)
    if not layers or len(medium.slabs) == 1 or any(medium.dashpots):
        raise NotCovered(
            "the asymptotes need single, frictionless elastic layers between viscous layers or "
            "fixed or free ends; use eigenvalues or exact_energy"
        )
    return {j: medium.beside(j) for j in layers}


def _effusivity(slab: Slab) -> float:
    """A viscous half space has the impedance effusivity * sqrt(lambda)."""
    return (slab.eta * slab.rho) ** 0.5


def _damping(medium: Medium, j: int) -> float:
    """b in Re lambda ~ -b / sqrt(Im lambda), for the modes of layer j."""
    slab = medium.slabs[j]
    softness = sum(1 / _effusivity(medium.slabs[k]) for k in medium.beside(j).values())
    return slab.k / slab.width * softness / 2**0.5


def spectrum_asymptote(problem: Problem, frequency: Any) -> Array:
    """Re lambda at high Im lambda = frequency: one row for each elastic layer.

    For unit density and one viscous neighbour it is -C^2 / (w sqrt(2 delta frequency)).
    """
    medium = Medium.of(problem)
    damping = [_damping(medium, j) for j in _neighbours(medium)]
    with np.errstate(divide="ignore"):
        return -np.multiply.outer(damping, inputs.real_array("frequency", frequency) ** -0.5)


def tail_constant(problem: Problem) -> float:
    """The limit of t^4 E(t), from the jumps J of the initial stress k u0' + eta v0'.

    For unit density it is the sum over the elastic sides of 3 J^2 delta w^4 / (pi C^7).
    """
    u0, v0 = initial_data(problem)
    medium = Medium.of(problem).cut_at(np.empty(0))
    data, total = fit_data(u0, v0, medium, 512), 0.0
    if medium.floating and not medium.drag and abs(drift(problem)[1]) > 1e-10 * v0.scale:
        raise NotCovered(
            "both ends are free and v0 has momentum, so the energy tends to that of a rigid "
            "motion, not to zero; take the mean velocity out of v0, or fix an end"
        )
    speed = max(np.abs(v.coef).max() for v in data.v)
    for j, sides in _neighbours(medium).items():
        slab = medium.slabs[j]
        for side in (0, 1):
            u, v = data.seen_from(j, side)
            stress = slab.k * u.deriv()(0)
            if side in sides:
                other = medium.slabs[sides[side]]
                u_other, v_other = data.seen_from(sides[side], 1 - side)
                terms = np.array(
                    [stress, other.k * u_other.deriv()(0), other.eta * v_other.deriv()(0)]
                )
                stress = terms.sum() * (abs(terms.sum()) > 1e-10 * np.abs(terms).max())
                jump = (v(0) - v_other(0)) / (speed or 1)
                emission = (stress / _effusivity(other)) ** 2
                total += 3 * slab.impedance * emission / (4 * np.pi * _damping(medium, j) ** 4)
            elif problem.ends[side] == "fixed":
                jump = v(0) / (speed or 1)
            else:
                jump = u.deriv()(0) / (np.abs(u.deriv().coef).max() or 1)
            if abs(jump) > 1e-8:
                raise NotCovered(
                    f"the data send a jump in velocity into the layer at x = {medium.edges[j]:g}, "
                    "so the energy decays like t^-2, not t^-4; "
                    "make v0 continuous and the data fit the ends"
                )
    if data.rough:
        raise NotCovered(f"{data.rough[0]} is not smooth, and the t^-4 law needs smooth layers")
    return float(total)
