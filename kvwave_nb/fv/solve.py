"""`solve`: check the request, choose how to advance, and gather the result."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._support import display
from .._support.types import Array
from ..model import inputs
from ..model.frozen import frozen
from ..model.problem import Problem
from .assembly import assemble
from .forcing import SPELL, Forcing
from .run import Run
from .scheme import STARTS, THETA, Scheme, choose_steps
from .shortfalls import NOTABLE, Shortfall, in_data, in_forcing, in_material
from .steppers import direct
from .steppers.chain import make_chain

MAX_STORED = 250_000_000  #: most numbers in a result (2 GB)
_AFFORDABLE = 3e10  # nanoseconds of stepping
_PER_SAMPLE = 16  # numbers held for each sample while a result is gathered


class _Default(int):
    """A count that the caller did not ask for."""


_SNAPSHOTS = _Default(101)


def solve(
    problem: Problem,
    T: Any,
    *,
    cells: Any = 200,
    rows: Any = None,
    steps: Any = None,
    dt: Any = None,
    scheme: str = "explicit",
    mesh: str = "cell",
    samples: Any = 10_001,
    snapshots: Any = _SNAPSHOTS,
    method: str = "auto",
    start: str = "auto",
    progress: bool | None = None,
) -> Run:
    """Solve M U'' + D U' + K U = F from t = 0 to T.

    cells: one count per layer, or one total to share out by travel time.
    rows: a membrane's cells in y; by default its cells are about square.
    steps, dt: give one or neither (0.9 of the explicit stability limit). A `dt` that does not
        divide T is shortened; see `Run.dt`.
    scheme: "explicit" or "implicit", the paper's two schemes.
    mesh: "cell" (the paper's) or "vertex" (second order).
    samples: when to record the energy: a count, times, or "all". 0 and T are always recorded.
    snapshots: when to keep the profile, likewise. Times move to the nearest step. By default
        a large membrane keeps fewer than 101, in 200 MB.
    method: "step", "jump" (powers of the one-step matrix), or "auto" for the cheaper.
    start: the first step: "paper", "damped" (which stiff damping needs), or "auto" for the
        paper's wherever that is harmless.
    progress: show a bar; by default, when the run is long and someone is watching.
    """
    T = inputs.positive("T", T)
    scheme = inputs.choice("scheme", scheme, THETA)
    method = inputs.choice("method", method, ("auto", "step", "jump"))
    start = inputs.choice("start", start, STARTS)
    problem = frozen(problem, T)
    system = assemble(problem, cells, mesh=mesh, rows=rows)
    steps = choose_steps(system, T, scheme, steps, dt)
    sample_at = _schedule("samples", samples, T, steps, _PER_SAMPLE)
    size = len(system.x) * len(system.mu2)
    if snapshots is _SNAPSHOTS and system.across:
        snapshots = max(2, min(snapshots, MAX_STORED // 10 // size))
    snapshot_at = _schedule("snapshots", snapshots, T, steps, size)
    discrete, forcing = Scheme(system, T / steps, THETA[scheme]), Forcing(system, T, steps)
    forcing.walls(np.array([steps]))  # Refuse now a drive that ends early.
    said: set[str] = set()
    _warn(_at_start(discrete, forcing), said)
    forcing.on_spell = lambda spell: _warn(in_forcing(forcing, spell), said)
    facts: dict[str, Any] = {
        "problem": problem,
        "cells": system.grid.cells,
        "rows": len(system.across.grid.h) if system.across else None,
        "steps": steps,
        "scheme": scheme,
        "mesh": system.mesh,
        "requested_dt": None if dt is None else inputs.positive("dt", dt),
        "t": _times(sample_at, T, steps),
        "x": system.x,
        "y": system.y,
        "snapshot_t": _times(snapshot_at, T, steps),
    }

    start, *state = discrete.first_state(forcing, start)
    for used, advance in _methods(method, discrete, forcing, sample_at, snapshot_at):
        with display.progress_bar(steps, "step", progress) as bar, np.errstate(all="ignore"):
            if result := advance(discrete, state, sample_at, snapshot_at, bar.update):
                u = system.to_modes(result[1], back=True) if system.across else result[1][:, 0]
                run = Run(method=used, start=start, u=u, **facts, **_series(result[0]))
                if run.balance_error <= 1e-8:
                    break
    if not (imbalance := run.balance_error) <= 1e-6:
        display.warn(
            f"rounding has upset the energy balance by {imbalance:.1e}; use fewer steps, "
            'a step further from the stability limit, or method="step"',
        )
    return run


def _methods(
    method: str, scheme: Scheme, forcing: Forcing, sample_at: Array, snapshot_at: Array
) -> Iterator[tuple[str, Callable[..., Any]]]:
    """The ways to advance that are worth trying, in turn."""
    if method != "jump" and direct.is_short(scheme, forcing.steps):
        yield "step", partial(direct.advance, forcing)
    from .steppers import jumping, stepping  # These load numba.

    chain, obstacle = make_chain(scheme), jumping.obstacle(scheme)
    if method == "jump" and obstacle:
        raise inputs.bad("method", method, f'{obstacle}; use method="step"')
    cost = stepping.cost(chain, forcing.steps)
    cheaper = not obstacle and jumping.cost(chain, sample_at, snapshot_at) < cost
    if method == "jump" or (method == "auto" and cheaper):
        yield "jump", partial(jumping.advance, chain)
        # At the stability limit powers round badly. The balance shows it; then step instead.
        if method == "jump" or cost * len(scheme.system.mu2) > _AFFORDABLE:
            return
    yield "step", partial(stepping.advance, forcing, chain)


def _series(records: Array) -> dict[str, Any]:
    """The kernels' records, under their names in a `Run`."""
    scaled, exponent, dissipated, work, l2_norm, h1_norm = records.T.copy()
    return {
        "energy": np.ldexp(scaled, np.clip(2 * exponent, -5000, 5000).astype(np.int32)),
        "log_energy": np.log(np.maximum(scaled, 0)) + exponent * np.log(4),
        "dissipated": dissipated,
        "work": work,
        "l2_norm": l2_norm,
        "h1_norm": h1_norm,
    }


def _times(at: Array, T: float, steps: int) -> Array:
    return np.where(at == steps, T, at * T / steps)


def _schedule(name: str, value: Any, T: float, steps: int, size: int) -> Array:
    """The steps at which to store something of `size` numbers."""
    ends = [0, steps] if name == "samples" else []
    if isinstance(value, str) and value.strip().lower() == "all":
        value = steps + 1
    listed = inputs.is_list(value)
    times = inputs.real_array(name, value, T).ravel() if listed else np.empty(0)
    count = len(times) if listed else min(inputs.count(name, value, len(ends)), steps + 1)
    if count * size > MAX_STORED:
        raise inputs.bad(
            name,
            count,
            f"that passes the memory limit of 2 GB; ask for {MAX_STORED // size} at most",
        )
    at = times / T * steps if listed else np.linspace(steps, 0, count)
    at = np.sort(np.concatenate([np.rint(at), ends]).astype(np.int64))
    return at[np.diff(at, prepend=-1) > 0]


def _warn(found: Iterable[Shortfall], said: set[str]) -> None:
    for shortfall in found:
        if shortfall.share > NOTABLE and shortfall.name not in said:
            said.add(shortfall.name)
            display.warn(shortfall.message, display.MeshWarning)


def shortfalls(run: Run) -> list[Shortfall]:
    """All that the mesh and the step of a run miss of its problem."""
    forcing = Forcing(run.system, run.T, run.steps)
    spells = range(run.steps // SPELL + 1 if run.problem.is_forced else 0)
    later = [shortfall for spell in spells for shortfall in in_forcing(forcing, spell)]
    return _at_start(Scheme(run.system, run.dt, THETA[run.scheme]), forcing) + later


def _at_start(scheme: Scheme, forcing: Forcing) -> list[Shortfall]:
    grid, walls = scheme.system.grid, forcing.walls(np.zeros(1))[0]
    found = [*in_material(grid), *in_data(scheme.system, walls)]
    change = scheme.distortion(forcing)
    if not -2 * NOTABLE <= change <= NOTABLE and all(s.share <= NOTABLE for s in found):
        message = (
            f"dt = {scheme.dt:.3g} is too long for u0 and v0: it changes their energy by "
            f"{change:+.0%}; use more steps"
        )
        found.append(Shortfall("dt", abs(change), message))
    return found
