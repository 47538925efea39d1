"""The continuous problem: its spectrum, its solution and their asymptotes. See docs/exact.md.

Imports `model` and `_support`, never `fv`.
"""
