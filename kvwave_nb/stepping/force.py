"""The load F(t) of `march`: a vector times a function of time, or a vector function."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from .._support.types import Array, Numbers
from ..model import arguments, fields, formula, functions, inputs
from ..model.piecewise import MIDPOINT_RTOL
from ..model.polyline import build_polyline
from ..model.table import Table
from .diagnostics import WARNING_THRESHOLD, Diagnostic
from .matrices import SparseSystem, read_vector
from .projection import check_interpolation, projection_error
from .signals import LinearSignal, Signal, scalar_signal
from .steppers.base import Block
from .time_grid import CHUNK_STEPS, TimeGrid

#: A function of vectors is evaluated for about this many values at once.
_BATCH_VALUES = 1_000_000
#: Its values at the knots are kept if it has at most this many entries, which takes about 200 MB.
_MAX_KEPT_ENTRIES = 1000
#: The cost, in the nanoseconds of `steppers/selection.py`, of one call of a function, and of one
#: entry of the load at one step.
_CALL_COST = 3000
_ENTRY_COST = 5


@dataclass(frozen=True)
class Force:
    """The load of `march`, after validation."""

    signal: Callable[[TimeGrid, int], Signal]  #: its part that depends on time, for each chunk
    vector: Array | None  #: what that part multiplies, or None if it is a vector itself
    step_cost: float


class _ScalarFunction(arguments.Bound):
    """A function of time that may return its value as a vector with one entry."""

    def __init__(self, original: arguments.UserFunction) -> None:
        self.original = original
        self.__name__ = getattr(original, "__name__", type(original).__name__)

    def __call__(self, t: Numbers) -> Any:
        value = self.original(t)
        has_extra_axis = getattr(value, "ndim", 0) > getattr(t, "ndim", 0)
        is_vector = isinstance(value, list | tuple) or has_extra_axis
        if is_vector and len(value) > 1:
            raise ValueError(
                f"it returns {len(value)} values; if they are the whole load, omit load"
            )
        return value[0] if is_vector else value

    def __repr__(self) -> str:
        return repr(self.original)


def read_force(force: Any, load: Numbers | None, system: SparseSystem, T: float) -> Force | None:
    """Validate the arguments `force` and `load` of `march`."""
    n = system.M.shape[0]
    if force is None:
        if load is not None:
            raise inputs.invalid("load", load, "give force too; a constant one is force=1")
        return None
    if load is None and callable(force) and n > 1:
        return _vector_force(force, system)
    if load is None and _is_vector(force, n):
        load, force = read_vector("force", force, n, allow_scalar=False), 1.0
    if load is None and n > 1:
        remedy = f"this is one number at each time; give load, the {n} values that it multiplies"
        raise inputs.invalid("force", force, remedy)
    vector = read_vector("load", 1 if load is None else load, n, allow_scalar=n == 1)
    value = fields.read("force", force, "t")
    step_cost = _ENTRY_COST * n
    if callable(value) and not isinstance(value, Table):
        value = _ScalarFunction(value)
        step_cost += 0 if functions.accepts_arrays(value, np.array([0, T])) else _CALL_COST
    if isinstance(value, str) and "L" in formula.variables_of(value):
        raise inputs.invalid("force", force, "'L' is unknown, since matrices have no length")
    fields.evaluate("force", value, {}, t=np.nextafter([0, T], T / 2))  # It must cover the run.
    return Force(
        lambda time, chunk: scalar_signal("force", value, {}, time, chunk), vector, step_cost
    )


def _is_vector(force: Any, n: int) -> bool:
    """Return whether `force` is a flat list of numbers, which is a constant load vector.

    A pandas Series is a table instead if there is one unknown, which cannot have several values.
    """
    if hasattr(force, "iloc"):
        return bool(force.ndim == 1 and (n > 1 or len(force) == 1))
    if not inputs.is_list(force) or isinstance(force, Mapping | str):
        return False
    return all(np.isscalar(entry) and not isinstance(entry, np.void) for entry in islice(force, 2))


def _vector_force(function: Callable[[float], Numbers], system: SparseSystem) -> Force:
    """Return the force of a function that takes one time and returns a vector.

    One random combination of its entries shows where it is rough. Each entry is divided by the
    square root of its mass, so that it counts in proportion to the energy that it can supply.
    """
    n = system.M.shape[0]
    weights = np.random.default_rng(0).uniform(1, 2, n) / np.sqrt(system.M.diagonal())

    def vectors(t: Array) -> Array:
        return _load_vectors(function, t, n)

    @lru_cache(maxsize=1)  # The levels of a refinement share it, if they have a single chunk.
    def sample(start: float, end: float, T: float) -> Signal:
        kept: dict[float, Array] = {}

        def combination(t: Array) -> Array:
            values = []
            for batch in np.array_split(t, min(len(t), 1 + len(t) * n // _BATCH_VALUES)):
                loads = vectors(batch)
                if n <= _MAX_KEPT_ENTRIES:
                    kept.update(zip(batch.tolist(), loads, strict=True))
                values.append(np.einsum("ti,i->t", loads, weights))
            return np.concatenate(values)

        def at_knots(indices: Array) -> Array:
            t = line.t[indices]
            return np.array([kept[time] for time in t.tolist()]) if kept else vectors(t)

        line = build_polyline(combination, np.array([start, end]), T, accepts_arrays=False)
        return LinearSignal(vectors, line, at_knots, MIDPOINT_RTOL)

    def signal(time: TimeGrid, chunk: int) -> Signal:
        return sample(*time.span(chunk), time.T)

    return Force(signal=signal, vector=None, step_cost=_CALL_COST + _ENTRY_COST * n)


def _load_vectors(function: Callable[[float], Numbers], t: Array, n: int) -> Array:
    """Return the validated values of a function at each of the times t, as the rows of an array."""
    loads = np.empty((len(t), n))
    for row, time in zip(loads, t.tolist(), strict=True):
        try:
            given = function(time)
        except TypeError as error:
            message = f"force({time:g}) failed ({error}): give a function of one time"
            raise ValueError(message) from error
        # The full validation is slow, and is needed only for an unusual value.
        plain = np.asarray(given) if type(given) in (list, tuple, np.ndarray) else None
        if plain is None or plain.shape != (n,) or plain.dtype.kind not in "fi":
            if np.isscalar(given):
                remedy = f"give load, the {n} values that it multiplies, or return {n} values"
                raise inputs.invalid(f"force({time:g})", given, remedy)
            plain = read_vector(f"force({time:g})", given, n)
        row[:] = plain
    for i in np.flatnonzero(~np.isfinite(loads).all(axis=1)):
        read_vector(f"force({t[i]:g})", loads[i], n)  # This raises the error.
    return loads


class VectorForcing:
    """The loads of one run of `march`."""

    def __init__(self, force: Force, time: TimeGrid) -> None:
        self.force = force
        self.time = time
        self.cost = force.step_cost * time.steps
        self.signal = lru_cache(maxsize=1)(lambda chunk: force.signal(time, chunk))

    def loads(self, steps: range) -> Array:
        means = self.signal(steps.start // CHUNK_STEPS).means(self.time, steps)
        return means if self.force.vector is None else np.outer(means, self.force.vector)

    def block(self, steps: range) -> Block:
        return Block(steps=len(steps), loads=self.loads(steps))

    def initial_boundary_velocity(self) -> Array:
        return np.zeros(2)

    def check(self, resolves_modes: bool) -> Iterator[Diagnostic]:
        """Yield a diagnostic if the force varies much within a step.

        If no mode is faster than the step, such a force acts through its momentum. Its error then
        shows in a comparison of runs, unless its positive and negative parts cancel within a step.
        """
        for chunk in self.time.chunks:
            f = self.signal(chunk).pieces
            yield from check_interpolation("force", "t", [f])
            times = self.time.even_times(chunk, self.time.dt)
            error = projection_error(f, f, times)
            message = (
                f"force changes too fast near t = {error.position:.4g} for this run, which cannot "
                f"resolve times shorter than {times[1] - times[0]:.2g}. Use more steps"
            )
            is_measured = resolves_modes and error.cancellation <= WARNING_THRESHOLD
            yield Diagnostic(
                "force",
                message,
                size=error.relative,
                unresolved_from=np.inf if is_measured else error.onset,
                is_impulse=error.relative > WARNING_THRESHOLD,
            )
