"""Shallow ConvNet: Schirrmeister et al., Human Brain Mapping 38, 2017."""

from torch import Tensor, nn

from mieeg.models.baselines.deepconvnet import temporal_dense
from mieeg.models.baselines.sccnet import Log, Square
from mieeg.models.baselines.toolbox import TOOLBOX_TRAINING
from mieeg.models.blocks import Dropout, OneMap, require_samples
from mieeg.models.network import Network
from mieeg.preprocessing import BandPass, Standardise
from mieeg.recipe import DECAY, STEADY, Recipe, short_profiles


class ShallowConvNet(Network):
    """FBCSP's steps as layers that learn: (batch, channels, times) to logits.

    Parameters
    ----------
    n_chans, n_outputs, n_times : int
    sfreq : float
        In hertz. The kernel and the pool keep their duration at any rate.
    drop_prob : float
    """

    def __init__(
        self,
        n_chans: int = 22,
        n_outputs: int = 4,
        n_times: int = 1000,
        sfreq: float = 250.0,
        *,
        drop_prob: float = 0.5,
    ) -> None:
        super().__init__()
        kernel, pool, stride = (max(round(seconds * sfreq), 1) for seconds in (0.1, 0.3, 0.06))
        require_samples("ShallowConvNet", n_times, kernel + pool - 1, sfreq)
        windows = (n_times - kernel + 1 - pool) // stride + 1

        self.input_shapes = ((n_chans, n_times),)
        self.image = OneMap()
        self.filters = temporal_dense(n_chans, 40, kernel, bias=False)
        self.square = Square()
        self.pool = nn.AvgPool2d((1, pool), (1, stride))
        self.log = Log()
        self.dropout = Dropout(drop_prob)
        self.flatten = nn.Flatten()
        self.final_layer = nn.Linear(40 * windows, n_outputs)

    def forward(self, x: Tensor) -> Tensor:  # (batch, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.filters(self.image(x))  # (batch, 40, 1, times)
        x = self.log(self.pool(self.square(x)))  # (batch, 40, 1, windows)
        return self.final_layer(self.flatten(self.dropout(x)))


RECIPES = (
    Recipe(
        "shallowconvnet",
        network=ShallowConvNet,
        preprocessing=(BandPass(4, 38), Standardise()),
        training=TOOLBOX_TRAINING,
        profiles=short_profiles(
            lr=2e-3, epochs=40, pooled=STEADY | DECAY | {"lr": 0.01, "epochs": 30}
        ),
    ),
)
