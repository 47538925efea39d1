"""The membrane's rows of the benchmark. The data fill every transverse mode."""

import tracemalloc
from collections.abc import Callable

import baselines
from timing import Job, agree, race, row, solving, timed

import kvwave_nb as kv

OPTIONS = {"mesh": "vertex", "samples": 2, "snapshots": 1}


def square(viscosity: float) -> kv.Problem:
    layers = [kv.Layer(0.8), kv.Layer(0.2, viscosity=viscosity)]
    layers = layers if viscosity else [kv.Layer(1)]
    return kv.Problem(layers, "sin(pi * x)^8 * y * (1 - y) * exp(y)", height=1)


def job(viscosity: float, n: int, steps: float, **options: object) -> Job:
    options = OPTIONS | options
    return solving(square(viscosity), 0.6 * steps / n, cells=n, rows=n, steps=steps, **options)


def beside_devito(peer: Callable[..., Job]) -> None:
    jobs = job(0, 1024, 2000), job(1, 1024, 2000), peer("devito-2d", 1024, 2000, 0.6 * 2000 / 1024)
    (ours, damped, theirs), (run, damped_run, line) = race(*jobs, rounds=5)
    agree(run.u[-1, 300], line, 1e-7)
    agree(damped_run.energy + damped_run.dissipated, damped_run.energy[0], 1e-10)
    row("membrane, undamped: 1024 x 1024, 2,000 steps", "Devito, all cores", ours, theirs)
    row("the same, a fifth of it viscous", "Devito, undamped", damped, theirs)


def small() -> None:
    ours = job(1, 256, 1000, start="damped")
    run = ours()[1]
    times, (_, profile) = race(ours, timed(baselines.sparse_lu, run.system, run.T, 1000), rounds=2)
    agree(run.u[-1].ravel(), profile, 1e-8)
    row("256 x 256, viscous strip, 1,000 steps", "SciPy sparse LU loop", *times)
    times, (long, _) = race(*(job(1, 50, n, samples=10_001) for n in (1e9, 4e5)), rounds=2)
    agree(long.energy + long.dissipated, long.energy[0], 1e-7)
    row("50 x 50, 1e9 steps", "our 400,000 steps", *times)


def scaling() -> str:
    jobs, peaks = [job(1, n, 2000) for n in (1012, 320)], []
    row("2,000 steps on 1012 x 1012 cells", "on 320 x 320", *race(*jobs, rounds=3)[0])
    for one in jobs:
        tracemalloc.start()
        one()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    return f"Membranes: {peaks[1]:.0f} MB and {peaks[0]:.0f} MB ({peaks[0] / peaks[1]:.1f} times)."
