"""How often the error estimates cover the truth. `make coverage` runs this, on 200 problems.

The seeded problems and their references are in tests/, which must be on the path.
This file cannot be named coverage.py: numba would import it in place of the package of that name.
"""

import sys
from collections import defaultdict

import known_laws
import ordinary
import truth


def of_law(seed: int) -> truth.Tally:
    outcome = known_laws.outcome(known_laws.draw(seed))
    return truth.Tally(outcome == "covers", outcome == "misses", 0, outcome == "declines")


def of_runs(seed: int) -> dict[str, truth.Tally]:
    """A warning of `rtol` declines. A default run misses if it is wrongly loud, or quiet."""
    case = ordinary.draw(seed)
    run, warned = ordinary.solved(case, rtol=0.01)
    at_least, at_most = (bound.max() for bound in ordinary.true_errors(case, run))
    tally = truth.Tally(declined=1) if warned else judged(at_most <= 0.01, at_least > 0.01)

    run, warned = ordinary.solved(case)
    at_least, at_most = (bound.max() for bound in ordinary.true_errors(case, run))
    if warned:
        default = judged(at_least > 0.02, at_most <= 0.02)
    else:
        default = judged(at_most <= 0.1, at_least > 0.1)
    return {"solve, rtol=0.01": tally, "solve, by default": default}


def judged(is_right: bool, is_wrong: bool) -> truth.Tally:
    return truth.Tally(is_right, is_wrong, not (is_right or is_wrong))


def main(problems: int = 200, first_seed: int = 200) -> None:
    """The tests use lower seeds, and the estimates were developed on those."""
    rows = defaultdict(list)
    for seed in range(first_seed, first_seed + problems):
        tallies = truth.tallies(seed) | {"decay_law": of_law(seed)} | of_runs(seed)
        for tool, tally in tallies.items():
            rows[tool].append(tally)
            if tally.missed or tally.declined:
                print(f"seed {seed}: {tool}, {tally}", file=sys.stderr)
    print("| tool | asked | covered | missed | reference too coarse | declined |")
    print("|---|--:|--:|--:|--:|--:|")
    for tool, column in rows.items():
        total = truth.total(column)
        print(f"| `{tool}` | {sum(total)} |", *(f"{count} |" for count in total))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
