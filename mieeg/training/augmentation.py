"""Augmentation of whole batches, on the device that holds them."""

from dataclasses import dataclass

import torch
from torch import Tensor

from mieeg._helpers.values import Registered


@dataclass(frozen=True)
class Augmentation(Registered):
    """What happens to a batch of training trials, in this order. The default does nothing.

    Attributes
    ----------
    copies : int
        Each trial enters the batch this many times, each copy altered independently.
    crop : bool
        Take the window from a random place in the trial, not from its usual one.
    cutmix : float
        Probability that a span is overwritten from the batch's next trial of the same class.
    erase : float
        Probability that a span is set to zero.
    recombine : int
        If not zero, double the batch with trials pieced together from this many segments, each
        from a random trial of the same class.
    """

    copies: int = 1
    crop: bool = False
    cutmix: float = 0.0
    erase: float = 0.0
    recombine: int = 0

    def __post_init__(self) -> None:
        if self.copies < 1 or not (0 <= self.cutmix <= 1 and 0 <= self.erase <= 1):
            raise ValueError("copies must be at least 1, and cutmix and erase from 0 to 1.")

    def __call__(self, x: Tensor, y: Tensor, window: slice) -> tuple[Tensor, Tensor]:
        """Return altered windows (examples, ..., times) of the trials ``x``, and their classes."""
        length = len(range(*window.indices(x.shape[-1])))
        trials = torch.arange(len(x), device=x.device).repeat(self.copies)
        if self.crop:
            starts = torch.randint(x.shape[-1] - length + 1, trials.shape, device=x.device)
            out = _windows(x, trials, starts, length)
        elif self.copies > 1 or self.erase:
            out = x[..., window].repeat(self.copies, *[1] * (x.ndim - 1))
        else:
            out = x[..., window]
        if self.cutmix:
            donors = next_of_class(y)[trials] + torch.arange(len(out), device=x.device) - trials
            out = cut_mix(out, donors, random_spans(out, self.cutmix))
        if self.erase:
            out.mul_(~random_spans(out, self.erase))
        y = y[trials]
        if self.recombine:
            return torch.cat([out, recombine(out, y, self.recombine)]), y.repeat(2)
        return out, y


def _windows(x: Tensor, trials: Tensor, starts: Tensor, length: int) -> Tensor:
    """Copy ``x[trial, ..., start : start + length]`` for each pair."""
    if x.device.type != "cpu":
        times = starts[:, None] + torch.arange(length, device=x.device)
        times = times.view(len(trials), *[1] * (x.ndim - 2), length)
        return x.index_select(0, trials).gather(-1, times.expand(-1, *x.shape[1:-1], -1))
    # Whole rows copy faster, but they come from an overlapping view, which MPS would copy whole.
    rows = torch.arange(x[0].numel() // x.shape[-1], device=x.device) * x.shape[-1]
    first = (trials * x[0].numel() + starts)[:, None] + rows
    every_window = x.reshape(-1).unfold(0, length, 1)
    return every_window.index_select(0, first.flatten()).view(len(trials), *x.shape[1:-1], length)


def random_spans(x: Tensor, probability: float) -> Tensor:
    """Mark, in some trials, one span of 2 % to a third of the times; broadcasts against ``x``."""
    n_times = x.shape[-1]
    chosen, size, place = torch.rand(3, len(x), *[1] * (x.ndim - 1), device=x.device)
    length = (n_times * (0.02 + size * (1 / 3 - 0.02))).floor()
    start = (place * (n_times - length + 1)).floor()
    times = torch.arange(n_times, device=x.device)
    return (chosen < probability) & (times >= start) & (times < start + length)


def next_of_class(y: Tensor) -> Tensor:
    """Return the index of each trial's next classmate. The last of a class gets its own."""
    index = torch.arange(len(y), device=y.device)
    later = (y[:, None] == y) & (index[:, None] < index)
    nearest = torch.where(later, index, len(y)).amin(dim=1)
    return torch.where(nearest < len(y), nearest, index)


def cut_mix(x: Tensor, donors: Tensor, spans: Tensor) -> Tensor:
    """Overwrite the marked times of each trial with the same times of its donor."""
    return x.index_select(0, donors).mul_(spans).addcmul_(x, ~spans)


def recombine(x: Tensor, y: Tensor, segments: int) -> Tensor:
    """Return one new trial per trial, each segment from a random trial of the same class."""
    draws = torch.rand(segments, len(y), len(y), device=x.device) + (y[:, None] == y)
    pieces = zip(x.tensor_split(segments, dim=-1), draws.argmax(dim=-1), strict=True)
    return torch.cat([piece[donors] for piece, donors in pieces], dim=-1)
