"""A recipe's optimiser, loss and augmentation, as the loop calls them. Each may be a user's own."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from mieeg._helpers.values import name_of
from mieeg.training.augmentation import Augmentation
from mieeg.training.settings import Training


def build_optimiser(
    parameters: list[nn.Parameter], training: Training, device: torch.device
) -> torch.optim.Optimizer:
    """Return the recipe's optimiser for these parameters."""
    weights = [each for each in parameters if each.ndim > 1 or training.decay_vectors]
    vectors = [each for each in parameters if each.ndim <= 1 and not training.decay_vectors]
    groups: list[dict[str, Any]] = [{"params": weights}, {"params": vectors, "weight_decay": 0}]
    settings: dict[str, Any] = {"betas": training.betas, "weight_decay": training.weight_decay}
    if isinstance(training.optimiser, str):
        return torch.optim.Adam(
            groups,
            lr=training.lr,
            decoupled_weight_decay=training.optimiser == "adamw",
            fused=device.type in ("cpu", "cuda"),
            **settings,
        )
    accepted = inspect.signature(training.optimiser).parameters
    bound = getattr(training.optimiser, "keywords", {})
    if "lr" in bound:
        raise ValueError("The schedule sets the rate, so give lr to the recipe, not to partial.")
    settings = {name: settings[name] for name in settings if name in accepted and name not in bound}
    return training.optimiser(groups if vectors else weights, lr=training.lr, **settings)


def loss_of_network(loss: Callable, device: torch.device) -> Callable[..., tuple[Tensor, Tensor]]:
    """Return a loss that runs the network itself, as :class:`CrossEntropy` does."""
    if not _takes_two(loss):
        return loss
    return _OfLogits(copy.deepcopy(loss).to(device) if isinstance(loss, nn.Module) else loss)


class _OfLogits(nn.Module):
    """A module, so that a loss with weights of its own can learn them."""

    def __init__(self, function: Callable[[Tensor, Tensor], Tensor]) -> None:
        super().__init__()
        self.function = function

    def forward(
        self, network: nn.Module, inputs: tuple[Tensor, ...], y: Tensor, memory: dict
    ) -> tuple[Tensor, Tensor]:
        logits = network(*inputs)
        try:
            return self.function(logits, y).mean(), logits
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The loss {name_of(self.function)} was given logits {tuple(logits.shape)} and "
                f"classes {tuple(y.shape)}, and failed: {error}"
            ) from error


def augmentation_of_trials(augmentation: Callable) -> Callable[..., tuple[Tensor, Tensor]]:
    """Return an augmentation that cuts the window itself, as :class:`Augmentation` does."""
    if isinstance(augmentation, Augmentation) or not _takes_two(augmentation):
        return augmentation
    return functools.partial(_of_windows, augmentation)


def _of_windows(function: Callable, x: Tensor, y: Tensor, window: slice) -> tuple[Tensor, Tensor]:
    batch = function(x[..., window], y)
    is_pair = isinstance(batch, tuple | list) and len(batch) == 2
    if not (is_pair and all(isinstance(each, Tensor) for each in batch)):
        raise ValueError(f"The augmentation {name_of(function)} must return two tensors, (x, y).")
    return batch[0], batch[1]


def _takes_two(function: Callable) -> bool:
    try:
        inspect.signature(getattr(function, "forward", function)).bind(None, None)
    except TypeError:
        return False
    return True
