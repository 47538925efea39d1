"""The membrane's rows of the benchmark. The data fill every transverse mode."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import baselines
from timing import Job, agree, peak_memory, race, row, solving, timed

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


def disc(n: int, steps: int) -> Job:
    layer = kv.Layer(1, viscosity="(x - 0.5)^2 + (y - 0.5)^2 < 0.04")
    problem = kv.Problem([layer], square(0).u0, height=1)
    return solving(problem, 0.6 * steps / n, cells=n, steps=steps, start="damped", **OPTIONS)


def patches() -> str:
    """Differences of two run lengths leave out the time of setting up."""
    system = disc(256, 1)()[1].system
    loops = [timed(baselines.sparse_lu, system, 0.6 * n / 256, n) for n in (1100, 100)]
    times, (run, _, profile, _) = race(disc(256, 1100), disc(256, 100), *loops, rounds=3)
    agree(run.u[-1].ravel(), profile, 1e-8)
    ours, theirs = times[0] - times[1], times[2] - times[3]
    row("256 x 256, viscous disc, 1,000 steps", "SciPy sparse LU loop", ours, theirs)
    times, _ = race(disc(810, 330), disc(810, 30), rounds=2)
    row("the same on 810 x 810 cells", "on 256 x 256", (times[0] - times[1]) / 0.3, ours)
    small, large = peak_growth(256), peak_growth(810)
    return f"Discs: {small:.0f} MB and {large:.0f} MB ({large / small:.1f} times)."


def resident() -> float:
    """The most megabytes that this process has held, the sparse LU's own included. Linux only."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1e3


def peak_growth(n: int) -> float:
    """That of a disc's run in a fresh process, over a tiny one's."""
    code = (
        "from membrane import disc, resident; disc(32, 2)(); before = resident(); "
        f"disc({n}, 30)(); print(resident() - before)"
    )
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent))


def scaling() -> str:
    jobs = [job(1, n, 2000) for n in (1012, 320)]
    row("2,000 steps on 1012 x 1012 cells", "on 320 x 320", *race(*jobs, rounds=3)[0])
    peaks = [peak_memory(one) for one in jobs]
    return f"Membranes: {peaks[1]:.0f} MB and {peaks[0]:.0f} MB ({peaks[0] / peaks[1]:.1f} times)."
