"""ATCNet: Altaheri, Muhammad and Alsulaiman, IEEE TII 19, 2023."""

import math

import torch
from torch import Tensor, nn

from mieeg.models.blocks import (
    Dropout,
    OneMap,
    Residual,
    TimeConv,
    max_norm,
    require_samples,
    temporal_spatial,
)
from mieeg.models.network import Network
from mieeg.preprocessing import Standardise
from mieeg.recipe import Recipe, short_profiles
from mieeg.training import Training, TwoStage


def causal_network(maps: int, groups: int, drop_prob: float) -> nn.Sequential:
    """Two residual blocks of causal convolutions over (batch, maps, 1, times)."""

    def layer(dilation: int) -> nn.Sequential:
        padding = (3 * dilation, 0)
        convolution = TimeConv(maps, maps, 4, padding, True, groups, dilation)
        return nn.Sequential(convolution, nn.BatchNorm2d(maps), nn.ELU(), Dropout(drop_prob))

    blocks = (Residual(nn.Sequential(layer(dilation), layer(dilation))) for dilation in (1, 2))
    return nn.Sequential(*(nn.Sequential(block, nn.ELU()) for block in blocks))


class AttendedWindow(nn.Module):
    """Attention and a causal network: (batch, 32, 1, tokens) to the last token, (batch, 32)."""

    def __init__(self, drop_prob: float) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(32)
        self.inputs, self.output = nn.Linear(32, 3 * 16), nn.Linear(16, 32)
        self.weight_dropout = Dropout(0.5 if drop_prob else 0)
        self.dropout = Dropout(drop_prob)
        self.causal = causal_network(32, 1, drop_prob)

    def forward(self, x: Tensor) -> Tensor:
        tokens = self.norm(x[:, :, 0].mT)
        query, key, value = self.inputs(tokens).unflatten(-1, (3, 2, 8)).permute(2, 0, 3, 1, 4)
        weights = self.weight_dropout((query @ key.mT / math.sqrt(8)).softmax(dim=-1))
        attended = self.dropout(self.output((weights @ value).transpose(1, 2).flatten(2)))
        return self.causal(x + attended.mT[:, :, None])[:, :, 0, -1]


class SlidingWindows(nn.ModuleList):
    """Give each block a window of the tokens, one token later than the block before."""

    def forward(self, x: Tensor) -> Tensor:
        length = x.shape[-1] - len(self) + 1
        return torch.cat([block(x[..., i : i + length]) for i, block in enumerate(self)], dim=1)


class MeanOfClassifiers(nn.Module):
    """Split the features into groups, classify each by itself, and average the logits."""

    def __init__(self, features: int, groups: int, n_outputs: int, limit: float | None) -> None:
        super().__init__()
        self.groups = groups
        self.classifiers = max_norm(
            nn.Conv1d(features, groups * n_outputs, 1, groups=groups), limit
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.classifiers(x[..., None])[..., 0].unflatten(1, (self.groups, -1)).mean(dim=1)


class ATCNet(Network):
    """(batch, channels, times) to logits. Sizes are in samples, and it needs at least 280."""

    def __init__(
        self,
        n_chans: int = 22,
        n_outputs: int = 4,
        n_times: int = 1000,
        sfreq: float = 250.0,
        *,
        drop_prob: float = 0.3,
        fused: bool | None = None,
    ) -> None:
        super().__init__(fused)
        require_samples("ATCNet", n_times, 8 * 7 * 5, sfreq)
        self.input_shapes = ((n_chans, n_times),)
        self.image = OneMap()
        self.filters = temporal_spatial(n_chans, 16, 2, 64, 8, None)
        self.first_dropout = Dropout(drop_prob)
        self.second = nn.Sequential(
            TimeConv(32, 32, 16), nn.BatchNorm2d(32), nn.ELU(), nn.AvgPool2d((1, 7))
        )
        self.second_dropout = Dropout(drop_prob)
        self.windows = SlidingWindows(AttendedWindow(drop_prob) for _ in range(5))
        self.final_layer = MeanOfClassifiers(5 * 32, 5, n_outputs, None)

    def forward(self, x: Tensor) -> Tensor:  # (batch, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.first_dropout(self.filters(self.image(x)))  # (batch, 32, 1, times / 8)
        x = self.second_dropout(self.second(x))  # (batch, 32, 1, tokens)
        x = self.windows(x)  # (batch, 5 windows × 32)
        return self.final_layer(x)


RECIPES = (
    Recipe(
        "atcnet",
        network=ATCNet,
        preprocessing=(Standardise(),),
        training=Training(
            batch_size=64,
            epochs=500,
            stopping=TwoStage(monitor="loss", patience=None, second_epochs=0),
        ),
        profiles=short_profiles(lr=3e-3, epochs=40, batch_size=32),
    ),
)
