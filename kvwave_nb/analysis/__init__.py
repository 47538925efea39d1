"""Questions about a result: fits, trust, convergence, the decay law and sweeps.

Imports `fv`, `exact` and what lies below them.
"""
