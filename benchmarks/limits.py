"""Print the figures in docs/ that need no peer: rounding, and the reach of the exact tools."""

import sys

import numpy as np
from timing import timed

import kvwave_nb as kv
from kvwave_nb.exact.time_domain import solution_of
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


def random_stacks() -> None:
    """How many of the energies above 1e-12 of the initial one are refused."""
    random, t, refused, asked = np.random.default_rng(1), np.geomspace(0.1, 1e4, 16), 0, 0

    def between(low: float, high: float, chance: float = 1) -> float:
        return np.exp(random.uniform(np.log(low), np.log(high))) * (random.random() < chance)

    for _ in range(30):
        layers = [
            kv.Layer(
                between(0.3, 3),
                between(0.3, 3),
                between(0.01, 10, 0.45),
                density=between(0.3, 3),
                friction=between(0.05, 2, 0.2),
            )
            for _ in range(random.integers(2, 6))
        ]
        left, right = (
            ["fixed", "fixed", "free", kv.Dashpot(between(0.3, 3))][random.integers(4)]
            for _ in "lr"
        )
        solution = solution_of(
            kv.Problem(layers, "sin(pi * x / L) * (1 + x)", left=left, right=right)
        )
        values, errors = solution.energy(t, 0.01)
        large = values * (1 + np.minimum(errors, 1e3)) > 1e-12 * solution.initial_energy
        refused, asked = refused + np.sum(large & (errors > 0.01)), asked + large.sum()
    print(f"30 random stacks, 16 times to 1e4: {refused} of {asked} energies refused")


def laws() -> None:
    def ramp(a: float) -> kv.Problem:
        return kv.Problem([kv.Layer(1), kv.Layer(1, viscosity=f"(x - 1)^{a}")])

    rods = {f"ramp {a}": ramp(a) for a in (0, 0.25, 0.5, 0.75, 1, 1.5, 2)}
    rods["variable stiffness"] = kv.Problem([kv.Layer(1, "1 + x"), kv.Layer(1, viscosity=1)])
    rods["variable friction"] = kv.Problem([kv.Layer(1, friction="x")])
    rods["Gaussian"] = kv.Problem([kv.Layer(3, viscosity="exp(-((x - 1.3) / 0.1)^2)")])
    for kind in ("viscosity", "friction"):
        rods[f"membrane, {kind}"] = kv.Problem(
            [kv.Layer(0.5), kv.Layer(0.5, **{kind: 1})], height=1
        )
    for name, problem in rods.items():
        seconds, law = timed(kv.decay_law, problem)()
        print(
            f"decay_law, {name}: {law.kind}, {np.fmax(law.rate, law.power):.5g}, in {seconds:.1f} s"
        )
    for name in ("ramp 0.5", "variable stiffness"):
        window = timed(kv.eigenvalues, rods[name], 1e4, min_frequency=9990)()[0]
        whole = timed(kv.eigenvalues, rods[name], 1000)()[0]
        norm = timed(kv.resolvent_norm, rods[name], 1e4)()[0]
        print(
            f"{name}: eigenvalues to 1000 in {whole:.1f} s; 9990 to 1e4 in {window:.1f} s;", end=" "
        )
        print(f"the norm at 1e4 in {norm:.1f} s")


def explorer() -> None:
    slider = Explorer(CASES["case2"].setup).controls["delta"]
    times = [timed(setattr, slider, "value", v)()[0] for v in (0.1, 0.2, 0.5, 1, 2, 5, 10)]
    print(f"The explorer redraws in {np.median(times):.2f} s (median)")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rounding, explorer, exact_tools, laws, random_stacks)}
    for name in sys.argv[1:] or parts:
        parts[name]()
