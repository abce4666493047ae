"""EEGNeX: Chen et al., arXiv:2207.12369, 2022."""

import math

from torch import Tensor, nn

from mieeg.models.baselines.toolbox import TOOLBOX_TRAINING
from mieeg.models.blocks import (
    Dropout,
    OneMap,
    TimeConv,
    max_norm,
    require_samples,
)
from mieeg.models.network import Network
from mieeg.preprocessing import BandPass
from mieeg.recipe import CROPS, STEADY, Recipe, short_profiles


class EEGNeX(Network):
    """(batch, channels, times) to logits: EEGNeX-8,32. Sizes are in samples."""

    def __init__(
        self,
        n_chans: int = 22,
        n_outputs: int = 4,
        n_times: int = 1000,
        sfreq: float = 250.0,
        *,
        drop_prob: float = 0.5,
        fused: bool | None = None,
    ) -> None:
        super().__init__(fused)
        require_samples("EEGNeX", n_times, 16, sfreq)
        self.input_shapes = ((n_chans, n_times),)
        self.image = OneMap()
        self.first = nn.Sequential(TimeConv(1, 8, 64), nn.BatchNorm2d(8), nn.ELU())
        self.second = nn.Sequential(TimeConv(8, 32, 64), nn.BatchNorm2d(32))
        self.spatial = max_norm(nn.Conv2d(32, 64, (n_chans, 1), groups=32, bias=False), 1.0)
        self.norm = nn.BatchNorm2d(64)
        self.activation = nn.ELU()
        self.pool = nn.AvgPool2d((1, 4))
        self.first_dropout = Dropout(drop_prob)
        self.third = nn.Sequential(TimeConv(64, 32, 16, dilation=2), nn.BatchNorm2d(32))
        self.fourth = nn.Sequential(TimeConv(32, 8, 16, dilation=4), nn.BatchNorm2d(8), nn.ELU())
        self.second_pool = nn.AvgPool2d((1, 4), ceil_mode=True)
        self.second_dropout = Dropout(drop_prob)
        self.flatten = nn.Flatten()
        self.final_layer = max_norm(nn.Linear(8 * math.ceil(n_times // 4 / 4), n_outputs), 0.25)

    def forward(self, x: Tensor) -> Tensor:  # (batch, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.second(self.first(self.image(x)))  # (batch, 32, channels, times)
        x = self.activation(self.norm(self.spatial(x)))  # (batch, 64, 1, times)
        x = self.first_dropout(self.pool(x))  # (batch, 64, 1, times / 4)
        x = self.fourth(self.third(x))  # (batch, 8, 1, times / 4)
        x = self.second_dropout(self.second_pool(x))  # (batch, 8, 1, times / 16)
        return self.final_layer(self.flatten(x))


RECIPES = (
    Recipe(
        "eegnex",
        network=EEGNeX,
        preprocessing=(BandPass(4, 40),),
        training=TOOLBOX_TRAINING,
        profiles=short_profiles(lr=3e-3, epochs=20, pooled=STEADY | CROPS),
    ),
)
