"""One trial on its way through a network."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mieeg.viz.style import PALETTE, panels, plain

_ROWS, _SHORT = 4, 40  # how many rows of a signal are drawn; a shorter signal is drawn as cells


def traces(
    signals: Mapping[str, Any],
    sfreq: float,
    names: Sequence[str],
    unit: str = "no unit",
    start: float = 0.0,
) -> Figure:
    """Draw signals (rows, times) side by side and on one scale, a line for each of ``names``.

    ``start`` is the time of the first sample, in seconds from the start of imagery.

    Parameters
    ----------
    signals : mapping of str to array of shape (rows, times)
        Each panel's title and its signals.
    sfreq : float
        In hertz.
    names : sequence of str
    unit : str
        Of the signals, for the axis.
    start : float
    """
    shown = {title: _array(x)[: len(names)] for title, x in signals.items()}
    figure, axes = panels(len(shown), height=1.1 + 0.4 * len(names), sharey=True)
    gap = float(f"{6 * max(x.std() for x in shown.values()):.1g}") or 1.0
    for colour, ax, (title, x) in zip(PALETTE, axes, shown.items(), strict=False):
        times = start + np.arange(x.shape[-1]) / sfreq
        ax.plot(times, x.T - gap * np.arange(len(x)), color=colour, lw=0.8)
        ax.set(title=plain(title), xlabel="Time (s)")
    axes[0].set_yticks(-gap * np.arange(len(names)), list(map(plain, names)))
    axes[0].set_ylabel(f"Rows {gap:g} apart ({unit})")
    return figure


def journey(stages: Mapping[str, Any]) -> Figure:
    """Draw what each stage of a network makes of one trial, from top to bottom.

    Parameters
    ----------
    stages : dict
        Each stage's description, and its output: an array (..., rows, times), a list of such for
        parallel paths, or a dict of the classes' probabilities.
    """
    figure, (frame,) = panels(height=0.92 * len(stages))
    frame.set(xlim=(0, 1), ylim=(len(stages), 0))
    frame.axis("off")
    for depth, (text, output) in enumerate(stages.items()):
        paths = output if isinstance(output, list) else [output]
        if not isinstance(output, Mapping):
            text += "\n" + _shapes(paths)
        box = {"boxstyle": "round,pad=0.45", "fc": "#eef3f8", "ec": "#7d93a8"}
        frame.text(0.17, depth + 0.5, text, ha="center", va="center", bbox=box, size=9.5)
        if depth:
            arrow = {"arrowstyle": "-|>", "color": "#7d93a8", "shrinkA": 0, "shrinkB": 0}
            frame.annotate("", (0.17, depth + 0.14), (0.17, depth - 0.14), arrowprops=arrow)
        width = 0.65 / len(paths)
        for index, path in enumerate(paths):
            place = 0.36 + index * width, depth + 0.1, width - 0.015, 0.8
            ax = frame.inset_axes(place, transform=frame.transData)
            _sketch(ax, path, PALETTE[index] if len(paths) > 1 else "#333333")
    return figure


def _shapes(paths: Sequence[Any]) -> str:
    shapes = [tuple(path.shape) for path in paths]
    if len(set(shapes)) > 1:
        return ", ".join("×".join(map(str, shape)) for shape in shapes)
    return " × ".join(map(str, [len(paths)] * (len(paths) > 1) + list(shapes[0])))


def _sketch(ax: Axes, output: Any, colour: Any) -> None:
    ax.axis("off")
    if isinstance(output, Mapping):
        ax.barh(range(len(output)), list(output.values()), color=PALETTE[2], lw=0)
        for row, (name, share) in enumerate(output.items()):
            ax.text(share + 0.02, row, f"{plain(name)}: {share:.0%}", va="center", size=9)
        ax.set(xlim=(0, 1.45), ylim=(len(output) - 0.5, -0.5))
        return
    x = _array(output)
    x = x.reshape(-1, x.shape[-1])
    if x.shape[-1] < _SHORT:
        ax.imshow(x[:12], aspect="auto", cmap="Blues", interpolation="nearest")
    else:
        x = x[np.unique(np.linspace(0, len(x) - 1, _ROWS + 2)[1:-1].round().astype(int))]
        spread = np.ptp(x, axis=1, keepdims=True) + 1e-12
        ax.plot(((x - x.mean(axis=1, keepdims=True)) / spread).T - np.arange(len(x)), color=colour)
        ax.margins(x=0, y=0.02)
        for line in ax.lines:
            line.set_linewidth(0.6)


def _array(x: Any) -> np.ndarray:
    return np.asarray(x.detach().cpu() if hasattr(x, "detach") else x)
