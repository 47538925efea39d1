"""The options of a run, its time step, and the steps that it stores."""

import math
from dataclasses import dataclass
from typing import get_args

import numpy as np

from .._support.types import Array, MethodName, Real, SchemeName, StartName, Times
from ..fv.assembly import System
from ..fv.scheme import THETA
from ..model import inputs
from ..stepping.ivp import InitialValueProblem, Schedule
from ..stepping.matrices import SparseSystem
from ..stepping.steppers import base
from ..stepping.time_grid import TimeGrid

MAX_STEPS = 10**12
#: The largest number of values in the samples, or in the snapshots of U or of V. They take 2 GB.
MAX_STORED = 250_000_000
#: The default step as a fraction of the stability limit. At the limit one mode is never damped.
DEFAULT_STEP_FRACTION = 0.9
DEFAULT_SAMPLES = 10_001
DEFAULT_SNAPSHOTS = 101
#: The default snapshots of a large system, and the default samples, are limited to this many
#: values, or 200 MB.
_MAX_DEFAULT_STORED = MAX_STORED // 10
#: The default samples of a long run with probes are this many steps apart.
PROBE_STRIDE = 4
#: The number of values that are held for each sample while the result is built.
_VALUES_PER_SAMPLE = 16
#: A step may exceed the stability limit, or a requested dt, by this relative rounding error.
_STEP_RTOL = 1e-13
#: A number of steps is clipped to this, so that it does not overflow before it is refused.
_MAX_COUNT = 1e300


@dataclass(kw_only=True)
class Options:
    """The arguments of `solve` or `march` that do not depend on the mesh.

    `samples` and `snapshots` depend on the step, so `make_schedule` validates those two.
    """

    T: float
    scheme: SchemeName
    start: StartName = "auto"
    samples: Times | None = 2
    snapshots: Times | None = 0
    progress: bool | None = None
    method: MethodName = "auto"
    compiled: bool | None = None
    probes: Array | None = None
    may_repeat: bool = True  #: whether a run whose rounding error shows is repeated with a loop

    def __post_init__(self) -> None:
        self.scheme = inputs.choice("scheme", self.scheme, THETA)
        self.method = inputs.choice("method", self.method, get_args(MethodName))
        self.start = inputs.choice("start", self.start, get_args(StartName))
        inputs.check_type(
            "compiled", self.compiled, bool | np.bool_ | None, "give True, False or None"
        )


def steps_for(T: float, dt: float) -> int:
    """Return the smallest number of equal steps that reach T and are no longer than dt."""
    return max(1, math.ceil(min(T / dt * (1 - _STEP_RTOL), _MAX_COUNT)))


def requested_steps(T: float, steps: Real | None, dt: Real | None) -> int | None:
    """Return the number of steps that `steps` or `dt` asks for, or None if neither is given."""
    if steps is not None and dt is not None:
        raise ValueError(f"both dt = {dt!r} and steps = {steps!r} were given: give only one")
    if steps is not None:
        return limited_steps(inputs.count("steps", steps))
    return None if dt is None else limited_steps(steps_for(T, inputs.positive("dt", dt)))


def limited_steps(count: int) -> int:
    """Return a number of steps, or refuse it if it exceeds the limit."""
    if count > MAX_STEPS:
        remedy = f"the limit is {MAX_STEPS:.0e}; shorten T or lengthen dt"
        raise inputs.invalid("steps", float(count), remedy, inputs.TooLarge)
    return count


def default_step(system: System | SparseSystem) -> float:
    """Return the default fraction of the stability limit, after verifying that it is stable."""
    dt = DEFAULT_STEP_FRACTION * system.stability_limit
    if dt == np.inf or system.is_provably_stable(dt):
        return dt
    return DEFAULT_STEP_FRACTION * system.verified_limit


