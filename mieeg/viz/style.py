"""One look for every figure."""

from typing import Any

import matplotlib.pyplot as plt
import seaborn as sns
from matplotlib.figure import Figure

PALETTE = sns.color_palette("colorblind")


def use_style() -> None:
    """Give all later figures the book's look."""
    settings = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
    sns.set_theme("paper", "ticks", PALETTE, font_scale=1.1, rc=settings | {"figure.dpi": 96})


def panels(
    columns: int = 1, rows: int = 1, height: float = 2.8, **shared: Any
) -> tuple[Figure, Any]:
    """Return a figure as wide as the page and a flat array of its axes.

    Parameters
    ----------
    columns, rows : int
    height : float
        Of each row, in inches.
    **shared
        For ``matplotlib.pyplot.subplots``, such as ``sharey=True``.
    """
    size = (7.5, height * rows)
    figure, axes = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **shared
    )
    plt.close(figure)  # a notebook shows it once, when asked
    return figure, axes.ravel()


def plain(text: object) -> str:
    """Keep matplotlib from reading a user's text as mathematics, or hiding it from a legend.

    Parameters
    ----------
    text : object
        A name, such as a class's or a channel's.
    """
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
