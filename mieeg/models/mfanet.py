"""M-FANet: Qin et al., IEEE TNSRE 32, 2024, doi:10.1109/TNSRE.2024.3351863."""

from torch import Tensor, nn

from mieeg.models.blocks import (
    Dropout,
    Stages,
    odd_length,
    require_samples,
    separable,
    temporal_spatial,
)
from mieeg.models.network import Network
from mieeg.preprocessing import BandPass, ButterworthBank, ChebyshevBank
from mieeg.recipe import CROPS, DECAY, STEADY, Recipe, short_profiles
from mieeg.training import RDrop, Training, TwoStage


class BandMean(nn.Module):
    """What stands in for band attention when it is removed: every band counts the same."""

    def forward(self, x: Tensor) -> Tensor:
        return x.mean(dim=1, keepdim=True)


def input_attention(n_bands: int, bands: bool, neighbours: int) -> Stages:
    """(batch, bands, channels, times) to (batch, 1, channels, times)."""
    mix = nn.Conv2d(n_bands, 1, 1) if bands else None
    local = nn.Conv2d(1, 1, (neighbours, 1), padding=(neighbours // 2, 0)) if neighbours else None
    # All the signal must pass through these few weights, so they start by letting it through.
    if mix is not None:
        nn.init.constant_(mix.weight, n_bands**-0.5)
    if local is not None:
        nn.init.dirac_(local.weight)
    return Stages(
        band_attention=mix,
        band_mean=None if bands else BandMean(),
        local_attention=local,
        norm=nn.BatchNorm2d(1),
    )


class MapAttention(nn.Module):
    """Squeeze and excitation: scale each map by a gate computed from all the maps' means."""

    def __init__(self, maps: int, reduction: int = 16) -> None:
        super().__init__()
        hidden = max(maps // reduction, 1)
        self.gate = nn.Sequential(
            nn.Linear(maps, hidden, bias=False),
            nn.ReLU(),
            nn.Linear(hidden, maps, bias=False),
            nn.Sigmoid(),
        )

    def forward(self, x: Tensor) -> Tensor:
        return x * self.gate(x.mean(dim=(2, 3)))[:, :, None, None]


class MFANet(Network):
    """Multi-feature attention network: (batch, bands, channels, times) to logits.

    Parameters
    ----------
    n_chans, n_outputs, n_times : int
    sfreq : float
        In hertz. Kernels keep their duration at any rate.
    n_bands : int
    depth : int
        The paper's D: spatial filters for each of the eight temporal ones.
    band_attention, local_attention, map_attention : bool
        Whether each attention module is present.
    neighbours : int, optional
        The odd number of channels that local attention spans: 7, or 3 below seven channels.
    kernel : float
        The temporal kernel in seconds.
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
        depth: int = 2,
        band_attention: bool = True,
        local_attention: bool = True,
        map_attention: bool = True,
        neighbours: int | None = None,
        kernel: float = 0.5,
        drop_prob: float = 0.5,
        fused: bool | None = None,
    ) -> None:
        super().__init__(fused)
        require_samples("M-FANet", n_times, 32, sfreq)
        neighbours = neighbours or (7 if n_chans >= 7 else 3)
        if neighbours % 2 == 0:
            raise ValueError(f"neighbours must be odd, not {neighbours}.")
        maps, second_kernel = 8 * depth, 2 * max(round(0.044 * sfreq), 1)

        self.input_shapes = ((n_bands, n_chans, n_times),)
        self.attention = input_attention(n_bands, band_attention, neighbours * local_attention)
        self.filters = temporal_spatial(n_chans, 8, depth, odd_length(kernel, sfreq), pool=4)
        self.dropout = Dropout(drop_prob)
        self.map_attention = MapAttention(maps) if map_attention else nn.Identity()
        self.separable = separable(maps, second_kernel, pool=8, drop_prob=drop_prob)
        self.flatten = nn.Flatten()
        self.final_layer = nn.Linear(maps * ((n_times // 4 + 1) // 8), n_outputs)

    def forward(self, x: Tensor) -> Tensor:  # (batch, bands, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.attention(x)  # (batch, 1, channels, times)
        x = self.dropout(self.filters(x))  # (batch, 16, 1, times / 4)
        x = self.map_attention(x)
        x = self.separable(x)  # (batch, 16, 1, times / 32)
        return self.final_layer(self.flatten(x))


_2A = Recipe(
    "mfanet",
    network=MFANet,
    preprocessing=(BandPass(0.5, 40), ChebyshevBank()),
    loss=RDrop(alpha=0.4),
    training=Training(lr=1e-4, batch_size=16, epochs=1500, stopping=TwoStage(patience=400)),
    profiles=short_profiles(
        lr=4e-3,
        epochs=60,
        optimiser="adamw",
        weight_decay=0.5,
        pooled=STEADY | DECAY | CROPS | {"lr": 0.01, "weight_decay": 0.25, "epochs": 40},
    ),
)

RECIPES = (
    _2A,
    _2A.preset("wbcic_mi", depth=4, alpha=5.0),
    _2A.preset("broadband", preprocessing=(ButterworthBank(((0.5, 40),)),), band_attention=False),
)
