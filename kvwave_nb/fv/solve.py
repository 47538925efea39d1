"""`solve`: check the request, choose how to advance, and gather the result."""

import warnings
from typing import Any

import numpy as np

from .._support import display
from .._support.types import Array
from ..model import inputs
from ..model.problem import Problem, is_held
from .assembly import System, assemble
from .run import Run
from .scheme import THETA, Scheme, choose_steps

MAX_STORED = 250_000_000  #: most numbers in a result (2 GB)
_AFFORDABLE = 3e10  # nanoseconds of stepping
_PER_SAMPLE = 16  # numbers held for each sample while a result is gathered


def solve(
    problem: Problem,
    T: Any,
    *,
    cells: Any = 200,
    steps: Any = None,
    dt: Any = None,
    scheme: str = "explicit",
    mesh: str = "cell",
    samples: Any = 10_001,
    snapshots: Any = 101,
    method: str = "auto",
    progress: bool | None = None,
) -> Run:
    """Solve M U'' + D U' + K U = F from t = 0 to T.

    cells: one count per layer, or one total to share out by travel time.
    steps, dt: give one or neither (0.9 of the explicit stability limit). A `dt` that does not
        divide T is shortened; see `Run.dt`.
    scheme: "explicit" or "implicit", the paper's two schemes.
    mesh: "cell" (the paper's) or "vertex" (second order).
    samples: when to record the energy: a count, times, or "all". 0 and T are always recorded.
    snapshots: when to keep the profile, likewise. Times move to the nearest step.
    method: "step", "jump" (powers of the one-step matrix), or "auto" for the cheaper.
    progress: show a bar; by default, when the run is long and someone is watching.
    """
    T = inputs.positive("T", T)
    scheme = inputs.choice("scheme", scheme, THETA)
    method = inputs.choice("method", method, ("auto", "step", "jump"))
    system = assemble(problem, cells, mesh=mesh)
    steps = choose_steps(system, T, scheme, steps, dt)
    sample_at = _schedule("samples", samples, T, steps, _PER_SAMPLE)
    snapshot_at = _schedule("snapshots", snapshots, T, steps, len(system.x))
    _check_ends(system)

    from .steppers import jumping, stepping
    from .steppers.chain import make_chain

    discrete = Scheme(system, T / steps, THETA[scheme])
    chain = make_chain(discrete)
    obstacle = jumping.obstacle(discrete)
    if method == "jump" and obstacle:
        raise inputs.bad("method", method, f'{obstacle}; use method="step"')
    methods = [method]
    if method == "auto":
        step_cost = stepping.cost(chain, steps)
        methods = ["step"]
        if not obstacle and jumping.cost(chain, sample_at, snapshot_at) < step_cost:
            # At the stability limit powers round badly. The balance shows it; then step instead.
            methods = ["jump", "step"] if step_cost < _AFFORDABLE else ["jump"]
    for method in methods:
        advance = jumping.advance if method == "jump" else stepping.advance
        with display.progress_bar(steps, "step", progress) as bar, np.errstate(all="ignore"):
            records, profiles = advance(discrete, chain, sample_at, snapshot_at, bar.update)
            run = Run(
                problem=problem,
                cells=system.grid.cells,
                steps=steps,
                scheme=scheme,
                mesh=system.mesh,
                method=method,
                requested_dt=None if dt is None else inputs.positive("dt", dt),
                t=_times(sample_at, T, steps),
                x=system.x,
                snapshot_t=_times(snapshot_at, T, steps),
                u=profiles,
                **_series(records),
            )
            if (imbalance := run.balance_error) <= 1e-8:
                break
    if not imbalance <= 1e-6:
        warnings.warn(
            f"rounding has upset the energy balance by {imbalance:.1e}; use fewer steps, "
            'a step further from the stability limit, or method="step"',
            stacklevel=2,
        )
    return run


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


def _check_ends(system: System) -> None:
    """Warn of initial data that disagree with a held end."""
    problem = system.grid.problem
    nudge = 4 * np.spacing(problem.length)
    x = np.concatenate([[nudge], system.grid.half_centres, [problem.length - nudge]])
    walls = system.walls(np.zeros(1))[0]
    for name in ("u0", "v0"):
        values = problem.initial(name, x)
        for side, end, i in zip(("left", "right"), problem.ends, (0, -1), strict=True):
            if end != "fixed" and not (is_held(end) and name == "u0"):
                continue
            if abs(values[i] - walls[i]) > 1e-6 * max(np.abs(values).max(), abs(walls[i])):
                wanted = "vanish at the fixed" if end == "fixed" else "match the driven"
                warnings.warn(
                    f"{name} = {values[i]:g} does not {wanted} {side} end; "
                    "the jump puts energy into modes that the mesh cannot resolve",
                    stacklevel=3,
                )
