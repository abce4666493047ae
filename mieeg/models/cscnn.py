"""CS-CNN: Hu et al., IEEE TNSRE 31, 2023, doi:10.1109/TNSRE.2023.3249831.

The paper does not define the network fully, so this is an interpretation; its chapter lists how.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mieeg._helpers.checks import require_choice
from mieeg.models.blocks import Stages
from mieeg.models.network import Network
from mieeg.preprocessing import BandPass, Notch
from mieeg.preprocessing.cross_space import CrossSpace
from mieeg.preprocessing.eyes import RemoveEyes
from mieeg.recipe import Recipe, short_profiles
from mieeg.training import Training

BRANCHES = ("sensor", "source")


def convolution(inputs: int, maps: int, rows: int, times: int) -> nn.Sequential:
    """A convolution that keeps the size of (batch, maps, rows, times), and a batch norm."""
    return nn.Sequential(
        nn.ZeroPad2d((0, 1 - times % 2, 0, 1 - rows % 2))
        if rows * times % 2 == 0
        else nn.Identity(),
        nn.Conv2d(inputs, maps, (rows, times), 1, ((rows - 1) // 2, (times - 1) // 2), bias=False),
        nn.BatchNorm2d(maps),
    )


def three_layers(inputs: int, kernels: Sequence[tuple[int, int]]) -> nn.Sequential:
    """Convolutions to 8, 16 and 32 maps, each followed by ReLU."""
    sizes = zip((inputs, 8, 16), (8, 16, 32), kernels, strict=True)
    return nn.Sequential(*(convolution(i, o, *k).append(nn.ReLU()) for i, o, k in sizes))


class MatchWidth(nn.AdaptiveMaxPool2d):
    """Adaptive max pooling of time. Apple's GPUs have it only for widths that divide evenly."""

    def forward(self, x: Tensor) -> Tensor:
        if x.device.type in ("cpu", "cuda"):
            return super().forward(x)
        n_times, width = x.shape[-1], self.output_size[1]  # type: ignore[index]
        edges = [(i * n_times // width, math.ceil((i + 1) * n_times / width)) for i in range(width)]  # type: ignore[operator,arg-type]
        return torch.stack([x[..., start:stop].max(dim=-1).values for start, stop in edges], dim=-1)


def source_branch(n_times: int, width: int, dipole_pool: Sequence[int] = (75, 13)) -> Stages:
    """(batch, 1, dipoles, times) to (batch, 32, dipoles / the pool's stride, width)."""
    rows, row_stride = dipole_pool
    pool, stride = 2 * (75 * n_times // 1024) + 1, max(round(n_times / width), 1)
    return Stages(
        temporal=three_layers(1, [(1, 5), (1, 10), (1, 15)]),
        time_pool=nn.MaxPool2d((1, pool), (1, stride), (0, pool // 2)),
        match_width=MatchWidth((None, width)),
        spatial=three_layers(32, [(5, 1), (10, 1), (15, 1)]),
        dipole_pool=nn.MaxPool2d((rows, 1), (row_stride, 1), (rows // 2, 0)),
    )


class Fusion(nn.Module):
    """A residual block of two 2 × 2 convolutions over both branches' rows."""

    def __init__(self) -> None:
        super().__init__()
        self.block = nn.Sequential(convolution(32, 32, 2, 2), nn.ReLU(), convolution(32, 32, 2, 2))

    def forward(self, x: Tensor) -> Tensor:
        return functional.relu(x + self.block(x))


class BothSpaces(nn.Module):
    """Run each branch on its own input, and stack their rows."""

    projection: Tensor | None

    def __init__(
        self,
        n_times: int,
        width: int,
        branches: Sequence[str],
        projection: np.ndarray | None,
        dipole_pool: Sequence[int] = (75, 13),
    ) -> None:
        super().__init__()
        self.width = width
        self.sensor = three_layers(1, [(1, 5)] * 3) if "sensor" in branches else None
        self.source = source_branch(n_times, width, dipole_pool) if "source" in branches else None
        matrix = None if projection is None else torch.tensor(projection, dtype=torch.float32)
        self.register_buffer("projection", matrix, persistent=False)

    def forward(self, features: Tensor, signals: Tensor) -> Tensor:
        rows = []
        if self.sensor is not None:
            features = functional.pad(features, (0, self.width - features.shape[1]))
            rows.append(self.sensor(features[:, None, None]))
        if self.source is not None:
            dipoles = signals if self.projection is None else self.projection @ signals
            rows.append(self.source(dipoles[:, None]))
        return torch.cat(rows, dim=2)


class CSCNN(Network):
    """Cross-space network: CSP features (batch, features) and (batch, dipoles, times) to logits.

    Parameters
    ----------
    n_chans, n_outputs, n_times : int
    sfreq : float
        Unused: the paper's kernels are in samples.
    n_features : int, optional
        By default, what one-versus-rest CSP gives for these channels and classes.
    n_dipoles : int
    projection : ndarray of shape (dipoles, channels), optional
        If given, the second input is (batch, channels, times), and is projected here.
    branches : sequence of str
        ``"sensor"``, ``"source"`` or both. One alone skips the fusion block.
    dipole_pool : tuple of int
        The odd length and the stride of the pool over dipoles. The paper's suit some 200 of them.
    fused : bool, optional
        Always, or never, use the fast forms. By default only a decoder does, on a CPU.
    """

    def __init__(
        self,
        n_chans: int = 22,
        n_outputs: int = 4,
        n_times: int = 250,
        sfreq: float = 250.0,
        *,
        n_features: int | None = None,
        n_dipoles: int = 221,
        projection: np.ndarray | None = None,
        branches: Sequence[str] = BRANCHES,
        dipole_pool: Sequence[int] = (75, 13),
        fused: bool | None = None,
    ) -> None:
        super().__init__(fused)
        for name in branches or [""]:
            require_choice("branch", name, BRANCHES)
        n_features = n_features or 2 * min(5, n_chans // 2) * (n_outputs if n_outputs > 2 else 1)
        width = max(40, n_features)
        rows = 1 if "sensor" in branches else 0
        if "source" in branches:
            rows += math.ceil(n_dipoles / dipole_pool[1])

        self.input_shapes = (n_features,), (n_dipoles if projection is None else n_chans, n_times)
        self.spaces = BothSpaces(n_times, width, branches, projection, dipole_pool)
        self.fusion = Fusion() if len(set(branches)) == 2 else nn.Identity()
        self.flatten = nn.Flatten()
        self.dense = nn.Sequential(nn.Linear(32 * rows * width, 128), nn.ReLU())
        self.final_layer = nn.Linear(128, n_outputs)

    def forward(self, features: Tensor, signals: Tensor) -> Tensor:
        """Return logits of shape (batch, classes)."""
        self.check_shapes(features, signals)
        x = self.spaces(features, signals)  # (batch, 32, 1 + dipoles / 13, 40)
        x = self.fusion(x)  # the same shape
        x = self.dense(self.flatten(x))  # (batch, 128)
        return self.final_layer(x)


class NormalisedCSCNN(CSCNN):
    """:class:`CSCNN` with a batch norm after its hidden layer, which adds no weight.

    All that layer's many inputs are positive, so at a short schedule's rate Adam's first steps
    push nearly every hidden unit below zero for every trial, and learning stops.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.dense.insert(1, nn.BatchNorm1d(128, affine=False))


_SHORT = short_profiles(lr=5e-4, epochs=12, windows_per_trial=1, min_batches=12, source_rate=64.0)

# As first released. Its pool takes one maximum over all of a thinned region.
_V1 = Recipe(
    "cscnn",
    network=CSCNN,
    window=(0.5, 2.5),
    margin=0.5,
    preprocessing=(Notch(50), BandPass(0.1, 32), RemoveEyes(), CrossSpace()),
    training=Training(lr=1e-5, batch_size=16, epochs=128, schedule="step"),
    profiles={
        "smoke": {**_SHORT["smoke"], "max_dipoles": 8, "ica_iterations": 2},
        "quick": {**_SHORT["quick"], "max_dipoles": 26},
        "pooled": {**_SHORT["quick"], "max_dipoles": 26, "sfreq": 128.0, "epochs": 6},
        "cpu": {**_SHORT["cpu"], "max_dipoles": 39},
    },
)

RECIPES = (_V1.replace(network=NormalisedCSCNN, scale_pool=True, revision=2), _V1.preset("v1"))
