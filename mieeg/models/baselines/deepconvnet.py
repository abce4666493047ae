"""Deep ConvNet: Schirrmeister et al., Human Brain Mapping 38, 2017."""

from torch import Tensor, nn

from mieeg.models.baselines.toolbox import TOOLBOX_TRAINING
from mieeg.models.blocks import (
    Dropout,
    OneMap,
    Stages,
    TimeConv,
    max_norm,
    require_samples,
)
from mieeg.models.network import Network
from mieeg.preprocessing import BandPass, Standardise
from mieeg.recipe import CROPS, STEADY, Recipe, short_profiles


def temporal_dense(
    n_chans: int, maps: int, length: int, bias: bool, limit: float | None = None
) -> Stages:
    """Temporal filters, then spatial ones over all of them: to (batch, maps, 1, fewer times)."""
    return Stages(
        temporal=max_norm(TimeConv(1, maps, length, padding=0, bias=True), limit),
        spatial=max_norm(nn.Conv2d(maps, maps, (n_chans, 1), bias=bias), limit),
        norm=nn.BatchNorm2d(maps),
    )


class DeepConvNet(Network):
    """(batch, channels, times) to logits. Sizes are in samples, and it needs at least 441."""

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
        require_samples("DeepConvNet", n_times, 441, sfreq)
        steps = n_times
        for _ in range(4):
            steps = (steps - 9) // 3

        def block(maps: int) -> Stages:
            return Stages(
                dropout=Dropout(drop_prob),
                convolution=max_norm(TimeConv(maps // 2, maps, 10, padding=0), 2.0),
                norm=nn.BatchNorm2d(maps),
                pool=nn.MaxPool2d((1, 3)),  # ELU keeps the order, so pooling can go first
                activation=nn.ELU(),
            )

        self.input_shapes = ((n_chans, n_times),)
        self.image = OneMap()
        self.filters = temporal_dense(n_chans, 25, 10, bias=False, limit=2.0)
        self.pool = nn.MaxPool2d((1, 3))
        self.activation = nn.ELU()
        self.second, self.third, self.fourth = block(50), block(100), block(200)
        self.flatten = nn.Flatten()
        self.final_layer = max_norm(nn.Linear(200 * steps, n_outputs), 0.5)

    def forward(self, x: Tensor) -> Tensor:  # (batch, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.filters(self.image(x))  # (batch, 25, 1, times)
        x = self.activation(self.pool(x))  # (batch, 25, 1, times / 3)
        x = self.second(x)  # (batch, 50, 1, times / 9)
        x = self.third(x)  # (batch, 100, 1, times / 27)
        x = self.fourth(x)  # (batch, 200, 1, times / 81)
        return self.final_layer(self.flatten(x))


RECIPES = (
    Recipe(
        "deepconvnet",
        network=DeepConvNet,
        preprocessing=(BandPass(4, 38), Standardise()),
        training=TOOLBOX_TRAINING,
        profiles=short_profiles(
            lr=2e-3, epochs=60, pooled=STEADY | CROPS | {"sfreq": 160.0, "lr": 0.004, "epochs": 30}
        ),
    ),
)
