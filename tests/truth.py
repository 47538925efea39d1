"""References for the seeded problems, which share no code with the exact tools.

A reference comes from three plain discretisations, each twice as fine as the last. If their values
change by d1 and then d2, and the order lies between one and two, then

    truth = last + d2 / (ratio - 1),    ratio = d1 / d2, kept between 2 and 4,

and its own error is taken to be |d2| + |d1| / 2. An estimate misses if the tool
and the reference are further apart than both their errors together.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import seeded
from scipy import linalg

import kvwave_nb as kv
from kvwave_nb.exact.time_domain import solution_of

#: These take turns, as the five kinds of data do.
VARIATIONS = (
    [],
    [seeded.with_a_ramp],
    [seeded.with_a_free_end],
    [seeded.with_a_soft_pad, seeded.in_si_units],
    [seeded.with_a_ramp, seeded.on_a_membrane],
    [seeded.on_a_membrane],
)
RTOL, NORM_RTOL, TOLERANCE = 1e-2, 1e-4, 0.1  # of exact_energy, resolvent_norm and trusted_until
SAMPLES = 61  # of the run whose trusted time is checked
CELLS = 8000  # of the finest reference over four crossings; longer ones get fewer, for equal work


class Case(NamedTuple):
    problem: kv.Problem
    breaks: np.ndarray
    crossing: float  #: roughly, the time that a wave takes along it
    T: float
    cells: int  #: of the run whose trusted time is checked
    frequencies: np.ndarray


class Reference(NamedTuple):
    values: np.ndarray
    errors: np.ndarray  #: relative


class Tally(NamedTuple):
    """Of the values asked for. One is `unchecked` if the reference is worse than the tolerance."""

    covered: int = 0
    missed: int = 0
    unchecked: int = 0
    declined: int = 0


def total(tallies):
    return Tally(*map(int, np.sum([Tally(), *tallies], axis=0)))


def case(seed):
    rng, drawn = np.random.default_rng(seed), seeded.unforced(seed)
    for vary in VARIATIONS[seed % len(VARIATIONS)]:
        drawn = vary(drawn, rng)
    frequencies = [0, seeded.between(rng, 0.05, 1), seeded.between(rng, 1, 12)]
    return Case(
        problem=drawn.problem,
        breaks=drawn.breaks,
        crossing=drawn.crossing,
        T=drawn.crossing * seeded.between(rng, 1, 12),
        cells=round(seeded.between(rng, 50, 200)),
        frequencies=np.array(frequencies) / drawn.crossing,
    )


def _cut_at_breaks(case):
    """The same problem, with an interface, and so a node, at each kink and jump of its data."""
    problem = case.problem
    x = np.union1d(problem.interfaces, case.breaks)
    owners = problem.interfaces.searchsorted(x[1:]) - 1
    layers = [replace(problem.layers[j], width=w) for j, w in zip(owners, np.diff(x), strict=True)]
    return replace(problem, layers=layers)


def _cells(problem, count):
    """The middles, widths and coefficients of so many cells in each layer."""
    rows = []
    for j, layer in enumerate(problem.layers):
        x = problem.interfaces[j] + layer.width * (np.arange(count) + 0.5) / count
        names = "stiffness", "viscosity", "density", "friction"
        values = [problem.coefficient(name, j, x) + 0 * x for name in names]
        rows.append([x, np.full(count, layer.width / count), *values])
    return np.hstack(rows)


def extrapolated(coarse, middle, fine):
    d1, d2 = middle - coarse, fine - middle
    ratio = np.clip(d1 / np.where(d2 == 0, 1, d2), 2, 4)
    values = fine + d2 / (ratio - 1)
    return Reference(values, (np.abs(d2) + np.abs(d1) / 2) / np.abs(values))


def _solve(problem, T, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return kv.solve(problem, T, snapshots=0, compiled=True, progress=False, **options)


def true_energy(problem, t, cells):
    """From runs on the vertex mesh, the finest of which has about so many cells."""
    rows = cells // 128 if problem.height else None
    first = _solve(problem, t.max() / 1e6, cells=cells // 4, rows=rows, mesh="vertex", samples=2)
    energies = []
    for factor in (1, 2, 4):
        mesh = {"cells": [factor * n for n in first.cells], "rows": rows and factor * rows}
        run = _solve(problem, t.max(), mesh="vertex", start="damped", samples=20_001, **mesh)
        energies.append(np.interp(t, run.t + run.dt / 2, run.energy))
    return extrapolated(*energies)


def true_norms(problem, frequencies, cells=32):
    """From dense linear elements with lumped masses; for a membrane, of its first mode in y."""
    mu = np.pi / problem.height if problem.height else 0
    norms = []
    for count in (cells, 2 * cells, 4 * cells):
        _, h, k, eta, rho, gamma = _cells(problem, count)
        slope = np.diff(np.eye(len(h) + 1), axis=0)

        def form(of_slopes, of_values, h=h, slope=slope):
            lumped = np.abs(slope).T @ (of_values * h / 2)
            return (slope.T * (of_slopes / h)) @ slope + np.diag(lumped)

        M, D, K = form(0, rho), form(eta, gamma + mu**2 * eta), form(k, mu**2 * k)
        free = np.ones(len(M), dtype=bool)
        for i, end in zip((0, -1), problem.ends, strict=True):
            free[i] = end != "fixed"
            D[i, i] += end.g if isinstance(end, kv.Dashpot) else 0
        M, D, K = (matrix[np.ix_(free, free)] for matrix in (M, D, K))
        root = np.sqrt(M.diagonal())
        B = linalg.cholesky(K) / root
        A = np.block([[0 * B, B], [-B.T, -D / np.outer(root, root)]])
        norms.append([1 / linalg.svdvals(1j * w * np.eye(len(A)) - A)[-1] for w in frequencies])
    return extrapolated(*np.array(norms))


def run_of(case):
    """An ordinary run, and the times at which its energies are centred."""
    rows = 20 if case.problem.height else None
    run = _solve(case.problem, case.T, cells=case.cells, rows=rows, samples=SAMPLES)
    return run, run.t + run.dt / 2


def energy_of(case, cells=CELLS):
    """The reference at those times."""
    cells = round(cells * np.sqrt(4 * case.crossing / case.T) / (2 if case.problem.height else 1))
    return true_energy(_cut_at_breaks(case), run_of(case)[1], cells)


def _verdict(value, estimate, truth, doubt, rtol):
    if abs(value / truth - 1) > estimate + doubt:
        return Tally(missed=1)
    return Tally(covered=1) if doubt < rtol else Tally(unchecked=1)


def check_exact_energy(case, truth):
    """At four times, against the estimate itself, which is often far under the tolerance."""
    _, t = run_of(case)
    chosen = len(t) * np.array([1, 4, 9, 15]) // 16
    values, estimates = solution_of(case.problem).energy(t[chosen], RTOL)
    rows = zip(values, estimates, truth.values[chosen], truth.errors[chosen], strict=True)
    return total(_verdict(*row, RTOL) if row[1] <= RTOL else Tally(declined=1) for row in rows)


def check_resolvent_norm(case, truth):
    """Against the promised error. The references are good to a few times that."""
    transverse = 1 if case.problem.height else None
    tallies = []
    for w, value, doubt in zip(case.frequencies, *truth, strict=True):
        try:
            norm = kv.resolvent_norm(case.problem, w, transverse=transverse)
            tallies.append(_verdict(norm, NORM_RTOL, value, doubt, 10 * NORM_RTOL))
        except kv.NotCovered:
            tallies.append(Tally(declined=1))
    return total(tallies)


def check_trusted_until(case, truth):
    """The run must be within the tolerance up to the time given. No time at all is declined."""
    run, _ = run_of(case)
    trusted = (run.t > 0) & (run.t <= kv.trusted_until(run, TOLERANCE).time)
    errors = np.abs(run.energy / truth.values - 1)
    if not trusted.any():
        good_at_first = (errors + truth.errors)[:2].max() < TOLERANCE
        return Tally(declined=1) if good_at_first else Tally(covered=1)
    if (errors > TOLERANCE + truth.errors)[trusted].any():
        return Tally(missed=1)
    return Tally(covered=1) if truth.errors[trusted].max() < TOLERANCE else Tally(unchecked=1)


def tallies(seed):
    """Those of each tool, on one problem."""
    problem = case(seed)
    energy = energy_of(problem)
    norms = true_norms(problem.problem, problem.frequencies)
    return {
        "exact_energy": check_exact_energy(problem, energy),
        "resolvent_norm": check_resolvent_norm(problem, norms),
        "trusted_until": check_trusted_until(problem, energy),
    }
