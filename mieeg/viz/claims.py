"""The forest plot of a paper's claims."""

import textwrap
from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from mieeg.evaluation.verdicts import HOLDS, MARGIN, NEGLIGIBLE, REVERSED, UNTOLD, Gain
from mieeg.viz.style import PALETTE, panels, plain

_COLOURS = {HOLDS: PALETTE[2], REVERSED: PALETTE[3], NEGLIGIBLE: PALETTE[0], UNTOLD: "dimgrey"}


def forest(gains: Mapping[str, Gain | None], verdicts: Sequence[str]) -> Figure:
    """Draw each claim's gain with its 90 and 95 % intervals, and its verdict beside it.

    A claim whose verdict is none of the four is drawn hollow, and one without a gain is left empty.

    Parameters
    ----------
    gains : mapping of str to Gain or None
        Each claim's wording, and its gain in percentage points.
    verdicts : sequence of str
        In the same order.
    """
    figure, (ax,) = panels(height=0.8 + 0.45 * len(gains))
    ax.axvspan(-MARGIN, MARGIN, color="0.92", lw=0)
    ax.axvline(0, color="black", lw=0.8)
    for row, (gain, verdict) in enumerate(zip(gains.values(), verdicts, strict=True)):
        colour, text = _COLOURS.get(verdict, "grey"), verdict
        if gain:
            for level, width in ((0.95, 1.0), (0.9, 3.0)):
                ax.hlines(row, *gain.interval(level), color=colour, lw=width)
            face = colour if verdict in _COLOURS else "white"
            ax.plot(gain.mean, row, "D", color=colour, mfc=face, mew=1, ms=6)
            text += f"\n{gain}"
        ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center", size="small")
    ax.set_yticks(range(len(gains)), [textwrap.fill(plain(claim), 28) for claim in gains])
    ax.set(xlabel="Gain in accuracy (points)", ylim=(len(gains) - 0.5, -0.5))
    return figure
