"""One picture per function, and films. Each draws on `ax`, or on new axes, and returns the axes.

Imports matplotlib, `analysis` and what lies below it, but not `paper`.
"""

from .pictures import (
    STYLE,
    WINDOW,
    decay,
    energy,
    law,
    material,
    mesh,
    mode,
    profile,
    resolvent,
    space_time,
    spectrum,
    use_style,
)
from .regions import SHADE

__all__ = [
    "SHADE",
    "STYLE",
    "WINDOW",
    "decay",
    "energy",
    "law",
    "material",
    "mesh",
    "mode",
    "profile",
    "resolvent",
    "space_time",
    "spectrum",
    "use_style",
]
