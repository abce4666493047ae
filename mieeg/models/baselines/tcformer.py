"""TCFormer: Altaheri, Karray and Karimi, Scientific Reports 15, 2025."""

import math

import torch
from torch import Tensor, nn

from mieeg.models.baselines.atcnet import MeanOfClassifiers, causal_network
from mieeg.models.blocks import (
    Branches,
    Dropout,
    OneMap,
    Stages,
    TimeConv,
    require_samples,
    temporal_spatial,
)
from mieeg.models.network import Network
from mieeg.preprocessing import Standardise
from mieeg.recipe import Recipe, short_profiles
from mieeg.training import Augmentation, Training


class GroupGate(nn.Module):
    """Scale each of three groups of 16 maps by one plus its own gate."""

    def __init__(self) -> None:
        super().__init__()
        self.gate = nn.Sequential(
            nn.Conv2d(48, 12, 1, groups=3, bias=False),
            nn.ReLU(),
            nn.Conv2d(12, 3, 1, groups=3, bias=False),
            nn.Sigmoid(),
        )

    def forward(self, x: Tensor) -> Tensor:
        return x * (1 + self.gate(x.mean(dim=-1, keepdim=True))).repeat_interleave(16, dim=1)


def rotate(x: Tensor) -> Tensor:
    """Rotary position encoding of (..., tokens, width): turn each pair of features by an angle."""
    tokens, width = (torch.arange(n, device=x.device, dtype=x.dtype) for n in x.shape[-2:])
    angles = tokens[:, None] * 10000 ** (-width[::2] / len(width))
    cos, sin, even, odd = angles.cos(), angles.sin(), x[..., ::2], x[..., 1::2]
    return torch.cat([even * cos - odd * sin, even * sin + odd * cos], dim=-1)


class Encoder(nn.Module):
    """A transformer block over (batch, 48, 1, tokens): four query heads share two of keys."""

    def __init__(self, drop_prob: float, skip_prob: float) -> None:
        super().__init__()
        self.norm, self.dropout = nn.LayerNorm(48), Dropout(drop_prob)
        self.inputs, self.output = nn.Linear(48, 96, bias=False), nn.Linear(48, 48, bias=False)
        widen = nn.LayerNorm(48), nn.Linear(48, 96), nn.GELU()
        self.feed_forward = nn.Sequential(*widen, nn.Linear(96, 48), Dropout(drop_prob))
        self.skip = Dropout(skip_prob)  # of a whole branch, for a whole trial
        for layer in self.inputs, self.output:
            nn.init.xavier_uniform_(layer.weight)

    def forward(self, x: Tensor) -> Tensor:
        x = x[:, :, 0].mT
        heads = self.inputs(self.norm(x)).unflatten(-1, (8, 12)).transpose(1, 2)
        key, value = heads[:, 4:].repeat_interleave(2, dim=1).chunk(2, dim=1)
        weights = (rotate(heads[:, :4]) @ rotate(key).mT / math.sqrt(12)).softmax(dim=-1)
        attended = self.output((self.dropout(weights) @ value).transpose(1, 2).flatten(2))
        x = x + attended * self.skip(torch.ones_like(x[:, :1, :1]))
        x = x + self.feed_forward(x) * self.skip(torch.ones_like(x[:, :1, :1]))
        return x.mT[:, :, None]


class LastToken(nn.Module):
    """(batch, maps, 1, tokens) to (batch, maps)."""

    def forward(self, x: Tensor) -> Tensor:
        return x[:, :, 0, -1]


def _pointwise(inputs: int, maps: int) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, maps, 1, bias=False), nn.BatchNorm2d(maps), nn.SiLU())


class TCFormer(Network):
    """(batch, channels, times) to logits, through ``blocks`` transformer blocks."""

    def __init__(
        self,
        n_chans: int = 22,
        n_outputs: int = 4,
        n_times: int = 1000,
        sfreq: float = 250.0,
        *,
        depth: int = 2,
        blocks: int = 2,
        drop_prob: float = 0.4,
        fused: bool | None = None,
    ) -> None:
        super().__init__(fused)
        require_samples("TCFormer", n_times, 8 * 7 * 2, sfreq)
        scales = {
            f"length{k}": temporal_spatial(n_chans, 32, depth, k, 8, None) for k in (20, 32, 64)
        }
        deepest = 0.25 if drop_prob else 0.0
        encoders = [
            Encoder(drop_prob, deepest * (i / max(blocks - 1, 1)) ** 2) for i in range(blocks)
        ]
        transformer = nn.Sequential(_pointwise(48, 48), *encoders, _pointwise(48, 16))

        self.input_shapes = ((n_chans, n_times),)
        self.image = OneMap()
        self.scales = Branches(scales)
        self.refine = Stages(
            first_dropout=Dropout(drop_prob),
            narrow=nn.Sequential(TimeConv(96 * depth, 48, 1, groups=3), nn.BatchNorm2d(48)),
            second=nn.Sequential(TimeConv(48, 48, 16, groups=3), nn.BatchNorm2d(48), nn.ELU()),
            gate=GroupGate(),
            pool=nn.AvgPool2d((1, 7)),
            second_dropout=Dropout(drop_prob),
        )
        for layer in (*self.scales.modules(), *self.refine.modules()):
            if isinstance(layer, nn.Conv2d):
                nn.init.xavier_uniform_(layer.weight)
        self.both = Branches({"local": nn.Identity(), "transformer": transformer})
        self.causal = causal_network(64, 4, 0.75 * drop_prob)
        self.last = LastToken()
        self.final_layer = MeanOfClassifiers(64, 4, n_outputs, 0.25)

    def forward(self, x: Tensor) -> Tensor:  # (batch, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.scales(self.image(x))  # (batch, 3 kernels × 64, 1, times / 8)
        x = self.refine(x)  # (batch, 48, 1, tokens)
        x = self.both(x)  # (batch, 48 + 16 from the transformer, 1, tokens)
        return self.final_layer(self.last(self.causal(x)))


RECIPES = (
    Recipe(
        "tcformer",
        network=TCFormer,
        preprocessing=(Standardise(),),
        augmentation=Augmentation(recombine=8),
        training=Training(
            lr=9e-4,
            betas=(0.5, 0.999),
            weight_decay=1e-3,
            batch_size=48,
            epochs=1000,
            schedule="cosine",
            warmup=0.02,
            repeats=5,
        ),
        profiles=short_profiles(lr=3e-3, epochs=20, batch_size=16),
    ),
)
