"""EEG Conformer: Song et al., IEEE TNSRE 31, 2023."""

from torch import Tensor, nn

from mieeg.models.baselines.deepconvnet import temporal_dense
from mieeg.models.blocks import (
    Dropout,
    OneMap,
    Residual,
    Stages,
    require_samples,
)
from mieeg.models.network import Network
from mieeg.preprocessing import BandPass, Standardise
from mieeg.recipe import STEADY, Recipe, short_profiles
from mieeg.training import Augmentation, Training


class Tokens(nn.Module):
    """(batch, maps, 1, times) to (batch, times, maps)."""

    def forward(self, x: Tensor) -> Tensor:
        return x[:, :, 0].transpose(1, 2)


class Attention(nn.Module):
    """Ten heads, with scores divided by the root of the whole width as the authors do."""

    def __init__(self, width: int, drop_prob: float) -> None:
        super().__init__()
        self.inputs, self.output = nn.Linear(width, 3 * width), nn.Linear(width, width)
        self.dropout = Dropout(drop_prob)

    def forward(self, x: Tensor) -> Tensor:
        query, key, value = self.inputs(x).unflatten(-1, (3, 10, -1)).permute(2, 0, 3, 1, 4)
        weights = self.dropout((query / x.shape[-1] ** 0.5 @ key.mT).softmax(dim=-1))
        return self.output((weights @ value).transpose(1, 2).flatten(2))


def _encoder(drop_prob: float) -> Stages:
    attend = nn.Sequential(nn.LayerNorm(40), Attention(40, drop_prob), Dropout(drop_prob))
    widen = nn.LayerNorm(40), nn.Linear(40, 160), nn.GELU(), Dropout(drop_prob)
    feed = nn.Sequential(*widen, nn.Linear(160, 40), Dropout(drop_prob))
    return Stages(attention=Residual(attend), feed_forward=Residual(feed))


class Conformer(Network):
    """(batch, channels, times) to logits, through ``blocks`` transformer blocks."""

    def __init__(
        self,
        n_chans: int = 22,
        n_outputs: int = 4,
        n_times: int = 1000,
        sfreq: float = 250.0,
        *,
        blocks: int = 6,
        drop_prob: float = 0.5,
        fused: bool | None = None,
    ) -> None:
        super().__init__(fused)
        kernel, pool, hop = (max(round(seconds * sfreq), 1) for seconds in (0.1, 0.3, 0.06))
        require_samples("EEG Conformer", n_times, kernel + pool - 1, sfreq)
        tokens = (n_times - kernel + 1 - pool) // hop + 1
        self.input_shapes = ((n_chans, n_times),)
        self.image = OneMap()
        self.filters = temporal_dense(n_chans, 40, kernel, bias=True)
        self.activation = nn.ELU()
        self.pool = nn.AvgPool2d((1, pool), (1, hop))
        self.dropout = Dropout(drop_prob)
        self.tokens = Tokens()
        self.embedding = nn.Linear(40, 40)
        self.encoder = nn.Sequential(*(_encoder(drop_prob) for _ in range(blocks)))
        self.flatten = nn.Flatten()
        self.wide = nn.Sequential(nn.Linear(40 * tokens, 256), nn.ELU(), Dropout(drop_prob))
        self.narrow = nn.Sequential(nn.Linear(256, 32), nn.ELU(), Dropout(0.6 * drop_prob))
        self.final_layer = nn.Linear(32, n_outputs)

    def forward(self, x: Tensor) -> Tensor:  # (batch, channels, times)
        """Return logits of shape (batch, classes)."""
        self.check_shapes(x)
        x = self.activation(self.filters(self.image(x)))  # (batch, 40, 1, times)
        x = self.dropout(self.pool(x))  # (batch, 40, 1, tokens)
        x = self.encoder(self.embedding(self.tokens(x)))  # (batch, tokens, 40)
        x = self.narrow(self.wide(self.flatten(x)))  # (batch, 32)
        return self.final_layer(x)


RECIPES = (
    Recipe(
        "conformer",
        network=Conformer,
        preprocessing=(BandPass(4, 40), Standardise(per_channel=False)),
        augmentation=Augmentation(recombine=8),
        training=Training(lr=2e-4, betas=(0.5, 0.999), batch_size=72, epochs=2000),
        profiles=short_profiles(
            lr=1e-3,
            epochs=12,
            batch_size=16,
            pooled=STEADY | {"drop_prob": 0.1, "lr": 5e-4, "epochs": 20, "recombine": 0},
        ),
    ),
)
