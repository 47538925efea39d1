"""Default runs of the seeded problems, judged by methods that share nothing with `solve`."""

import time
import warnings
from functools import partial
from typing import NamedTuple

import laplace
import numpy as np
from helpers import legendre_elements
from scipy import linalg

import kvwave_nb as kv
from kvwave_nb.exact.time_domain import solution_of
from kvwave_nb.model import fields


def source_shape(case, x):
    """g(x) of the source g(x) sin(w t)."""
    t = np.pi / (2 * case.frequency)
    return fields.evaluate("g", case.problem.source, case.problem.constants, x=x, t=t)


def forced_energy(case, t):
    """Under g(x) sin(w t), from rest: the steady motion, less a free one that starts alike."""
    problem, w, g = case.problem, case.frequency, partial(source_shape, case)
    M, D, K, F = legendre_elements(problem, 14, -(-14 // len(problem.layers)), load=g)
    # In the variables x = (R u, C v), with K = R'R and M = C'C, the energy is |x|^2 / 2.
    R, inverse = linalg.cholesky(K), linalg.inv(linalg.cholesky(M))
    B = R @ inverse
    rates, modes = linalg.eig(np.block([[0 * B, B], [-B.T, -inverse.T @ D @ inverse]]))
    shares = linalg.solve(modes, np.r_[0 * F, inverse.T @ F]) / (1j * w - rates)
    x = modes @ (shares[:, None] * (np.exp(1j * w * t) - np.exp(np.outer(rates, t))))
    return (x.imag**2).sum(axis=0) / 2


def energy_errors(case, run, samples):
    """Bounds on the error of some samples, which allow for the doubt in the reference.

    The first pair is relative to the floor as well, and the second pair to the energy alone.
    """
    t = run.energy_t[samples]
    if case.frequency:
        energy, doubt = forced_energy(case, t), 1e-5
    else:
        energy, doubt = solution_of(case.problem).energy(t, 2e-3, quick=True)
    # An estimate that has not reached its tolerance can be several times too small.
    doubt = np.select([doubt <= 2e-3, doubt < 0.1], [doubt, 5 * doubt], np.inf)
    scale = np.maximum(np.fmax.accumulate(energy[::-1])[::-1], 1e-6 * np.nanmax(energy))
    with np.errstate(all="ignore"):
        error, margin = np.abs(run.energy[samples] - energy) / scale, doubt * energy / scale
        in_log = np.abs(np.exp(run.log_energy[samples]) / energy - 1)
    in_log[(energy < 1e-20 * np.nanmax(energy)) | (t == 0)] = np.nan
    return (error - margin, error + margin), (in_log - doubt, in_log + doubt)


def motion_errors(case, run, work):
    """Bounds on the error of each signal, over the values that are not nan, at 16 of the nodes."""
    problem, w = case.problem, case.frequency
    columns = ((np.arange(16) + 0.5) * len(run.x) / 16).astype(int)
    is_exact = case.data in ("pluck", "hammer") and run.mesh == "vertex"
    elements = 1 if is_exact else 800 // len(problem.layers)
    terms = 2 ** int(np.log2(work / max(elements * len(problem.layers), 60)))
    forcing = {"shape": partial(source_shape, case), "loads": lambda s: (w / (s**2 + w**2), 0, 0)}
    x = [case.probe, *run.x[columns]]
    options = {"breaks": case.breaks, "terms": terms} | (forcing if w else {})
    references = [
        laplace.motion(problem, case.T, x, elements=count, **options)
        for count in ([1] if is_exact else [elements // 3, elements])
    ]

    def at(*where):
        """The elements converge at second order, so a quarter of the change is ample."""
        values = [reference(*where) for reference in references]
        exact, doubt = values[-1]
        return exact, doubt + np.abs(exact - values[0][0]) / 4

    bounds = {}
    for name in ("u", "v", "probe_u", "probe_v"):
        values = getattr(run, name)
        if name in ("u", "v"):
            scale, values = np.nanmax(np.abs(values)), values[:, columns]
            exact, doubt = at(name, run.snapshot_t, list(range(1, len(x))))
        else:
            exact, doubt = at(name[-1], run.t, [0])
            scale = np.abs(exact).max()
        known = ~np.isnan(values)
        error, doubt = np.abs(values - exact)[known] / scale, doubt[known] / scale
        if name[-1] == "u":
            bounds[name] = error.max() - doubt.max(), error.max() + doubt.max()
            continue
        margin = np.sqrt(np.mean(doubt**2))
        # The nodes are only a sample, which may meet more or fewer fronts than the average.
        spread = 2 * np.std(error**2) / np.sqrt(error.size) if name == "v" else 0
        low, high = np.sqrt(np.maximum(np.mean(error**2) + np.array([-spread, spread]), 0))
        bounds[name] = low - margin, high + margin
    return bounds


class Verdict(NamedTuple):
    warned: bool
    outside: list  #: the quantities that are certainly outside their stated error
    far_off: list  #: those with a finite value that is certainly over 15% off
    is_right: bool  #: whether everything is certainly within 1%
    seconds: float
    bounds: dict  #: the stated error of each quantity, and the bounds on its true error


def verdict(case, work=2e7):
    """Make a default run with a probe, and judge everything that it returns."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        began = time.process_time()
        run = kv.solve(case.problem, case.T, probes=[case.probe])
        seconds = time.process_time() - began
    last = len(run.t) - 1
    samples = np.unique(np.r_[np.linspace(0, last, 31), np.geomspace(1, last, 10)].astype(int))
    (at_least, at_most), (in_log, _) = energy_errors(case, run, samples)
    stated = run.error[np.isfinite(run.energy)].max(initial=0)
    bounds = {"energy": (stated, np.nanmax(at_least, initial=0), np.nanmax(at_most, initial=0))}
    for name, pair in motion_errors(case, run, work).items():
        bounds[name] = (run.motion_error[name], *pair)
    far_off = [name for name, (_, least, _) in bounds.items() if least > 0.15]
    far_off += ["log_energy"] if (in_log > 0.15).any() else []
    return Verdict(
        warned=bool(caught),
        outside=[name for name, (stated, least, _) in bounds.items() if least > stated],
        far_off=far_off,
        is_right=not caught and all(most <= 0.01 for *_, most in bounds.values()),
        seconds=seconds,
        bounds=bounds,
    )
