"""A function F(z) whose zeros are the eigenvalues of a stack of constant layers.

Start from a (phi, sigma) that meets the left end's condition, and carry it to the right end. F is
what is left there of that end's condition. A layer of width w has the phase p = s w and the
impedance Z = (k + eta z) s, and it takes (phi, sigma) to

    (phi cosh p + sigma sinh p / Z,  Z phi sinh p + sigma cosh p)
        = exp(p) (d phi + g,  d sigma + Z g),

    d = exp(-2 p),    g = (1 - d) (phi + sigma / Z) / 2.

The factor exp(p) goes into log F, so nothing overflows. The wave g that grows across the layer is
formed once, so rounding cannot couple the two sides of an opaque layer, and pairs of eigenvalues
that are closer than rounding stay accurate. A name that starts with d_ is a derivative by z.
"""

from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from ..material import Side, Slab
from ..rod import Rod
from .roots import NOT_ZERO, TINY, Sample, safe_step

_THIN = 0.1  # A smaller phase needs expm1 for 1 - d. For a larger one that only costs time.


class _State(NamedTuple):
    phi: Array
    sigma: Array
    d_phi: Array
    d_sigma: Array


def characteristic(rod: Rod, z: Array) -> Sample:
    """F at some points."""
    g_left, g_right = rod.dashpots
    zero, one = np.zeros_like(z), np.ones_like(z)
    if rod.is_fixed(Side.LEFT):
        state = _State(phi=zero, sigma=one, d_phi=zero, d_sigma=zero)
    else:
        state = _State(phi=one, sigma=g_left * z, d_phi=zero, d_sigma=g_left * one)

    log, slope, step = zero, zero, np.full(z.shape, np.inf)
    for slab in rod.slabs:
        state, p, d_p = _across(slab, z, state)
        size = np.abs(state.phi) + np.abs(state.sigma) + TINY
        shrink = 1 / size
        state = _State(*(part * shrink for part in state))
        log = log + p + np.log(size)
        slope = slope + d_p
        step = np.minimum(step, safe_step(p.real, np.abs(d_p)))
        if slab.eta:  # Go at most half way to the singularity at z = -k / eta.
            step = np.minimum(step, np.abs(slab.modulus(z)) / (2 * slab.eta))

    if rod.is_fixed(Side.RIGHT):
        F, d_F = state.phi, state.d_phi
    else:
        F = state.sigma + g_right * z * state.phi
        d_F = state.d_sigma + g_right * (state.phi + z * state.d_phi)
    F = np.where(F == 0, NOT_ZERO, F)
    return Sample(log + np.log(np.abs(F)) + 1j * np.angle(F), slope + d_F / F, step)


def _across(slab: Slab, z: Array, state: _State) -> tuple[_State, Array, Array]:
    """The state at the right side of a layer, over exp(p); then p and its derivative."""
    phi, sigma, d_phi, d_sigma = state
    s, modulus = slab.wavenumber(z), slab.modulus(z)
    d_log_modulus = slab.eta / modulus
    d_log_s = (1 / z + slab.rho / (slab.rho * z + slab.gamma) - d_log_modulus) / 2
    p = s * slab.width
    d_p = p * d_log_s
    Z = modulus * s
    d_log_Z = d_log_s + d_log_modulus

    d = np.exp(-2 * p)
    half = (1 - d) / 2
    thin = np.abs(p) < _THIN
    half[thin] = -np.expm1(-2 * p[thin]) / 2
    wave = phi + sigma / Z
    d_wave = d_phi + (d_sigma - sigma * d_log_Z) / Z
    g = half * wave
    d_g = d * d_p * wave + half * d_wave
    after = _State(
        phi=d * phi + g,
        sigma=d * sigma + Z * g,
        d_phi=d * (d_phi - 2 * d_p * phi) + d_g,
        d_sigma=d * (d_sigma - 2 * d_p * sigma) + Z * (d_g + d_log_Z * g),
    )
    return after, p, d_p
