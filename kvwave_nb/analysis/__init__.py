"""Questions about a result: fits, trust, convergence, the decay law and sweeps.

Imports `api` and what lies below them.
"""
