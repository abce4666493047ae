"""What mieeg's networks have in common. A reader's own needs none of it: any module will do."""

from torch import Tensor, nn

from mieeg._compat.networks import StemAndHead
from mieeg._helpers.checks import listing
from mieeg._helpers.values import Registered
from mieeg.fast import set_fused
from mieeg.training.losses import two_passes


class Network(StemAndHead, Registered):
    """An ordinary torch module that returns logits from its ``final_layer``.

    Parameters
    ----------
    fused : bool, optional
        By default the network is plain, and a fit on a CPU speeds it up for as long as it lasts.
        True or False settles that for good; see :func:`mieeg.models.set_fused`.

    Attributes
    ----------
    input_shapes : tuple of tuple of int
        Of each input, without the batch.
    """

    final_layer: nn.Module
    input_shapes: tuple[tuple[int, ...], ...]

    def __init__(self, fused: bool | None = None) -> None:
        super().__init__()
        if fused is not None:
            set_fused(self, fused)

    def check_shapes(self, *inputs: Tensor) -> None:
        """Refuse batches of other shapes than the network was built for."""
        if not isinstance(inputs[0], Tensor):  # torch.fx traces with stand-ins
            return
        shapes = tuple(tuple(x.shape[1:]) for x in inputs)
        if shapes != getattr(self, "input_shapes", shapes):
            raise ValueError(
                f"{type(self).__name__} takes batches of shape {listing(self.input_shapes)}, "
                f"not {listing(shapes)}."
            )

    def twice(self, *inputs: Tensor, memory: dict | None = None) -> tuple[Tensor, Tensor]:
        """Return the logits of two passes. Layers before the first random one run only once."""
        return two_passes(self, inputs, {} if memory is None else memory)
