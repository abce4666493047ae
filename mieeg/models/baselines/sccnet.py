"""SCCNet: Wei, Koike-Akino and Wang, IEEE NER 2019."""

from torch import Tensor, nn

from mieeg.models.baselines.toolbox import TOOLBOX_TRAINING
from mieeg.models.blocks import (
    Dropout,
    OneMap,
    TimeConv,
    require_samples,
)
from mieeg.models.network import Network
from mieeg.preprocessing import BandPass
from mieeg.recipe import CROPS, DECAY, STEADY, Recipe, short_profiles


class Square(nn.Module):
    """Square every sample."""

    def forward(self, x: Tensor) -> Tensor:
        return x.square()


class Log(nn.Module):
    """Take the logarithm, with a floor."""

    def forward(self, x: Tensor) -> Tensor:
        return x.clamp_min(1e-6).log()


class SCCNet(Network):
    """(batch, channels, times) to logits: spatial components, temporal filters, log power."""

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
        kernel, pool = max(int(0.1 * sfreq), 1), int(0.5 * sfreq)
        require_samples("SCCNet", n_times, pool, sfreq)
        steps = (n_times + 1 - kernel % 2 - pool) // kernel + 1
        self.input_shapes = ((n_chans, n_times),)
        self.image = OneMap()
        self.spatial = nn.Conv2d(1, 22, (n_chans, 1))
        self.spatial_norm = nn.BatchNorm2d(22)
        self.temporal = TimeConv(22, 20, kernel, padding=kernel // 2, bias=True)
        self.temporal_norm = nn.BatchNorm2d(20)
        self.square = Square()
        self.dropout = Dropout(drop_prob)
        self.pool = nn.AvgPool2d((1, pool), (1, kernel))
        self.log = Log()
        self.flatten = nn.Flatten()
        self.final_layer = nn.Linear(20 * steps, n_outputs)

    def forward(self, x: Tensor) -> Tensor:  # (batch, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.spatial_norm(self.spatial(self.image(x)))  # (batch, 22, 1, times)
        x = self.temporal_norm(self.temporal(x))  # (batch, 20, 1, times)
        x = self.log(self.pool(self.dropout(self.square(x))))  # (batch, 20, 1, windows)
        return self.final_layer(self.flatten(x))


RECIPES = (
    Recipe(
        "sccnet",
        network=SCCNet,
        sfreq=125.0,
        preprocessing=(BandPass(0.5, 38),),
        training=TOOLBOX_TRAINING,
        profiles=short_profiles(lr=2e-3, epochs=40, pooled=STEADY | CROPS | {"lr": 0.01}),
    )
    .replace(weight_decay=1e-4)
    .with_profile("pooled", **DECAY),
)
