"""The lettered figures: the paper's in `reproduction`, and the rest in the other files.

Imports matplotlib, `plots`, `paper` and what lies below them.
"""

from .lettering import caption, panels
from .reproduction import against_exact, conservation, long_time, material, meshes, step_dependence

__all__ = [
    "against_exact",
    "caption",
    "conservation",
    "long_time",
    "material",
    "meshes",
    "panels",
    "step_dependence",
]
