"""Long steps for x' = A x, which remove the waves that the elements cannot carry.

A step of length dt is Radau's collocation at six points. With Z = dt A it is Pade's approximant
R(Z) of exp(Z), of degree (5, 6), whose poles are p_j. The collocation polynomial gives the state
after any share s of the step, from the same solves:

    x(s dt) = c x + sum_j r_j (p_j - Z)^-1 x,    where c and the r_j match exp(s Z) to order six.

Besides what friction and viscosity take, a step takes exactly |W x|^2 from |x|^2, with

    W = the product over j of Z / (Z - p_j).

So a wave that turns by 2 radians a step loses 3e-8 of its energy in each, and one that turns by 8
loses a quarter. The energy that is `lost` in this way is counted along.

The first steps are very short, and grow by stages. So whatever viscosity destroys at once is gone
before a step could remove it, and only waves that last are counted as lost. The steps of a stage
are marched one by one, or else R is formed and squared, if that is less work.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support.types import Array
from .generator import Generator

_DEGREE = 6
_ORDERS = np.arange(1, _DEGREE + 1)
_FACTORIALS = np.cumprod(_ORDERS)
_DENOMINATOR = [
    (-1) ** n * math.comb(_DEGREE, n) / math.perm(2 * _DEGREE - 1, n) for n in range(_DEGREE + 1)
]
_ALL_POLES = np.roots(_DENOMINATOR[::-1])
#: A is real, so each of these stands for its conjugate too.
_POLES = _ALL_POLES[_ALL_POLES.imag > 0]

#: Each stage ends after so many of its steps from t = 0, which is one step of the next. Of a motion
#: that decays without turning, under 1e-7 is then counted as lost.
_GROWTH = 8
#: Stages before the full step: at least enough for the thinnest skins that elements hold, and at
#: most enough to reach rounding.
_FEWEST_STAGES, _MOST_STAGES = 5, 18

# Work is counted in entries of x that are marched one step; 1e7 take about two seconds.
_CALLS = 400  # what a step costs however short x is
_DENSE = 5000  # A squaring costs the cube of the length of x, over this.
#: With each power of R, the loss is sampled at so many more steps. That gives it to 1e-3 of itself.
_SAMPLES = 16
_COLUMNS = 128  # stepped at once. More would leave the processor's cache.
_NEGLIGIBLE = 1e-140  # in x or a power of R: products of such entries would be subnormal, and slow


class _Fraction(NamedTuple):
    """f(Z) = at_zero + the sum of r_j ((p_j - Z)^-1 - 1 / p_j)."""

    at_zero: float
    residues: Array  #: [pole, column], or one column for all


def _exponential(s: Array) -> _Fraction:
    """The sum of r_j / p_j^(n + 1) is s^n / n!, for n from 1 to 6."""
    powers = _ALL_POLES ** -(_ORDERS[:, None] + 1.0)
    residues = np.linalg.solve(powers, s ** _ORDERS[:, None] / _FACTORIALS[:, None])
    return _Fraction(1.0, residues[_ALL_POLES.imag > 0])


_R = _exponential(np.ones(1))
_W = _Fraction(
    0.0, np.array([[-(p**_DEGREE) / np.prod(p - _ALL_POLES[p != _ALL_POLES])] for p in _POLES])
)


class States(NamedTuple):
    """At some times."""

    x: Array  #: [entry, time]
    lost: Array  #: the sum of |W x|^2 / 2 over the steps so far


def _marching(size: int, steps: Array) -> Array:
    return steps * (size + _CALLS)


def _squaring(size: int, steps: Array) -> Array:
    """To form R is like a step for each column."""
    powers = np.log2(1 + steps / (2 * _SAMPLES))
    work: Array = size**2 + powers * (size**3 / _DENSE + _SAMPLES * (size + _CALLS))
    return work


def work(size: int, steps: Array) -> Array:
    """That of so many steps, for a state of this size."""
    least: Array = np.minimum(_marching(size, steps), _squaring(size, steps))
    return least


def evolve(generator: Generator, start: Array, dt: float, t: Array) -> States:
    """From x(0) = start, by steps that grow to dt. No time is reached by the first step alone."""
    needed = math.ceil(math.log(dt, _GROWTH) - math.log(t.min(), _GROWTH)) + 1
    stages = min(max(needed, _FEWEST_STAGES), _MOST_STAGES)
    x, lost = np.empty((len(start), len(t))), np.empty(len(t))
    began, lost_before = 0.0, 0.0
    for stage in range(stages, -1, -1):
        step = dt / _GROWTH**stage
        end = _GROWTH * step if stage else t.max()
        inside = (t > began) & (t <= end)
        found = _Stepper(generator, step).states(start, np.append(t[inside], end) - began)
        x[:, inside] = found.x[:, :-1]
        lost[inside] = lost_before + found.lost[:-1]
        if end >= t.max():
            break
        began, start = end, found.x[:, -1]
        lost_before += found.lost[-1]
    return States(x, lost)


class _Stepper:
    """Steps of one length."""

    def __init__(self, generator: Generator, dt: float) -> None:
        self.dt, self.size = dt, generator.size
        self._strains, self._F, self._C = generator.strains, generator.F, generator.C
        self._F_transposed, self._C_transposed = generator.F.T, generator.C.T
        self._solvers = [generator.solver(p / dt) for p in _POLES]

    def _apply(self, x: Array, *fractions: _Fraction) -> list[Array]:
        """Each f(Z) x, for columns x, by the formula of `generator.py`."""
        x1, x2 = x[: self._strains], x[self._strains :]
        force, momentum = self._F_transposed @ x1, self._C_transposed @ x2
        solves = zip(_POLES, self._solvers, strict=True)
        v = np.array([solve(p / self.dt * momentum - force) for p, solve in solves])
        results = []
        for at_zero, r in fractions:
            r_over_p = r / _POLES[:, None]
            y1 = at_zero * x1 + self._F @ _paired(r_over_p, v)
            y2 = (at_zero - 2 * r_over_p.real.sum(axis=0)) * x2 + self._C @ _paired(r / self.dt, v)
            results.append(np.concatenate([y1, y2]))
        return results

    def _advanced(self, x: Array, s: Array) -> States:
        """Each column by its own share of a step, which is taken to lose that share of |W x|^2."""
        blocks = [self._apply(x[:, i], _exponential(s[i]), _W) for i in _blocks(len(s))]
        advanced, taken = np.concatenate(blocks, axis=2)
        return States(advanced, s * (taken**2).sum(axis=0) / 2)

    def states(self, start: Array, t: Array) -> States:
        """From x(0) = start."""
        counts, s = np.divmod(t / self.dt, 1)
        marched = _marching(self.size, counts.max()) <= _squaring(self.size, counts.max())
        x, lost = (self._march if marched else self._square)(start[:, None], counts)
        x, taken = self._advanced(x, s)
        return States(x, lost + taken)

    def _march(self, now: Array, counts: Array) -> tuple[Array, Array]:
        """x after each count of steps, and the energy lost by then."""
        wanted, place = np.unique(counts.astype(int), return_inverse=True)
        kept, losses = [], [0.0]
        for count in wanted:
            while len(losses) <= count:
                now, taken = self._apply(now, _R, _W)
                now[np.abs(now) < _NEGLIGIBLE] = 0
                losses.append(np.vdot(taken, taken) / 2)
            kept.append(now)
        return np.hstack(kept)[:, place], np.cumsum(losses)[wanted[place]]

    def _square(self, start: Array, counts: Array) -> tuple[Array, Array]:
        """The same. Each count takes the powers of R that stand in its binary digits.

        The last power is applied as often as remains, which is cheaper than to square it again.
        """
        identity = np.eye(self.size)
        power = np.hstack([self._apply(identity[:, i], _R)[0] for i in _blocks(self.size)])
        x, remaining = start.repeat(len(counts), axis=1), counts
        samples, steps, stride = [start], [0.0], 1.0
        while True:
            power[np.abs(power) < _NEGLIGIBLE] = 0
            for _ in range(_SAMPLES):
                samples.append(power @ samples[-1])
                steps.append(steps[-1] + stride)
            if remaining.sum() <= 2 * _SAMPLES and steps[-1] >= counts.max():
                break
            remaining, odd = np.divmod(remaining, 2)
            x[:, odd == 1] = power @ x[:, odd == 1]
            power, stride = power @ power, 2 * stride
        for done in range(int(remaining.max())):
            x[:, remaining > done] = power @ x[:, remaining > done]
        return x, np.interp(counts, steps, self._losses(np.hstack(samples), np.array(steps)))

    def _losses(self, samples: Array, steps: Array) -> Array:
        """Up to each of some steps, if the loss in a step varies linearly between those."""
        (taken,) = self._apply(samples, _W)
        each, strides = (taken**2).sum(axis=0) / 2, np.diff(steps)
        between = each[:-1] * (strides + 1) / 2 + each[1:] * (strides - 1) / 2
        return np.cumsum([0, *between])


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + _COLUMNS) for first in range(0, count, _COLUMNS)]


def _paired(r: Array, v: Array) -> Array:
    """The sum of r_j v_j over the poles and their conjugates."""
    total: Array = 2 * (r[:, None] * v).real.sum(axis=0)
    return total
