"""Checking what a reader has written: a network against the library's, and an exercise."""

import contextlib
import copy
import os
from collections.abc import Iterator

import torch
from torch import nn

from mieeg.book.display import say
from mieeg.explain import count_parameters
from mieeg.fast import set_fused

#: Set by ``make outputs``: a sentence that its figure contradicts then stops the page.
STRICT = "MIEEG_CHECK_TEXT"


@contextlib.contextmanager
def exercise() -> Iterator[None]:
    """Run an exercise. A gap that is still open is no error; a wrong answer is."""
    try:
        yield
    except NotImplementedError:
        say("Your turn: fill in the gap, and run this cell again.", "noted")
    else:
        say("That works. Well done!", "noted")


def same_as(mine: nn.Module, library: nn.Module, *batch: torch.Tensor) -> None:
    """Say whether the page's network is the library's. The reader may well have changed it."""
    if agree(mine, library, *batch):
        say(
            f"Given the same {count_parameters(mine):,} weights, {type(mine).__name__} and the "
            f"library's {type(library).__name__} give the same outputs."
        )
    elif os.environ.get(STRICT):
        raise AssertionError(f"{type(mine).__name__} differs from the library's network.")
    else:
        say(f"{type(mine).__name__} now differs from the library's network.", "noted")


@torch.no_grad()
def agree(first: nn.Module, second: nn.Module, *batch: torch.Tensor) -> bool:
    """Whether two networks compute one function, when their weights are paired in order."""
    first, second = (copy.deepcopy(each).eval() for each in (first, second))
    weights = [list(each.parameters()) for each in (first, second)]
    if [w.numel() for w in weights[0]] != [w.numel() for w in weights[1]]:
        return False
    # Fresh weights can be so small, or so regular, that any two networks agree.
    generator = torch.Generator().manual_seed(0)
    for own, other in zip(*weights, strict=True):
        own.add_(0.2 * torch.randn(own.shape, generator=generator))
        other.copy_(own.reshape(other.shape))
    for each in (first, second):
        set_fused(each, False)
    got, wanted = first(*batch), second(*batch)
    return bool((got - wanted).abs().max() <= 1e-4 * wanted.abs().max())
