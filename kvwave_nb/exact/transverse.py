"""A membrane's initial data, as those of one rod for each transverse mode."""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._support.types import Array
from ..model.pieces import Pieces, quadrature
from ..model.sampling import data_parts
from .rod import NotCovered, Rod

MAX_MODES = 64
_VANDER = chebyshev.chebvander(legendre.leggauss(16)[0], 15)
_TO_SERIES = np.linalg.inv(_VANDER).T
_TO_SLOPES = _TO_SERIES @ chebyshev.chebder(np.eye(16), axis=1) @ _VANDER[:, :-1].T


def transverse_data(rod: Rod) -> tuple[list[tuple[int, Pieces, Pieces, float]], float]:
    """Each mode's number, u0, v0 and energy, the largest first; and the energy of the whole."""
    problem, height = rod.problem, rod.problem.height or 0
    parts = {name: data_parts(problem, name) for name in ("u0", "v0")}
    along = {v: [*parts["u0"][v], *parts["v0"][v]] for v in "xy"}
    scale = max(part.scale for part in parts["u0"]["x"])
    for axis, ends in (("x", problem.ends), ("y", ("fixed", "fixed"))):
        for part in parts["u0"][axis]:
            held = [
                part.sides[i, i] for i, end in zip((0, -1), ends, strict=True) if end == "fixed"
            ]
            if part.largest_jump() or np.abs(held).max(initial=0) > 1e-7 * scale:
                raise NotCovered(
                    f"u0 jumps along {axis}, so its energy is infinite; make it continuous, and "
                    "zero at the fixed edges"
                )
    for count in (1, 8, 32):
        x, wx = quadrature(
            np.linspace(0, problem.length, count + 1), [*along["x"], *rod.pieces.values()]
        )
        y, wy = quadrature(np.linspace(0, height, 33 + count), along["y"])
        if x.size * y.size > 2e7:
            break
        u, v = (problem.initial(name, x, y[..., None, None]) for name in ("u0", "v0"))
        if all(_resolved(f) and _resolved(f.transpose(2, 3, 0, 1)) for f in (u, v)):
            return _split(rod, x, wx, y, wy, u, v)
    raise NotCovered(
        "u0 or v0 has a kink or a jump that runs along neither x nor y, or too fine a detail"
    )


def _resolved(values: Array) -> bool:
    return bool(np.abs(values @ _TO_SERIES[:, -2:]).max() <= 1e-9 * np.abs(values).max())


def _split(
    rod: Rod, x: Array, wx: Array, y: Array, wy: Array, u: Array, v: Array
) -> tuple[list[tuple[int, Pieces, Pieces, float]], float]:
    """From values [piece in y, node, piece in x, node]."""
    (k, _, rho, _), height = rod.at(x), wy.sum()

    def slope(values: Array, weights: Array) -> Array:
        return values @ _TO_SLOPES * 2 / weights.sum(axis=1, keepdims=True)

    def energy(u: Array, sideways: Array, v: Array) -> Array:
        return ((k * (slope(u, wx) ** 2 + sideways**2) + rho * v**2) * wx).sum(axis=(-2, -1)) / 2

    total = np.sum(energy(u, slope(u.transpose(2, 3, 0, 1), wy).transpose(2, 3, 0, 1), v) * wy)
    mu = np.arange(1, MAX_MODES + 1)[:, None, None] * np.pi / height
    u, v = (np.tensordot(np.sqrt(2 / height) * np.sin(mu * y) * wy, f) for f in (u, v))
    energies, edges = energy(u, mu * u, v), np.append(0, np.cumsum(wx.sum(axis=1)))
    edges[-1] = rod.interfaces[-1]
    breaks = np.unique(
        np.concatenate([p.breaks for n in ("u0", "v0") for p in data_parts(rod.problem, n)["x"]])
    )
    modes = [
        (
            int(m) + 1,
            Pieces(edges, u[m] @ _TO_SERIES, breaks),
            Pieces(edges, v[m] @ _TO_SERIES, breaks),
            float(energies[m]),
        )
        for m in np.argsort(-energies)
        if energies[m] > 1e-24 * total
    ]
    return modes, float(total)
