"""Finite volumes on a rod. The paper's method is four files, to be read in this order:

    mesh        the cells
    assembly    M, D and K
    scheme      one step, the first step, and the energy
    loop        many steps

The rest make a run of it:

    data, forcing    the initial data, the source and the driven ends, at the nodes
    schedule         how many steps, and which of them are stored
    start            which first step
    shortfalls       what the mesh and the step cannot carry
    plain            the loop in blocks, with a record of each sample
    walls            the loop on a rod whose ends may be driven
    records          what is stored at each sample
    simulation       all of these for one rod
    steppers/        the same loop, faster

And on any M, D and K:

    stability        the explicit scheme's limit
    modes            the eigenvalues near a point

Imports `model` and `_support`, never `exact`.
"""
