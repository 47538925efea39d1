"""Types, atomic files, threads, progress bars and HTML tables.

Imports nothing else from the package.
"""
