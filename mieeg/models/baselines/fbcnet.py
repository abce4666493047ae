"""FBCNet: Mane et al., arXiv:2104.01233, 2021."""

from torch import Tensor, nn

from mieeg.models.baselines.toolbox import TOOLBOX_TRAINING
from mieeg.models.blocks import Pool, Stages, max_norm, require_samples
from mieeg.models.network import Network
from mieeg.preprocessing import ChebyshevBank
from mieeg.recipe import CROPS, Recipe, short_profiles


def log_variance(n_maps: int, n_chans: int, depth: int, windows: int) -> Stages:
    """``depth`` spatial filters for each map, swish, and log variance in consecutive windows."""
    return Stages(
        spatial=max_norm(nn.Conv2d(n_maps, n_maps * depth, (n_chans, 1), groups=n_maps), 2.0),
        norm=nn.BatchNorm2d(n_maps * depth),
        activation=nn.SiLU(),
        pool=Pool(statistic="variance", count=windows, log=1e6),
    )


class FBCNet(Network):
    """(batch, bands, channels, times) to logits, with one variance window per second."""

    def __init__(
        self,
        n_chans: int = 22,
        n_outputs: int = 4,
        n_times: int = 1000,
        sfreq: float = 250.0,
        *,
        n_bands: int = 9,
        depth: int = 32,
        fused: bool | None = None,
    ) -> None:
        super().__init__(fused)
        require_samples("FBCNet", n_times, 2, sfreq)
        windows = max(round(n_times / sfreq), 1)
        self.input_shapes = ((n_bands, n_chans, n_times),)
        self.spatial, self.norm, self.activation, self.pool = log_variance(
            n_bands, n_chans, depth, windows
        )
        self.flatten = nn.Flatten()
        self.final_layer = max_norm(nn.Linear(n_bands * depth * windows, n_outputs), 0.5)

    def forward(self, x: Tensor) -> Tensor:  # (batch, bands, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.activation(self.norm(self.spatial(x)))  # (batch, bands × 32, 1, times)
        x = self.pool(x)  # (batch, bands × 32, 1, seconds)
        return self.final_layer(self.flatten(x))


RECIPES = (
    Recipe(
        "fbcnet",
        network=FBCNet,
        preprocessing=(ChebyshevBank(),),
        training=TOOLBOX_TRAINING,
        profiles=short_profiles(lr=2e-3, epochs=30, pooled=CROPS | {"sfreq": 100.0}),
    ),
)
