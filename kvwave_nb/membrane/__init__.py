"""A membrane, built on rods.

On a mesh:

    system        the cells, and the data on them
    slices        the initial data, as smooth pieces along x and y
    forcing       the source
    simulation    what all runs share

with coefficients of x alone, which a sine series in y splits into rods:

    strips        the five-point matrices, and the rod of each transverse mode
    strip_run     a run: the rods of `fv`, side by side
    modes         how they share the cores, and how their records add up

or with coefficients of x and y:

    means         their means over the quarter cells
    patches       the five-point matrices
    patch_run     a run, by the plain loop

The continuous problem, for coefficients of x alone:

    rods          the rod of each transverse mode, and those that graze a damper
    transverse    the data of each
    solution      the exact energy: that of the rods of `exact`, added up
    rays          the damping in the limit of short waves

Imports `fv`, `exact` and what lies below them. Those know nothing of this folder.
"""
