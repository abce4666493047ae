"""IFNet: Wang, Yao and Wang, IEEE TNSRE 31, 2023, doi:10.1109/TNSRE.2023.3257319."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from mieeg._helpers.checks import require_choice
from mieeg.models.blocks import (
    Dropout,
    Pool,
    Stages,
    max_norm,
    odd_length,
    require_samples,
)
from mieeg.models.network import Network
from mieeg.preprocessing import ButterworthBank, Scale
from mieeg.recipe import DECAY, STEADY, Recipe, short_profiles
from mieeg.training import Augmentation, Training, TwoStage

OPERATORS = ("sum", "concatenation", "product", "projection", "attention")


def band_features(n_chans: int, width: int, length: int) -> Stages:
    """One band: (batch, channels, times) to (batch, width, times)."""
    return Stages(
        spatial=nn.Conv1d(n_chans, width, 1, bias=False),
        spatial_norm=nn.BatchNorm1d(width),
        temporal=nn.Conv1d(width, width, length, padding=length // 2, groups=width, bias=False),
        temporal_norm=nn.BatchNorm1d(width),
    )


class PerBand(nn.ModuleList):
    """Give each band of (batch, bands, channels, times) to its own block."""

    def forward(self, x: Tensor) -> list[Tensor]:
        return [block(x[:, band]) for band, block in enumerate(self)]


class Interaction(nn.Module):
    """Merge the bands' maps, each (batch, width, times), with one of five operators."""

    def __init__(self, operator: str, n_bands: int, width: int) -> None:
        super().__init__()
        require_choice("interaction", operator, OPERATORS)
        self.operator = operator
        if operator == "projection":
            self.projections = nn.ModuleList(nn.Conv1d(width, width, 1) for _ in range(n_bands))
        if operator == "attention":
            hidden = max(width // 4, 1)
            self.scores = nn.Sequential(
                nn.Linear(width, hidden), nn.ReLU(), nn.Linear(hidden, n_bands * width)
            )

    def forward(self, bands: list[Tensor]) -> Tensor:
        if self.operator == "concatenation":
            return torch.cat(bands, dim=1)
        if self.operator == "product":
            return math.prod(bands[1:], start=bands[0])
        if self.operator == "projection":
            bands = [project(band) for project, band in zip(self.projections, bands, strict=True)]
        if self.operator == "attention":
            scores = self.scores(sum(band.mean(dim=-1) for band in bands))
            weights = scores.unflatten(1, (len(bands), -1)).softmax(dim=1)
            bands = [band * weights[:, index, :, None] for index, band in enumerate(bands)]
        return sum(bands[1:], start=bands[0])


class IFNet(Network):
    """Interactive frequency network: (batch, bands, channels, times) to logits.

    Parameters
    ----------
    n_chans, n_outputs, n_times : int
    sfreq : float
        In hertz. Kernels and pools keep their duration at any rate.
    n_bands : int
        From low to high.
    width : int
        Spatial filters per band.
    kernels : sequence of float, optional
        Each band's temporal kernel in seconds. By default 0.25 for the lower half of the bands
        and 0.125 for the others.
    interaction : {"sum", "concatenation", "product", "projection", "attention"}
    version : {1, 2}
        Version 2 pools log power, and caps the classifier's weights.
    drop_prob : float
    fused : bool, optional
        Always, or never, use the fast forms. By default only a decoder does, on a CPU.
    """

    def __init__(
        self,
        n_chans: int = 22,
        n_outputs: int = 4,
        n_times: int = 750,
        sfreq: float = 250.0,
        *,
        n_bands: int = 2,
        width: int = 64,
        kernels: Sequence[float] | None = None,
        interaction: str = "sum",
        version: int = 1,
        drop_prob: float = 0.5,
        fused: bool | None = None,
    ) -> None:
        super().__init__(fused)
        require_choice("version", version, (1, 2))
        pool = round(0.5 * sfreq)
        require_samples("IFNet", n_times, pool, sfreq)
        kernels = kernels or [0.25 if i < max(n_bands // 2, 1) else 0.125 for i in range(n_bands)]
        if len(kernels) != n_bands:
            raise ValueError(f"{n_bands} bands need {n_bands} kernels, not {len(kernels)}.")
        maps = width * n_bands if interaction == "concatenation" else width

        self.input_shapes = ((n_bands, n_chans, n_times),)
        self.bands = PerBand(band_features(n_chans, width, odd_length(k, sfreq)) for k in kernels)
        self.interaction = Interaction(interaction, n_bands, width)
        self.activation = nn.GELU()
        self.pool = nn.AvgPool1d(pool) if version == 1 else Pool(pool, "power", log=1e4)
        self.dropout = Dropout(drop_prob)
        self.flatten = nn.Flatten()
        classifier = nn.Linear(maps * (n_times // pool), n_outputs)
        self.final_layer = max_norm(classifier, 0.5 if version == 2 else None)

        for layer in self.modules():
            if isinstance(layer, nn.Conv1d | nn.Linear):
                nn.init.normal_(layer.weight, std=0.01)
                if layer.bias is not None:
                    nn.init.zeros_(layer.bias)

    def forward(self, x: Tensor) -> Tensor:  # (batch, bands, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        bands = self.bands(x)  # for each band, (batch, 64, times)
        x = self.activation(self.interaction(bands))  # (batch, 64, times)
        x = self.pool(x)  # (batch, 64, half seconds)
        return self.final_layer(self.flatten(self.dropout(x)))


_V1 = Recipe(
    "ifnet",
    network=IFNet,
    window=(0.5, 3.5),
    margin=0.5,
    preprocessing=(Scale(5.0), ButterworthBank(((4, 16), (16, 40)))),
    augmentation=Augmentation(copies=5, crop=True, erase=0.5),
    training=Training(
        optimiser="adamw",
        lr=2**-12,
        weight_decay=0.01,
        decay_vectors=False,
        drop_last=True,
        epochs=1000,
        stopping=TwoStage(
            rotate=True,
            monitor="loss",
            min_gain=0.01,
            patience=None,
            second_epochs=500,
            finish="match-best",
        ),
        repeats=10,
    ),
    profiles=short_profiles(
        lr=4e-3, epochs=16, batch_size=16, pooled=STEADY | DECAY | {"lr": 0.01}
    ),
)
V2 = _V1.replace(name="ifnet-v2", version=2, cutmix=0.5)

RECIPES = (
    _V1,
    _V1.preset("openbmi", lr=2**-13),
    V2,
    V2.preset("openbmi", lr=2**-13),
)
