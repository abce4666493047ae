"""EEGNet: Lawhern et al., Journal of Neural Engineering 15, 2018."""

from torch import Tensor, nn

from mieeg.models.baselines.toolbox import TOOLBOX_TRAINING
from mieeg.models.blocks import (
    Dropout,
    OneMap,
    require_samples,
    separable,
    temporal_spatial,
)
from mieeg.models.network import Network
from mieeg.preprocessing import BandPass
from mieeg.recipe import CROPS, DECAY, STEADY, Recipe, short_profiles
from mieeg.training import Training


class EEGNet(Network):
    """(batch, channels, times) to logits. The defaults are the FBCNet toolbox's EEGNet-8,2.

    Parameters
    ----------
    filters, depth : int
        Temporal filters, and spatial filters for each of them.
    kernels : tuple of int
        Samples at 250 Hz in the first block's kernel, and in the separable blocks'.
    pools : tuple of int
    blocks : int
        Separable blocks. However many there are, time is pooled by the same factor in all.
    limit : float or None
        Cap on the length of each spatial filter.
    """

    def __init__(
        self,
        n_chans: int = 22,
        n_outputs: int = 4,
        n_times: int = 1000,
        sfreq: float = 250.0,
        *,
        filters: int = 8,
        depth: int = 2,
        kernels: tuple[int, int] = (125, 22),
        pools: tuple[int, int] = (4, 8),
        blocks: int = 1,
        limit: float | None = 1.0,
        drop_prob: float = 0.5,
        fused: bool | None = None,
    ) -> None:
        super().__init__(fused)
        require_samples("EEGNet", n_times, pools[0] * pools[1], sfreq)
        first, second = (max(round(kernel * sfreq / 250), 1) for kernel in kernels)
        first_pool = pools[0] if blocks else pools[0] * pools[1]
        later_pools = [pools[1] if block == blocks - 1 else 1 for block in range(blocks)]
        maps, steps = filters * depth, n_times // first_pool
        for pool in later_pools:
            steps = (steps + 1 - second % 2) // pool

        self.input_shapes = ((n_chans, n_times),)
        self.image = OneMap()
        self.filters = temporal_spatial(n_chans, filters, depth, first, first_pool, limit)
        self.dropout = Dropout(drop_prob)
        self.separable = nn.Sequential(
            *(separable(maps, second, p, drop_prob) for p in later_pools)
        )
        self.flatten = nn.Flatten()
        self.final_layer = nn.Linear(maps * steps, n_outputs)

    def forward(self, x: Tensor) -> Tensor:  # (batch, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.image(x)  # (batch, 1, channels, times)
        x = self.dropout(self.filters(x))  # (batch, 16, 1, times / 4)
        x = self.separable(x)  # (batch, 16, 1, times / 32)
        return self.final_layer(self.flatten(x))


_TOOLBOX = Recipe(
    "eegnet",
    network=EEGNet,
    preprocessing=(BandPass(4, 40),),
    training=TOOLBOX_TRAINING,
    profiles=short_profiles(
        lr=1e-2,
        epochs=60,
        optimiser="adamw",
        weight_decay=0.5,
        pooled=STEADY | DECAY | CROPS | {"lr": 0.004},
    ),
)

# Wang et al., IEEE MeMeA 2020, on PhysioNet: unfiltered, with kernels of 128 and 16 samples.
_WANG = _TOOLBOX.preset(
    "wang",
    window=(0.0, 3.0),
    sfreq=160.0,
    preprocessing=(),
    kernels=(200, 25),
    pools=(8, 8),
    drop_prob=0.2,
    training=Training(lr=1e-2, batch_size=16, epochs=100, drops=(20, 50)),
)

RECIPES = (_TOOLBOX, _TOOLBOX.preset("ifnet", kernels=(63, 15), pools=(8, 16), limit=None), _WANG)
