"""Random, awkward problems: every number is right, or is nan under a warning.

HUNT=3000 pytest tests/test_hunt.py tries more of them.
"""

import os
import warnings

import laplace
import numpy as np
import pytest
import seeded

import kvwave_nb as kv
from kvwave_nb.model import fields
from kvwave_nb.model.sampling import initial_energy, interpolant
from kvwave_nb.solver import refinement


def awkward(seed):
    """A seeded problem with extreme damping, and often with a narrow tap or a brief source.

    It comes with a scheme, and with the half length of the source in time.
    """
    rng = np.random.default_rng(seed)
    case = seeded.with_extreme_damping(seeded.unforced(seed), rng)
    case = case._replace(T=case.crossing * seeded.between(rng, 0.3, 10))
    case = seeded.in_si_units(case) if rng.random() < 0.4 else case
    centre, width = case.breaks[0], seeded.between(rng, 1e-5, 0.25) * case.problem.length
    box, duration = f"(abs(x - {centre}) < {width})", seeded.between(rng, 1e-4, 0.3) * case.T
    if rng.random() < 0.25:
        case = case.but(v0=f"{case.problem.v0} + {1 / case.crossing} * {box}")
    if rng.random() < 0.25:
        shape = f"{case.problem.layers[0].density / case.crossing**2} * {rng.choice([box, 'x'])}"
        case = case.but(source=f"{shape} * (abs(t - {0.4 * case.T}) < {duration})")
    case = case._replace(breaks=centre + np.array([-width, width]))
    return case, rng.choice(["explicit", "explicit", "implicit"]), duration


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("HUNT", "16"))))
def test_right_or_loud(seed, monkeypatch):
    monkeypatch.setattr(refinement, "MAX_COST", 2e8)
    case, scheme, duration = awkward(seed)
    problem, T = case.problem, case.T
    with warnings.catch_warnings(record=True, action="always") as said:
        run = kv.solve(problem, T, scheme=scheme, samples=9, snapshots=9)
    is_met = max(run.error.max(), *run.motion_error.values()) <= 0.01
    is_known = np.isfinite(run.energy).all() and np.isfinite([run.u, run.v]).all()
    assert len(said) == (not (is_met and is_known))
    supplied = initial_energy(problem).sum() + run.work
    assert not (np.abs(run.energy + run.dissipated - supplied) > 0.1 * supplied.max()).any()

    columns = np.linspace(0, len(run.x) - 1, 9).astype(int)
    pieces = np.concatenate([interpolant(problem, name).edges for name in ("u0", "v0")])
    pieces = np.unique([*pieces, *case.breaks])
    at = laplace.motion(
        problem,
        T,
        run.x[columns],
        elements=150,
        breaks=np.linspace(pieces[:-1], pieces[1:], 8).ravel(),
        terms=2048,
        shape=lambda x: fields.evaluate("g", problem.source, problem.constants, x=x, t=0.4 * T),
        loads=lambda s: (2 * np.exp(-0.4 * T * s) * np.sinh(duration * s) / s, 0, 0),
    )
    exact, doubt = at("u", run.snapshot_t, slice(None))
    error = (np.abs(run.u[:, columns] - exact) - doubt) / (np.nanmax(np.abs(run.u)) or 1)
    assert np.nanmax(error) <= max(run.motion_error["u"], 0.01)
