"""The layout that every figure shares."""

from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from ..paper import Setup

_PAGE_WIDTH = 9  # inches


class _Ticks(ScalarFormatter):
    """Plain digits, which are far quicker to typeset, under a mathematical power of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")


def panels(
    layout: str, titles: Sequence[str], *, height: float = 2.8, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A page-wide figure from a mosaic such as "ab;cc", with each row `height` inches tall."""
    rows = layout.count(";") + 1
    size = (_PAGE_WIDTH, height * rows)
    figure, mosaic = plt.subplot_mosaic(layout, figsize=size, layout="constrained", **options)
    axes = [mosaic[letter] for letter in ascii_lowercase[: len(titles)]]
    for letter, ax, title in zip(ascii_lowercase, axes, titles, strict=False):
        ax.set_title(f"({letter}) {title}" if len(titles) > 1 else title)
        ax.xaxis.set_major_formatter(_Ticks())
        ax.yaxis.set_major_formatter(_Ticks())
    return figure, axes


def caption(setup: Setup) -> str:
    """The material of a set-up, in mathematics."""
    speeds = f"{setup.c1_sq:g}, {setup.c2_sq:g}, {setup.c3_sq:g}"
    return rf"$C^2 = ({speeds})$, $\delta = {setup.delta:g}$ on $({setup.alpha:g}, {setup.beta:g})$"
