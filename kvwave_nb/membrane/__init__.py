"""A membrane whose coefficients depend on x alone. A sine series in y splits it into rods.

On a mesh:

    system        the five-point matrices, and the rod of each transverse mode
    slices        the initial data, as smooth pieces along x and y
    forcing       the source, mode by mode
    simulation    a run: the rods of `fv`, side by side
    modes         how they share the cores, and how their records add up

The continuous problem:

    rods          the rod of each transverse mode, and those that graze a damper
    transverse    the data of each
    solution      the exact energy: that of the rods of `exact`, added up
    rays          the damping in the limit of short waves

Imports `fv`, `exact` and what lies below them. Those know nothing of this folder.
"""
