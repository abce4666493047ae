"""ST-GF: Wang et al., IEEE BIBM 2024, IEEE Xplore document 10822062."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from mieeg._helpers.checks import listing, require_choice
from mieeg.data.channels import CHANNELS_2A, locate
from mieeg.models.blocks import (
    Dropout,
    odd_length,
    require_samples,
)
from mieeg.models.network import Network
from mieeg.preprocessing import BandPass
from mieeg.recipe import STEADY, Recipe, short_profiles
from mieeg.training import Augmentation, Training


def neighbours(positions: np.ndarray) -> np.ndarray:
    """Join electrodes that touch, diagonals included: (channels, 3) to (channels, channels).

    Two touch when they are less than 1.65 times as far apart as one of them is from its nearest
    electrode. An electrode whose position is NaN touches none.
    """
    distance = np.linalg.norm(positions[:, None] - positions, axis=-1)
    distance[np.isnan(distance) | np.eye(len(positions), dtype=bool)] = np.inf
    nearest = distance.min(axis=1)
    return distance < 1.65 * np.maximum(nearest[:, None], nearest)


def normalise(adjacency: Tensor) -> Tensor:
    """Drop negative edges, and divide each edge by the root of both its nodes' degrees."""
    adjacency = adjacency.relu()
    # The floor keeps the root's slope finite for a node that has lost every edge.
    root = adjacency.sum(dim=1).clamp_min(1e-30).sqrt() + 1e-10
    return adjacency / (root[:, None] * root)


class Slices(nn.Module):
    """Cut overlapping slices of time and lay them end to end."""

    def __init__(self, length: int, hop: int) -> None:
        super().__init__()
        self.length, self.hop = length, hop

    def forward(self, x: Tensor) -> Tensor:
        return x.unfold(-1, self.length, self.hop).flatten(-2)


class ChannelGraph(nn.Module):
    """Mix the channels twice along learned, undirected edges. Without ``start``, do nothing."""

    identity: Tensor
    pairs: Tensor

    def __init__(self, n_chans: int, start: Tensor | None) -> None:
        super().__init__()
        self.register_buffer("identity", torch.eye(n_chans), persistent=False)
        self.register_buffer("pairs", torch.tril_indices(n_chans, n_chans, -1), persistent=False)
        self.edges = None if start is None else nn.Parameter(start[tuple(self.pairs)])

    def matrix(self) -> Tensor:
        """Return P = N(E + I) + I."""
        if self.edges is None:
            return self.identity
        lower = torch.zeros_like(self.identity).index_put(tuple(self.pairs), self.edges)
        return normalise(lower + lower.T + self.identity) + self.identity

    def forward(self, x: Tensor) -> Tensor:
        graph = self.matrix()
        return graph @ (graph @ x)


class SliceGraph(nn.Module):
    """Mix the time slices twice along learned, undirected edges, or do nothing."""

    identity: Tensor

    def __init__(self, n_slices: int, present: bool) -> None:
        super().__init__()
        self.register_buffer("identity", torch.eye(n_slices), persistent=False)
        self.edges = nn.Parameter(0.5 + 1.5 * self.identity) if present else None

    def matrix(self) -> Tensor:
        """Return Q = N((B + Bᵀ) / 2)."""
        return self.identity if self.edges is None else normalise((self.edges + self.edges.T) / 2)

    def forward(self, x: Tensor) -> Tensor:
        graph, slices = self.matrix(), x.unflatten(-1, (len(self.identity), -1))
        return (graph @ (graph @ slices)).flatten(-2)


