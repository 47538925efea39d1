"""What is to be solved: `Problem` and `Layer`, formulas, and checks on what users type.

Imports only `_support`.
"""
