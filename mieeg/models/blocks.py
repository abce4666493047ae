"""Layers that several networks share."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from mieeg._compat.names import forwarding

__getattr__ = forwarding(__name__)


def odd_length(seconds: float, sfreq: float) -> int:
    """Return the odd number of samples nearest to a duration."""
    return int(seconds * sfreq / 2) * 2 + 1


def require_samples(network: str, n_times: int, minimum: int, sfreq: float) -> None:
    """Refuse a window that a network's kernels and pools do not fit in."""
    if n_times < minimum:
        raise ValueError(
            f"{network} needs a window of at least {minimum} samples ({minimum / sfreq:.3g} s at "
            f"{sfreq:g} Hz), not {n_times}."
        )


class Stages(nn.Sequential):
    """``nn.Sequential`` with named layers. Those that are None are left out.

    ``shortcut`` and ``passes_gradient`` are accepted from older programs, and have no effect.
    """

    def __init__(
        self, shortcut: Any = None, passes_gradient: bool = True, **stages: nn.Module | None
    ) -> None:
        present = OrderedDict((name, stage) for name, stage in stages.items() if stage is not None)
        super().__init__(present)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Stages(None, True, **dict(list(self.named_children())[index]))
        return super().__getitem__(index)


class TimeConv(nn.Conv2d):
    """Convolution along time of (batch, maps, rows, times), by default keeping its length."""

    def __init__(
        self,
        inputs: int,
        maps: int,
        length: int,
        padding: int | tuple[int, int] | None = None,
        bias: bool = False,
        groups: int = 1,
        dilation: int = 1,
    ) -> None:
        super().__init__(inputs, maps, (1, length), 1, 0, (1, dilation), groups, bias)
        reach = dilation * (length - 1)
        padding = (reach // 2, reach - reach // 2) if padding is None else padding
        self.time_padding = (padding, padding) if isinstance(padding, int) else padding

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(functional.pad(x, self.time_padding))


def max_norm(layer: Any, limit: float | None) -> Any:
    """Cap the length of each unit's weights. The training loop enforces it after each step."""
    layer.max_norm = limit
    return layer


class Pool(nn.Module):
    """The mean, power or variance of consecutive windows of the last axis.

    Give the windows' ``length`` or their ``count``. Samples left over are dropped. With ``log``,
    the result is clipped to between ``1 / log`` and ``log``, and its logarithm returned.
    """

    def __init__(
        self, length: int = 0, statistic: str = "mean", count: int = 1, log: float | None = None
    ) -> None:
        super().__init__()
        self.length, self.statistic, self.count, self.log = length, statistic, count, log

    def window(self, n_times: int) -> int:
        """Return the length of one window."""
        return self.length or n_times // self.count

    def forward(self, x: Tensor) -> Tensor:
        length = self.window(x.shape[-1])
        windows = x[..., : x.shape[-1] // length * length].unflatten(-1, (-1, length))
        if self.statistic == "variance":
            return self.finish(windows.var(dim=-1))
        return self.finish((windows.square() if self.statistic == "power" else windows).mean(-1))

    def finish(self, pooled: Tensor) -> Tensor:
        """Apply what follows the statistic."""
        pooled = pooled if self.length else pooled[..., : self.count]
        return pooled.clamp(1 / self.log, self.log).log() if self.log else pooled


class Dropout(nn.Dropout):
    """Dropout that spends 16 random bits on each element. On a CPU, drawing is its main cost."""

    def forward(self, x: Tensor) -> Tensor:
        if not (self.training and x.is_cpu and 0 < self.p < 1):
            return super().forward(x)
        words = torch.empty(x.numel() // 4 + 1, dtype=torch.int64).random_(-(2**63), None)
        draws = words.view(torch.int16)[: x.numel()].view(x.shape).to(x.dtype)
        return x * draws.ge_(self.p * 2**16 - 2**15).div_(1 - self.p)


class OneMap(nn.Module):
    """(batch, channels, times) to (batch, 1, channels, times)."""

    def forward(self, x: Tensor) -> Tensor:
        return x[:, None]


def temporal_spatial(
    n_chans: int, filters: int, depth: int, length: int, pool: int, limit: float | None = 1.0
) -> Stages:
    """EEGNet's first block: (batch, 1, channels, times) to (batch, maps, 1, times / pool)."""
    maps = filters * depth
    return Stages(
        temporal=TimeConv(1, filters, length),
        temporal_norm=nn.BatchNorm2d(filters),
        spatial=max_norm(nn.Conv2d(filters, maps, (n_chans, 1), groups=filters, bias=False), limit),
        spatial_norm=nn.BatchNorm2d(maps),
        activation=nn.ELU(),
        pool=nn.AvgPool2d((1, pool)),
    )


def separable(maps: int, length: int, pool: int, drop_prob: float) -> Stages:
    """EEGNet's second block. An even ``length`` adds one sample before pooling."""
    return Stages(
        depthwise=TimeConv(maps, maps, length, padding=length // 2, groups=maps),
        pointwise=TimeConv(maps, maps, 1),
        norm=nn.BatchNorm2d(maps),
        activation=nn.ELU(),
        pool=nn.AvgPool2d((1, pool)),
        dropout=Dropout(drop_prob),
    )


class BandGroups(nn.ModuleList):
    """Split the bands into consecutive groups, and give each a kernel of its own length."""

    def __init__(self, n_bands: int, lengths: Sequence[int], maps: int | None = None) -> None:
        sizes = [
            len(group) for group in torch.arange(n_bands, device="cpu").tensor_split(len(lengths))
        ]
        pairs = zip(sizes, lengths, strict=True)
        super().__init__(TimeConv(size, maps or size, length) for size, length in pairs if size)

    def forward(self, x: Tensor) -> Tensor:
        groups = x.split([layer.in_channels for layer in self], dim=1)
        return torch.cat([layer(group) for layer, group in zip(self, groups, strict=True)], dim=1)


def mixed_convolution(n_bands: int, lengths: Sequence[int], maps: int | None = None) -> Stages:
    """:class:`BandGroups` and a batch norm. Each group gives ``maps`` maps, or one per band."""
    groups = BandGroups(n_bands, lengths, maps)
    norm = nn.BatchNorm2d(sum(layer.out_channels for layer in groups))  # type: ignore[misc]
    return Stages(convolution=groups, norm=norm)


class Residual(nn.Module):
    """Add a block's input to its output."""

    def __init__(self, block: nn.Module) -> None:
        super().__init__()
        self.block = block

    def forward(self, x: Tensor) -> Tensor:
        return x + self.block(x)


class Branches(nn.ModuleDict):
    """Give several blocks the same input, and concatenate their outputs along the maps."""

    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([branch(x) for branch in self.values()], dim=1)
