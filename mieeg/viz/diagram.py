"""Block diagrams."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from mieeg.viz.style import PALETTE, panels


def diagram(stages: Sequence[str | Sequence[str]]) -> Figure:
    """Draw stages from top to bottom. A list is several parallel paths.

    Neighbouring stages with equally many paths are joined path by path, and others all to all.

    Parameters
    ----------
    stages : sequence of str, or of lists of str
        The boxes' text.
    """
    rows = [[stage] if isinstance(stage, str) else list(stage) for stage in stages]
    figure, (ax,) = panels(height=0.56 * len(rows))
    above: list[float] = []
    for depth, row in enumerate(rows):
        places = [(index + 0.5) / len(row) for index in range(len(row))]
        for index, (place, text) in enumerate(zip(places, row, strict=True)):
            colour = PALETTE[index if len(row) > 1 else 7]
            box = {"boxstyle": "round,pad=0.35", "fc": (*colour, 0.18), "ec": colour}
            ax.text(place, -depth, text, ha="center", va="center", bbox=box, size=9)
            for source in above[index : index + 1] if len(above) == len(row) else above:
                arrow = {"arrowstyle": "->", "color": "dimgrey", "shrinkA": 0, "shrinkB": 0}
                ax.annotate("", (place, 0.24 - depth), (source, 0.76 - depth), arrowprops=arrow)
        above = places
    ax.set(xlim=(0, 1), ylim=(0.6 - len(rows), 0.4))
    ax.axis("off")
    return figure
