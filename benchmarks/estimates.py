"""How often the error estimates cover the truth. `make coverage` runs this, on 200 problems.

Usage: python benchmarks/estimates.py [all | exact | runs] [PROBLEMS] [FIRST_SEED]

The seeded problems and their references are in tests/, which must be on the path.
This file cannot be named coverage.py: numba would import it in place of the package of that name.
"""

import sys
from collections import defaultdict

import known_laws
import numpy as np
import ordinary
import seeded
import truth


def of_law(seed: int) -> truth.Tally:
    outcome = known_laws.outcome(known_laws.draw(seed))
    return truth.Tally(outcome == "covers", outcome == "misses", 0, outcome == "declines")


def exact_tools(seeds: range) -> None:
    rows = defaultdict(list)
    for seed in seeds:
        for tool, tally in (truth.tallies(seed) | {"decay_law": of_law(seed)}).items():
            rows[tool].append(tally)
            if tally.missed or tally.declined:
                print(f"seed {seed}: {tool}, {tally}", file=sys.stderr)
    print("| tool | asked | covered | missed | reference too coarse | declined |")
    print("|---|--:|--:|--:|--:|--:|")
    for tool, column in rows.items():
        total = truth.total(column)
        print(f"| `{tool}` | {sum(total)} |", *(f"{count} |" for count in total))


def default_runs(seeds: range) -> None:
    """A run counts as right only if it gives no warning, and the references confirm all of it."""
    verdicts = []
    for seed in seeds:
        verdicts.append(verdict := ordinary.verdict(seeded.draw(seed)))
        if not verdict.is_right or verdict.outside:
            print(f"seed {seed}: {verdict}", file=sys.stderr)
    quiet = [v for v in verdicts if not v.warned]
    wrong = sum(any(least > 0.01 for _, least, _ in v.bounds.values()) for v in quiet)
    right = sum(v.is_right for v in quiet)
    print("| outcome of `solve(problem, T, probes=[x])` | runs |\n|---|--:|")
    for label, count in {
        "no warning, and within 1%": right,
        "no warning, but the reference is too coarse to confirm 1%": len(quiet) - right - wrong,
        "no warning, but over 1% off": wrong,
        "a warning": len(verdicts) - len(quiet),
        "of all runs: outside a stated error": sum(bool(v.outside) for v in verdicts),
        "of all runs: a finite value over 15% off": sum(bool(v.far_off) for v in verdicts),
    }.items():
        print(f"| {label} | {count} |")
    seconds = [verdict.seconds for verdict in verdicts]
    print(f"Processor time: median {np.median(seconds):.3f} s, longest {max(seconds):.1f} s.")


def main(which: str = "all", problems: str = "200", first_seed: str = "200") -> None:
    """The tests use lower seeds, and the estimates were developed on those."""
    seeds = range(int(first_seed), int(first_seed) + int(problems))
    if which != "runs":
        exact_tools(seeds)
    if which != "exact":
        default_runs(seeds)


if __name__ == "__main__":
    main(*sys.argv[1:])
