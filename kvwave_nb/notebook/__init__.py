"""What surrounds a notebook: its `Page`, its parameters, the catalogue, and running it.

Imports `plots`, `paper` and what lies below them. Only `runner` imports papermill.
"""

from .page import RESULTS, Page, read_results, write_results

__all__ = ["RESULTS", "Page", "read_results", "write_results"]
