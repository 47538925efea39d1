"""The continuous problem, for stacks of constant layers. docs/exact.md has the derivations.

medium -> roots -> spectrum                  the eigenvalues
panels, data -> modes, creep, tail           the three parts of the modal sum
expansion -> solution                        their total, and how far it can be trusted
"""
