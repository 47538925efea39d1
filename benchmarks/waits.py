"""What users wait for, beside another commit. Usage: python benchmarks/waits.py COMMIT [WAIT...]

Both are unpacked into scratch folders, and take each job in turn, in fresh processes.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TIMED = """
import time, numpy as np, kvwave_nb as kv
from kvwave_nb.paper import CASES, Setup
def timed(f, *arguments, **options):
    began = time.perf_counter()
    f(*arguments, **options)
    return time.perf_counter() - began
"""
MEDIA = """
random, times = np.random.default_rng(0), []
for _ in range(60):
    low, high = np.log([[0.2] * 3 + [0.1] * 3 + [0.01], [10] * 3 + [3] * 3 + [30]])
    *k, a, b, c, delta = np.exp(random.uniform(low, high))
    setup = Setup(c1_sq=k[0], c2_sq=k[1], c3_sq=k[2], alpha=a, beta=a + b, L=a + b + c, delta=delta)
    times.append(timed(kv.exact_energy, setup.problem, np.geomspace(0.01, 1e6, 200)))
print(f"median {np.median(times):.2f}, worst {max(times):.2f}")
"""
STEEL = """
layers = [kv.Layer(1, 2.1e11, 100, density=7800), kv.Layer(0.01, 1e7, 1e3, density=1100)]
print(f"{timed(kv.exact_energy, kv.Problem(layers, '1e-4 * sin(pi * x / L)'), 1e-3):.2f}")
"""
WEAK = 'print(f"{timed(kv.eigenvalues, kv.Problem([kv.Layer(1, viscosity=1e-6)]), 20):.2f}")'
FIRST = "import kvwave_nb as kv; kv.solve(kv.Problem([kv.Layer(1)], 'x*(1-x)'), 1, method='step')"
WARM = FIRST.replace("1, method", "1e4, method")

#: Python's arguments. A job that prints its own time is not timed from outside.
WAITS = {
    "first-run": ["-c", FIRST],
    "figures-1-7": ["-m", "kvwave_nb.cli", "figures", *"1234567", "--out", "seven"],
    "figures": ["-m", "kvwave_nb.cli", "figures", "--out", "all"],
    "three-layers": ["-c", TIMED + MEDIA],
    "steel-and-rubber": ["-c", TIMED + STEEL],
    "weak-viscosity": ["-c", TIMED + WEAK],
}


def measure(folder: Path, arguments: list[str]) -> str:
    began, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(folder)}
    limit = 60 if STEEL in arguments[-1] else None
    try:
        options = {"cwd": folder, "env": environment, "text": True, "timeout": limit}
        output = subprocess.check_output([sys.executable, *arguments], **options)
    except subprocess.TimeoutExpired:
        return f"over {limit}"
    return output.strip() if TIMED in arguments[-1] else f"{time.perf_counter() - began:.1f}"


def main(commit: str, *chosen: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folders = {name: Path(scratch, str(i)) for i, name in enumerate(("HEAD", commit))}
        for name, folder in folders.items():
            folder.mkdir()
            archive = subprocess.check_output(["git", "archive", name], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        print(f"| wait | HEAD, s | {commit}, s |\n|---|--:|--:|")
        for name in chosen or WAITS:
            if name != "first-run":  # All the others start with the kernels compiled.
                for folder in folders.values():
                    measure(folder, ["-c", WARM])
            print(
                f"| {name} |",
                *(f"{measure(f, WAITS[name])} |" for f in folders.values()),
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
