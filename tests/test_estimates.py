"""The error estimates cover the truth, on the first few of the problems of `make coverage`."""

import pytest
import truth

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [*range(4), *range(5, 10)])  # The references of 4 are too coarse.
def test_no_estimate_misses(seed):
    for tool, tally in truth.tallies(seed).items():
        assert tally.covered, tool
        assert not tally.missed, tool
        assert not tally.declined, tool