class STGF(Network):
    """Spatial and temporal graph fusion: (batch, channels, times) to logits.

    Parameters
    ----------
    n_chans, n_outputs, n_times : int
    sfreq : float
        In hertz. Slices last 0.5 s and start every 0.4 s at any rate.
    ch_names : list of str, optional
        10-05 names. 22 unnamed channels are taken for BCI IV 2a's, and 3 for C3, Cz and C4.
    positions : ndarray of shape (channels, 3), optional
        For electrodes that their names do not place.
    graph_start : {"positions", "correlation", "random"}
        Where the channel graph starts. Correlation is measured by :meth:`initialise`.
    channel_graph, slice_graph : bool
        Whether each graph is present.
    dense : bool
        Use the authors' dense temporal convolution instead of the paper's depthwise one.
    width : int
    drop_prob : float
    fused : bool, optional
        Always, or never, use the fast forms. By default only a decoder does, on a CPU.
    """

    def __init__(
        self,
        n_chans: int = 22,
        n_outputs: int = 4,
        n_times: int = 1000,
        sfreq: float = 250.0,
        *,
        ch_names: Sequence[str] | None = None,
        positions: np.ndarray | None = None,
        graph_start: str = "positions",
        channel_graph: bool = True,
        slice_graph: bool = True,
        dense: bool = False,
        width: int = 64,
        drop_prob: float = 0.5,
        fused: bool | None = None,
    ) -> None:
        super().__init__(fused)
        require_choice("graph_start", graph_start, ("positions", "correlation", "random"))
        length, hop, kernel = round(0.5 * sfreq), round(0.4 * sfreq), odd_length(0.25, sfreq)
        require_samples("ST-GF", n_times, length, sfreq)
        n_slices, groups = (n_times - length) // hop + 1, 1 if dense else width
        start = torch.randn(n_chans, n_chans) if channel_graph else None
        if channel_graph and graph_start == "positions":
            start = _start_from_positions(n_chans, ch_names, positions)
        self.from_correlation = channel_graph and graph_start == "correlation"

        self.input_shapes = ((n_chans, n_times),)
        self.slices = Slices(length, hop)
        self.channel_graph = ChannelGraph(n_chans, start)
        self.spatial = nn.Conv1d(n_chans, width, 1, bias=False)
        self.spatial_norm = nn.BatchNorm1d(width)
        self.temporal = nn.Conv1d(width, width, kernel, 1, kernel // 2, groups=groups, bias=False)
        self.temporal_norm = nn.BatchNorm1d(width)
        self.activation = nn.GELU()
        self.slice_graph = SliceGraph(n_slices, slice_graph)
        self.pool = nn.AvgPool1d(length)
        self.dropout = Dropout(drop_prob)
        self.flatten = nn.Flatten()
        self.final_layer = nn.Linear(width * n_slices, n_outputs)

        for layer in self.modules():
            if isinstance(layer, nn.Conv1d | nn.Linear):
                nn.init.xavier_uniform_(layer.weight)
        nn.init.zeros_(self.final_layer.bias)

    def forward(self, x: Tensor) -> Tensor:  # (batch, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.channel_graph(self.slices(x))  # (batch, channels, slices × samples)
        x = self.spatial_norm(self.spatial(x))  # (batch, 64, slices × samples)
        x = self.activation(self.temporal_norm(self.temporal(x)))
        x = self.pool(self.slice_graph(x))  # (batch, 64, slices)
        return self.final_layer(self.flatten(self.dropout(x)))

    @torch.no_grad()
    def initialise(self, x: Tensor) -> None:
        """Start the channel graph from the training trials' correlation, if that was chosen."""
        if self.from_correlation and x.shape[1] > 1:
            graph = self.channel_graph
            correlation = torch.corrcoef(x.transpose(0, 1).flatten(1)).nan_to_num()
            graph.get_parameter("edges").copy_(correlation[tuple(graph.get_buffer("pairs"))])


def _start_from_positions(
    n_chans: int, ch_names: Sequence[str] | None, positions: np.ndarray | None
) -> Tensor:
    if ch_names is None and positions is None:
        ch_names = {22: CHANNELS_2A, 3: ("C3", "Cz", "C4")}.get(n_chans)
    if positions is None:
        positions = locate(ch_names) if ch_names else np.full((n_chans, 3), np.nan)
    if len(positions) != n_chans:
        raise ValueError(f"n_chans is {n_chans}, but {len(positions)} channels were described.")
    if ch_names is not None and (lost := np.isnan(positions).any(axis=1)).any():
        warnings.warn(
            f"ST-GF knows no position for {listing(np.array(ch_names)[lost])}, so they start "
            "without neighbours. Set a montage, or use graph_start='correlation'.",
            stacklevel=3,
        )
    # Not zero, since an edge at zero gets no gradient and could never appear.
    return torch.where(torch.tensor(neighbours(positions)), 1.0, 0.1)


_2A = Recipe(
    "stgf",
    network=STGF,
    preprocessing=(BandPass(0.5, 40, order=5, causal=True),),
    augmentation=Augmentation(copies=5, cutmix=0.5),
    training=Training(optimiser="adamw", lr=2**-12, weight_decay=0.01, drop_last=True, epochs=2000),
    profiles=short_profiles(lr=1.2e-2, epochs=20, batch_size=16, pooled=STEADY | {"epochs": 12}),
)

RECIPES = (_2A, _2A.preset("dense", dense=True))
