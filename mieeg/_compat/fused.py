"""What was ``mieeg.models.fused``. In 0.1.0, each kind of block had a function of its own."""

from torch import Tensor, nn

from mieeg import fast
from mieeg._compat.names import forwarding

__path__: list[str] = []  # its modules are mieeg_fast's
__getattr__ = forwarding("mieeg.models.fused")


def run(block: nn.Module, x: Tensor) -> Tensor:
    """Call any block in the fast forms, whatever it is set to."""
    return fast.accelerate(block)(x)


def is_fused(network: nn.Module) -> bool:
    """Whether calling this module uses the fast forms."""
    return hasattr(type(network), "plain_class")


band_filters = band_mix = convolution = depthwise = grouped_spatial = maps_last = run
mixed_convolution = sliced_graphs = temporal_spatial = temporal_then_dense = three_domains = run