def choose_steps(
    system: System | SparseSystem,
    T: float,
    scheme: SchemeName,
    steps: Real | None = None,
    dt: Real | None = None,
) -> int:
    """Return the requested or the default number of steps, and check the CFL condition."""
    count = requested_steps(T, steps, dt)
    if count is None:
        return limited_steps(steps_for(T, default_step(system)))
    if scheme == "implicit" or system.is_provably_stable(T / count):
        return count
    fewest = steps_for(T, system.verified_limit)
    if count < fewest:
        remedy = (
            f"the step {T / count:.7g} is above the explicit scheme's stability limit "
            f"{system.verified_limit:.7g} on this mesh; use at least {fewest} steps, "
            'or scheme="implicit", which has no limit'
        )
        name, value = ("steps", steps) if dt is None else ("dt", dt)
        raise inputs.invalid(name, value, remedy)
    return count


def make_schedule(ivp: InitialValueProblem, steps: int, options: Options) -> Schedule:
    """Return the schedule of a run: its time step, the steps that it stores, and its forcing."""
    T = options.T
    time = TimeGrid(T, steps)
    probes = base.NO_PROBES if options.probes is None else ivp.probes(options.probes)
    return Schedule(
        time=time,
        theta=THETA[options.scheme],
        sample_at=sample_steps(options.samples, T, steps, len(probes.nodes)),
        snapshot_at=snapshot_steps(options.snapshots, T, steps, ivp.size, ivp.limits_snapshots),
        probes=probes,
        forcing=ivp.forcing(time),
    )


def sample_stride(steps: int) -> int:
    """Return the steps between the default samples of a run with probes, if it divides `steps`.

    A wave that a run carries accurately has several samples in each period at this spacing.
    """
    return PROBE_STRIDE if steps >= PROBE_STRIDE * (DEFAULT_SAMPLES - 1) else 1


def sample_steps(samples: Times | None, T: float, steps: int, probes: int = 0) -> Array:
    """Return the steps at which the energy is recorded. They include the first and the last."""
    size = _VALUES_PER_SAMPLE + 2 * probes
    if samples is None and probes:
        stride = math.gcd(steps, sample_stride(steps))
        samples = min(steps // stride + 1, max(DEFAULT_SAMPLES, _MAX_DEFAULT_STORED // size))
    samples = DEFAULT_SAMPLES if samples is None else samples
    return _stored_steps("samples", samples, T, steps, size, always=[0, steps])


def snapshot_steps(
    snapshots: Times | None, T: float, steps: int, size: int, is_limited: bool = False
) -> Array:
    """Return the steps at which the motion is stored. The default may be limited by its memory."""
    if snapshots is None:
        affordable = _MAX_DEFAULT_STORED // size if is_limited else DEFAULT_SNAPSHOTS
        snapshots = max(2, min(DEFAULT_SNAPSHOTS, affordable))
    return _stored_steps("snapshots", snapshots, T, steps, size, always=[])


def is_every_step(times: Times) -> bool:
    """Return whether `samples` or `snapshots` is the word "all"."""
    return isinstance(times, str) and times.strip().lower() == "all"


def merge_steps(*arrays: Array) -> Array:
    """Return the sorted union of arrays of steps. This is far faster than `np.union1d`."""
    steps = np.sort(np.concatenate(arrays))
    return steps[np.diff(steps, prepend=-1) > 0]


def _stored_steps(
    name: str, times: Times, T: float, steps: int, size: int, always: list[int]
) -> Array:
    """Return the steps nearest to the requested times, at each of which `size` values are kept."""

    def check_memory(count: int) -> None:
        if count * size > MAX_STORED:
            remedy = f"that passes the memory limit of 2 GB; ask for {MAX_STORED // size} at most"
            raise inputs.invalid(name, count, remedy, inputs.TooLarge)

    if is_every_step(times):
        times = steps + 1
    elif isinstance(times, str) and times.strip().isalpha():
        raise inputs.invalid(name, times, 'give a count, a list of times, or "all"')
    if inputs.is_list(times):
        at = inputs.real_array(name, times, T).ravel() / T * steps
        check_memory(len(at))
    else:
        count = min(inputs.count(name, times, len(always)), steps + 1)
        check_memory(count)
        at = np.linspace(steps, 0, count)  # This runs backward, so that a count of 1 means T.
    return merge_steps(np.rint(at).astype(np.int64), np.array(always, dtype=np.int64))
