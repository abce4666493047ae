"""CPU kernels for torch's own layers: what a network's code asks for, in fewer passes.

Nothing here knows any network. While one runs, its convolutions, batch norms and activations are
put off (``session``, ``rules``), until a pooling or any other operation needs a result. The run
of operations (``nodes``, ``convolutions``) is then computed by a few compiled loops (``dense``,
``blockwise``, ``separable``, ``pooling``). So an edit to a network always takes effect.
"""

from mieeg_fast.bridge import NoFastFormError
from mieeg_fast.checks import difference, fast_layers
from mieeg_fast.switch import accelerate, is_supported, speed_up

__all__ = [
    "NoFastFormError",
    "accelerate",
    "difference",
    "fast_layers",
    "is_supported",
    "speed_up",
]
