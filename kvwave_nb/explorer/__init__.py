"""Sliders over the paper's three-layer problem, for JupyterLab: the `controls`, and their `views`.

Imports matplotlib, `plots`, `paper` and what lies below them.
"""

from .controls import Explorer, explore, script, still

__all__ = ["Explorer", "explore", "script", "still"]
