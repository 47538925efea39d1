"""How often the error estimates cover the truth. `make coverage` runs this, on 200 problems.

The seeded problems and their references are those of tests/truth.py, so tests/ must be on the path.
This file cannot be named coverage.py: numba would import it in place of the package of that name.
"""

import sys
from collections import defaultdict

import truth


def main(problems: int = 200) -> None:
    rows = defaultdict(list)
    for seed in range(problems):
        for tool, tally in truth.tallies(seed).items():
            rows[tool].append(tally)
            if tally.missed or tally.declined:
                print(f"{truth.case(seed).name}: {tool}, {tally}", file=sys.stderr)
    print("| tool | asked | covered | missed | reference too coarse | declined |")
    print("|---|--:|--:|--:|--:|--:|")
    for tool, tallies in rows.items():
        total = truth.total(tallies)
        print(f"| `{tool}` | {sum(total)} |", *(f"{count} |" for count in total))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
