"""Questions about a result: fits, trust, convergence and sweeps.

Imports `fv`, `exact` and what lies below them.
"""
