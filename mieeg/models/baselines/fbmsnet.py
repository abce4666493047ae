"""FBMSNet: Liu et al., IEEE TBME 70, 2023."""

from torch import Tensor, nn

from mieeg.models.baselines.fbcnet import log_variance
from mieeg.models.baselines.toolbox import TOOLBOX_TRAINING
from mieeg.models.blocks import (
    max_norm,
    mixed_convolution,
    odd_length,
    require_samples,
)
from mieeg.models.network import Network
from mieeg.preprocessing import ChebyshevBank
from mieeg.recipe import Recipe, short_profiles
from mieeg.training import CentreLoss


class FBMSNet(Network):
    """(batch, bands, channels, times) to logits: FBCNet after temporal filters of four lengths."""

    def __init__(
        self,
        n_chans: int = 22,
        n_outputs: int = 4,
        n_times: int = 1000,
        sfreq: float = 250.0,
        *,
        n_bands: int = 9,
        fused: bool | None = None,
    ) -> None:
        super().__init__(fused)
        require_samples("FBMSNet", n_times, 2, sfreq)
        lengths = [odd_length(seconds, sfreq) for seconds in (0.06, 0.125, 0.25, 0.5)]
        maps, windows = 9 * min(n_bands, len(lengths)), max(round(n_times / sfreq), 1)
        self.input_shapes = ((n_bands, n_chans, n_times),)
        self.mixed = mixed_convolution(n_bands, lengths, maps=9)
        self.variance = log_variance(maps, n_chans, 8, windows)
        self.flatten = nn.Flatten()
        self.final_layer = max_norm(nn.Linear(maps * 8 * windows, n_outputs), 0.5)

    def forward(self, x: Tensor) -> Tensor:  # (batch, bands, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.mixed(x)  # (batch, 36, channels, times)
        x = self.variance(x)  # (batch, 36 × 8, 1, seconds)
        return self.final_layer(self.flatten(x))


RECIPES = (
    Recipe(
        "fbmsnet",
        network=FBMSNet,
        preprocessing=(ChebyshevBank(),),
        loss=CentreLoss(centre_weight=0.0005, centre_rate=0.1),
        training=TOOLBOX_TRAINING,
        profiles=short_profiles(
            lr=2e-3, epochs=20, pooled={"sfreq": 100.0, "batch_size": 64, "lr": 0.01}
        ),
    ),
)
