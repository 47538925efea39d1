"""Tools that analyse results.

fits           `fit_decay`
decay_time     `time_to_lose`
records        the runs and the tables that those two accept
trust          `trusted_until`
convergence    `convergence`
law/           `decay_law`
sweeps         `sweep`; `workers` runs its cases, and `user_modules` sends a user's code along
"""
