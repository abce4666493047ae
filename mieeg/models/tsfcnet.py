"""TSFCNet: Zhi et al., IEEE TNSRE 31, 2023, doi:10.1109/TNSRE.2023.3323325."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from mieeg._helpers.checks import require_choice
from mieeg.models.blocks import (
    Branches,
    Dropout,
    Pool,
    Residual,
    Stages,
    max_norm,
    mixed_convolution,
    odd_length,
    require_samples,
)
from mieeg.models.network import Network
from mieeg.preprocessing import ChebyshevBank
from mieeg.recipe import CROPS, STEADY, Recipe, short_profiles
from mieeg.training import CentreLoss, CrossEntropy, Training, TwoStage

BRANCHES = ("spatial", "time_frequency", "frequency")
LONG_KERNELS = (0.06, 0.125, 0.25, 0.5)
#: The paper's ablations, as overrides.
ABLATIONS: dict[str, dict[str, Any]] = {
    "Model 1": {"mixed": False, "loss": CrossEntropy()},
    "Model 2": {"residual": False, "loss": CrossEntropy()},
    "Model 3": {"loss": CrossEntropy()},
    "Model 4": {"branches": ("time_frequency", "frequency")},
    "Model 5": {"branches": ("spatial", "time_frequency")},
    "Model 6": {"branches": ("spatial", "frequency")},
}


class SwapAxes(nn.Module):
    """(batch, bands, channels, times) to (batch, channels, bands, times)."""

    def forward(self, x: Tensor) -> Tensor:
        return x.transpose(1, 2)


class RowMean(nn.Module):
    """(batch, maps, rows, windows) to (batch, maps × windows)."""

    def forward(self, x: Tensor) -> Tensor:
        return x.mean(dim=2).flatten(1)


def branch(convolution: nn.Conv2d, swap: bool, windows: int) -> Stages:
    """A convolution, and the variance of each of its maps in consecutive windows."""
    return Stages(
        swap=SwapAxes() if swap else None,
        convolution=convolution,
        norm=nn.BatchNorm2d(convolution.out_channels),
        activation=nn.ELU(),
        pool=Pool(statistic="variance", count=windows),
        mean=RowMean(),
    )


def domains(n_bands: int, n_chans: int, width: int, length: int) -> dict[str, Stages]:
    """The three views of (batch, bands, channels, times)."""
    patch = nn.Conv2d(n_chans, width, (min(2, n_bands), length), stride=(1, 2))
    return {
        "spatial": branch(nn.Conv2d(n_bands, width, (n_chans, 1)), swap=False, windows=10),
        "time_frequency": branch(patch, swap=True, windows=1),
        "frequency": branch(nn.Conv2d(n_chans, width, (n_bands, 1)), swap=True, windows=10),
    }


class TSFCNet(Network):
    """Temporal, spatial and frequency network: (batch, bands, channels, times) to logits.

    Parameters
    ----------
    n_chans, n_outputs, n_times : int
    sfreq : float
        In hertz. Kernels keep their duration at any rate.
    n_bands : int
    width : int
        Maps in each branch.
    kernels : sequence of float
        In seconds: the mixed convolution has one group of bands for each.
    mixed, residual : bool
        Whether the mixed convolution, and the path around it, are present.
    branches : sequence of str
        Any of ``"spatial"``, ``"time_frequency"`` and ``"frequency"``.
    embedding : int, optional
        Squeeze the features through this many linear units, to plot them.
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
        n_bands: int = 9,
        width: int = 36,
        kernels: Sequence[float] = (0.012, 0.02),
        mixed: bool = True,
        residual: bool = True,
        branches: Sequence[str] = BRANCHES,
        embedding: int | None = None,
        drop_prob: float = 0.0,
        fused: bool | None = None,
    ) -> None:
        super().__init__(fused)
        for name in branches or [""]:
            require_choice("branch", name, BRANCHES)
        length = 2 * max(round(0.032 * sfreq), 1)
        require_samples("TSFCNet", n_times, max(20, length + 2), sfreq)
        temporal = mixed_convolution(n_bands, [odd_length(k, sfreq) for k in kernels])
        kept = {k: v for k, v in domains(n_bands, n_chans, width, length).items() if k in branches}
        n_features = sum(width * (1 if name == "time_frequency" else 10) for name in kept)

        self.input_shapes = ((n_bands, n_chans, n_times),)
        self.mixed = (Residual(temporal) if residual else temporal) if mixed else nn.Identity()
        self.branches = Branches(kept)
        self.dropout = Dropout(drop_prob)
        self.embedding = nn.Linear(n_features, embedding) if embedding else nn.Identity()
        self.final_layer = max_norm(nn.Linear(embedding or n_features, n_outputs), 0.5)

    def forward(self, x: Tensor) -> Tensor:  # (batch, bands, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.mixed(x)  # the same shape
        x = self.branches(x)  # (batch, 360 spatial + 36 time-frequency + 360 frequency)
        return self.final_layer(self.embedding(self.dropout(x)))


_2A = Recipe(
    "tsfcnet",
    network=TSFCNet,
    preprocessing=(ChebyshevBank(),),
    loss=CentreLoss(centre_weight=0.001, centre_rate=0.01),
    training=Training(epochs=1500, stopping=TwoStage(validation=0.1, patience=300)),
    profiles=short_profiles(lr=4e-3, epochs=36, pooled=STEADY | CROPS | {"lr": 0.02, "epochs": 24}),
)

RECIPES = (
    _2A,
    _2A.preset("2b", width=9, kernels=LONG_KERNELS, drop_prob=0.4, batch_size=16),
    _2A.preset("openbmi", width=9, kernels=LONG_KERNELS),
    _2A.preset("10-fold", drop_prob=0.5),
)
