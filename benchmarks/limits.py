"""Print the figures in docs/ that need no peer: rounding, and the reach of the exact tools."""

import numpy as np
from run import timed

import kvwave_nb as kv
from kvwave_nb.explorer import Explorer
from kvwave_nb.paper import CASES, Setup


def rounding() -> None:
    print("| run | steps | balance, step | balance, jump | gap in ln E | gap in u |")
    print("|---|--:|--:|--:|--:|--:|")
    case, uniform = CASES["case2"].setup, Setup(delta=0, cells=60)
    for name, setup, dt, counts in (
        ("case 2", case, 0.025, (4e3, 4e5, 4e7)),
        ("case 2, undamped", case.but(delta=0), 0.025, (4e3, 4e5, 4e7)),
        ("undamped, on the stability limit", uniform, 0.05, (2e3, 2e4, 2e5)),
    ):
        for steps in counts:
            step, jump = (
                kv.solve(setup.problem, dt * steps, cells=setup.cells, steps=steps, method=method)
                for method in ("step", "jump")
            )
            gaps = np.abs(step.log_energy - jump.log_energy), np.abs(step.u - jump.u)
            figures = step.balance_error, jump.balance_error, *map(np.max, gaps)
            print(f"| {name} | {steps:,.0f} |", *(f"{x:.0e} |" for x in figures))


def exact_tools() -> None:
    t = np.geomspace(0.01, 1e6, 200)
    for delta in (1e-3, 1, 100):
        seconds, values = timed(kv.eigenvalues, Setup(delta=delta).problem, 1e4)()
        print(f"delta = {delta:g}: {len(values)} eigenvalues to frequency 1e4 in {seconds:.1f} s")
    times = [timed(kv.exact_energy, case.setup.problem, t)()[0] for case in CASES.values()]
    print(f"200 energies to t = 1e6, the paper's cases: {min(times):.1f} to {max(times):.1f} s")

    random, times = np.random.default_rng(0), []
    for _ in range(60):
        *k, a, b, c, delta = np.exp(
            random.uniform(
                np.log([0.2] * 3 + [0.1] * 3 + [0.01]), np.log([10] * 3 + [3] * 3 + [30])
            )
        )
        speeds = dict(zip(("c1_sq", "c2_sq", "c3_sq"), k, strict=True))
        setup = Setup(**speeds, alpha=a, beta=a + b, L=a + b + c, delta=delta)
        try:
            times.append(timed(kv.exact_energy, setup.problem, t)()[0])
        except kv.NotCovered:
            print(f"  refused: widths {a:.2f}, {b:.2f}, {c:.2f}; delta = {delta:.1f}")
    spread = f"median {np.median(times):.1f} s, worst {max(times):.1f} s"
    print(f"60 random media: {len(times)} given; {spread}")


def explorer() -> None:
    slider = Explorer(CASES["case2"].setup).controls["delta"]
    times = [timed(setattr, slider, "value", v)()[0] for v in (0.1, 0.2, 0.5, 1, 2, 5, 10)]
    print(f"The explorer redraws in {np.median(times):.2f} s (median)")


if __name__ == "__main__":
    rounding()
    explorer()
    exact_tools()
