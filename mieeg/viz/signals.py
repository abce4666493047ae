"""Figures of one decoder: its training, its features and its maps of the scalp."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mieeg.data.channels import locate, scalp_info
from mieeg.viz.style import PALETTE, panels, plain

_FEWEST_FOR_A_MAP = 8


def learning_curve(history: pd.DataFrame) -> Figure:
    """Plot a decoder's ``history_``: loss and accuracy at each epoch.

    Parameters
    ----------
    history : DataFrame
        A row for each epoch, with accuracies from 0 to 1.
    """
    figure, axes = panels(2, height=2.5)
    for ax, name, factor, label in zip(
        axes, ("loss", "accuracy"), (1, 100), ("Loss", "Accuracy (%)"), strict=True
    ):
        for column, legend in ((name, "training batches"), (f"validation_{name}", "validation")):
            if column in history:
                ax.plot(history["epoch"], factor * history[column], label=legend)
        if (history["stage"] == 2).any():
            ax.axvline((history["stage"] == 1).sum() + 0.5, color="grey", ls=":", label="stage 2")
        ax.set(xlabel="Epoch", ylabel=label)
        ax.xaxis.get_major_locator().set_params(integer=True)
    axes[0].legend()
    return figure


def on_scalp(
    ax: Axes,
    values: Any,
    ch_names: Sequence[str],
    limits: tuple[float, float] | None = None,
    colours: str = "RdBu_r",
) -> Any:
    """Draw values (channels,) on one head and return its image, or as bars and return None.

    Without ``limits``, the colours are symmetric about zero.

    Parameters
    ----------
    ax : matplotlib Axes
    values : array of shape (channels,)
    ch_names : sequence of str
        Bars are drawn if their places are not known.
    limits : (float, float), optional
        The values at the two ends of the colour scale.
    colours : str
        A matplotlib colour map.
    """
    values = np.asarray(values)
    if len(ch_names) < _FEWEST_FOR_A_MAP or np.isnan(locate(ch_names)).any():
        ax.bar(list(map(plain, ch_names)), values)
        return None
    places, top = _flat(ch_names), np.abs(values).max()
    style = {"vlim": limits or (-top, top), "cmap": colours, "sphere": _radius(places)}
    return mne.viz.plot_topomap(
        values, places, axes=ax, show=False, extrapolate="local", contours=0, **style
    )[0]


def scalp_maps(
    maps: Mapping[Any, Any],
    ch_names: Sequence[str],
    label: str,
    rows: Sequence[str] = ("",),
    limit: float | None = None,
) -> Figure:
    """Draw one map for each entry, seen from above with the nose up, on one colour scale.

    Parameters
    ----------
    maps : dict
        Titles, and values of shape ([rows,] channels).
    ch_names : list of str
        Too few channels to interpolate between, or unknown ones, are drawn as bars.
    label : str
        What the values are, with their unit.
    rows : list of str
    limit : float, optional
        The colours run from minus this to plus this. By default they span the values.
    """
    values = np.array([np.atleast_2d(each) for each in maps.values()]).swapaxes(0, 1)
    height = 2.3 if len(maps) < 4 and len(rows) == 1 else 1.75
    figure, axes = panels(len(maps), len(rows), height, sharey=len(ch_names) < _FEWEST_FOR_A_MAP)
    top, signed = limit or np.abs(values).max(), limit is not None or values.min() < 0
    limits, colours = ((-top, top), "RdBu_r") if signed else ((values.min(), top), "viridis")
    for ax, (row, column) in zip(axes, np.ndindex(values.shape[:2]), strict=True):
        image = on_scalp(ax, values[row, column], ch_names, limits, colours)
        ax.set(
            title=plain(list(maps)[column]) if row == 0 else "", ylabel="" if column else rows[row]
        )
    if image is not None:
        figure.colorbar(image, ax=axes, label=label, shrink=0.9, aspect=12 * len(rows))
    else:
        figure.supylabel(label, size="medium")
    return figure


def electrodes(ch_names: Sequence[str], marked: Sequence[str] = ()) -> Figure:
    """Name those electrodes whose places are known on a head, with ``marked`` ones in colour.

    Parameters
    ----------
    ch_names : sequence of str
    marked : sequence of str
    """
    known = [name for name in ch_names if not np.isnan(locate([name])).any()]
    figure, (ax,) = panels(height=4.6)
    places = _flat(known) if known else np.zeros((0, 2))
    _outline(ax, 1.08 * _radius(places))
    for name, place in zip(known, places, strict=True):
        fill = "#f6c56f" if name in marked else "#e4ebf2"
        ax.scatter(*place, s=390, color=fill)
        ax.text(*place, plain(name), ha="center", va="center", size=7.5)
    return figure


def scalp_graphs(graphs: Mapping[str, np.ndarray], ch_names: Sequence[str], label: str) -> Figure:
    """Draw the strongest quarter of the edges of each (channels, channels) matrix on the head.

    If any electrode's place is unknown, they all stand in a ring, and there is no head.

    Parameters
    ----------
    graphs : mapping of str to ndarray of shape (channels, channels)
        Each head's title and its edges' weights.
    ch_names : sequence of str
    label : str
        For the colour bar.
    """
    figure, axes = panels(len(graphs), height=3.2)
    pairs, placed = np.triu_indices(len(ch_names), 1), not np.isnan(locate(ch_names)).any()
    around = np.linspace(0, 2 * np.pi, len(ch_names), endpoint=False)
    places = _flat(ch_names) if placed else np.column_stack([np.sin(around), np.cos(around)])
    scale = plt.Normalize(0, max(graph[pairs].max() for graph in graphs.values()))
    for ax, (title, graph) in zip(axes, graphs.items(), strict=True):
        if placed:
            _outline(ax, 0.11)
        else:
            ax.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")
            ax.axis("off")
        for edge in np.argsort(graph[pairs])[-max(len(pairs[0]) // 4, 3) :]:
            ends, weight = places[[pairs[0][edge], pairs[1][edge]]], scale(graph[pairs][edge])
            ax.plot(*ends.T, color=plt.get_cmap("Blues")(weight), lw=0.5 + 2 * weight)
        for name, place in zip(ch_names, places, strict=True):
            box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none"}
            ax.text(*place, plain(name), ha="center", va="center", size=6.5, bbox=box)
        ax.set(title=title)
    figure.colorbar(plt.cm.ScalarMappable(scale, "Blues"), ax=axes, label=label, shrink=0.8)
    return figure


def embeddings(points: Mapping[str, np.ndarray], labels: Any, axis: str = "t-SNE") -> Figure:
    """Scatter each set of two-dimensional points (trials, 2), coloured by class.

    ``labels`` is one array for all the sets, or a list with one for each.

    Parameters
    ----------
    points : mapping of str to ndarray of shape (trials, 2)
        Each panel's title and its points.
    labels : array of shape (trials,), or a list of them
    axis : str
        What the axes measure.
    """
    each = labels if isinstance(labels, list) else [labels] * len(points)
    figure, axes = panels(len(points), height=2.7)
    for ax, (title, own), classes in zip(axes, points.items(), each, strict=True):
        for index, label in enumerate(np.unique(np.concatenate(each))):
            style = {"color": PALETTE[index % 10], "marker": "os^Dv"[index % 5], "s": 14}
            ax.scatter(*own[classes == label].T, label=plain(label), **style)
        ax.set(title=title, xlabel=f"{axis} 1 (no unit)")
    axes[0].set_ylabel(f"{axis} 2 (no unit)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def _outline(ax: Axes, radius: float) -> None:
    ax.add_patch(plt.Circle((0, 0), radius, fill=False, color="grey"))
    ax.plot(*radius * np.array([[-0.11, 0, 0.11], [0.994, 1.11, 0.994]]), color="grey")
    ax.set(aspect="equal")
    ax.axis("off")


def _radius(places: np.ndarray) -> float:
    """A head that holds every electrode, those below the ears too."""
    return float(np.max(1.02 * np.hypot(*places.T), initial=0.11))


def _flat(ch_names: Sequence[str]) -> np.ndarray:
    """Project electrodes to a disc of radius 0.11, with the vertex in the middle."""
    x, y, z = (np.array([ch["loc"][:3] for ch in scalp_info(ch_names)["chs"]]) - [0, 0.012, 0.04]).T
    down, around = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return (0.11 * down / (np.pi / 2) * np.array([np.cos(around), np.sin(around)])).T
