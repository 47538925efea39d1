"""What surrounds a notebook.

    page, context                   `Page`, and how it finds its parameters and its own file
    parameters, parameter_files     how those are read
    results, curves                 what it writes
    catalogue, cells                the collection, and what a cell's code says without being run
    runner, kernel                  running notebooks
    commands, comparison            publishing or checking what they write

Imports `plots`, `paper` and what lies below them. Only `runner` imports papermill.
"""

from .page import Page
from .results import RESULTS, Rounding, read_results, write_results

__all__ = ["RESULTS", "Page", "Rounding", "read_results", "write_results"]
