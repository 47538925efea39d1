"""Types, atomic files, progress bars and HTML tables.

Imports nothing else from the package.
"""
