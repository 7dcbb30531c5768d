"""The look that every plot shares. Nothing here changes matplotlib's global settings."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
    "#332288", "#882255", "#999933", "#000000", "#44aa99", "#888888",
]  # fmt: skip
"""From the colour-blind-safe palettes of Okabe and Ito, and of Paul Tol."""

INK, FAINT = "#444444", "#e4e4e4"


def axes(ax: "Axes | None" = None) -> "Axes":
    """The given axes, or those of a new pyplot figure, with a light frame and grid."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(INK)
    ax.tick_params(color=INK)
    ax.grid(color=FAINT, linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def literal(text: str) -> str:
    """Users' text as matplotlib must get it: `$` starts no formula, and a leading `_` hides no label."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + shown if shown.startswith("_") else shown
