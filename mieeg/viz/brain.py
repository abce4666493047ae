"""Figures of the template head and its cortex. They need no 3-D display."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from mieeg.data.channels import TEMPLATE_MONTAGE
from mieeg.preprocessing import head
from mieeg.viz.style import PALETTE, panels, plain


def head_model(ch_names: Sequence[str], positions: np.ndarray) -> Figure:
    """Draw the outlines of the three layers, the dipoles and the electrodes, from two sides.

    Parameters
    ----------
    ch_names : sequence of str
    positions : ndarray of shape (channels, 3)
        In metres.
    """
    to_head = mne.channels.compute_native_head_t(
        mne.channels.make_standard_montage(TEMPLATE_MONTAGE)
    )
    layers = [1000 * mne.transforms.apply_trans(to_head, layer) for layer in head.shells()[0]]
    dipoles, electrodes = 1000 * head.lead_field(ch_names, positions).places, 1000 * positions
    figure, axes = panels(2, height=3.4, sharey=True)
    for ax, across, label in zip(axes, (1, 0), ("Back to front", "Left to right"), strict=True):
        view = [across, 2]
        for layer, name in zip(layers, ("scalp", "outer skull", "inner skull"), strict=True):
            outline = ConvexHull(layer[:, view]).vertices
            ax.plot(*layer[np.r_[outline, outline[0]]][:, view].T, label=name)
        ax.scatter(*dipoles[:, view].T, s=1, color="grey", label="dipoles")
        ax.scatter(*electrodes[:, view].T, s=16, color="black", label="electrodes", zorder=3)
        ax.set(xlabel=f"{label} (mm)", aspect="equal")
    axes[0].set_ylabel("Height (mm)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def cortex_maps(
    activity: Mapping[str, np.ndarray], region: np.ndarray, places: np.ndarray, label: str
) -> Figure:
    """Draw values at dipoles from above, nose up, and then the chosen region.

    Parameters
    ----------
    activity : dict
        Titles, and values of shape (dipoles,).
    region : ndarray of int
    places : ndarray of shape (dipoles, 3)
        In metres.
    label : str
    """
    figure, axes = panels(len(activity) + 1, height=2.6, sharex=True, sharey=True)
    upward = np.argsort(places[:, 2])  # higher dipoles cover lower ones
    x, y = 1000 * places[:, :2].T
    top = max(np.abs(values).max() for values in activity.values())
    for ax, (title, values) in zip(axes, activity.items(), strict=False):
        dots = ax.scatter(
            x[upward], y[upward], 9, values[upward], cmap="RdBu_r", vmin=-top, vmax=top, lw=0
        )
        ax.set(title=plain(title), aspect="equal")
    axes[-1].scatter(x, y, s=9, color="lightgrey", lw=0)
    axes[-1].scatter(x[region], y[region], s=9, color=PALETTE[3], lw=0)
    axes[-1].set(title="region", aspect="equal")
    axes[0].set_ylabel("Back to front (mm)")
    figure.supxlabel("Left to right (mm)", size="medium")
    figure.colorbar(dots, ax=axes, label=label, shrink=0.8)
    return figure
