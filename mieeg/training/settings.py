"""Optimiser, schedule and stopping rule, as frozen values."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mieeg._helpers.checks import require_choice
from mieeg._helpers.values import Registered


@dataclass(frozen=True)
class TwoStage(Registered):
    """Train while watching held-out training trials, go back to the best epoch, then use them too.

    Attributes
    ----------
    validation : float
        Share of each class's trials held out in stage 1: its last ones, in recording order.
        Where the trials are several people's, each gives that share.
    rotate : bool
        Let the seed choose which consecutive share is held out, so that repeats cover them all.
    monitor : {"loss", "accuracy"}
        What makes an epoch the best.
    min_gain : float
        A new best loss must be lower than the old one by this fraction.
    patience : int or None
        End stage 1 after this many epochs without a new best.
    second_epochs : int
        The most epochs that stage 2 may take.
    finish : {"match-last", "match-best", "anneal"}
        Stage 2 ends when the loss on the once held-out trials reaches the training loss of stage
        1's last epoch; or when the loss on all trials reaches that of its best epoch; or after
        ``second_epochs`` during which the learning rate falls to zero.
    """

    validation: float = 0.2
    rotate: bool = False
    monitor: str = "accuracy"
    min_gain: float = 0.0
    patience: int | None = 200
    second_epochs: int = 600
    finish: str = "match-last"

    def __post_init__(self) -> None:
        require_choice("monitor", self.monitor, ("loss", "accuracy"))
        require_choice("finish", self.finish, ("match-last", "match-best", "anneal"))
        if not 0 < self.validation <= 0.5:
            raise ValueError(f"validation must be above 0 and at most 0.5, not {self.validation}.")


@dataclass(frozen=True)
class Training(Registered):
    """How long and how fast a network learns.

    Attributes
    ----------
    optimiser : {"adam", "adamw"} or class
        Or any torch optimiser's class, which is given those of ``lr``, ``betas`` and
        ``weight_decay`` that it takes. ``functools.partial`` gives it others.
    lr : float
        The learning rate, or its peak.
    betas : tuple of float
    weight_decay : float
    decay_vectors : bool
        Whether biases and batch-norm parameters decay too.
    batch_size : int
        Trials per step, before augmentation adds copies.
    drop_last : bool
        Skip an epoch's incomplete batch.
    epochs : int
        Passes through the training trials; with ``stopping``, the most that stage 1 may take.
    min_batches : int
        An epoch repeats a small training set until it has this many batches.
    max_batches : int or None
        An epoch ends after this many batches.
    windows_per_trial : int or None
        Where a trial is cut into several windows, how many of them an epoch draws on average.
    schedule : {"constant", "cosine", "step"}
        ``"step"`` multiplies the rate by 0.9 every nine epochs.
    drops : tuple of int
        After each of these epochs, the rate falls to a tenth.
    warmup : float
        Share of the steps over which the rate rises from zero.
    stopping : TwoStage or None
        None trains on all trials and keeps the last epoch.
    repeats : int
        How many seeds ``evaluate`` runs by default.
    """

    optimiser: str | Callable[..., Any] = "adam"
    lr: float = 1e-3
    betas: tuple[float, float] = (0.9, 0.999)
    weight_decay: float = 0.0
    decay_vectors: bool = True
    batch_size: int = 32
    drop_last: bool = False
    epochs: int = 500
    min_batches: int = 1
    max_batches: int | None = None
    windows_per_trial: int | None = None
    schedule: str = "constant"
    warmup: float = 0.0
    stopping: TwoStage | None = None
    repeats: int = 1
    drops: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if not callable(self.optimiser) and self.optimiser not in ("adam", "adamw"):
            raise ValueError(
                f"Unknown optimiser {' '.join(repr(self.optimiser).split())[:40]}. Choose from: "
                "adam, adamw, or a class such as torch.optim.SGD."
            )
        require_choice("schedule", self.schedule, ("constant", "cosine", "step"))
        for name in ("lr", "batch_size", "epochs", "min_batches", "repeats"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be positive, not {getattr(self, name)}.")

    def rate(self, epoch: float) -> float:
        """Return the learning rate after ``epoch`` epochs, which may be a fraction."""
        return self._scheduled(epoch) * 0.1 ** sum(epoch >= drop for drop in self.drops)

    def _scheduled(self, epoch: float) -> float:
        done = epoch / self.epochs
        if done < self.warmup:
            return self.lr * done / self.warmup
        if self.schedule == "cosine":
            return self.lr * half_cosine((done - self.warmup) / (1 - self.warmup))
        return self.lr * (0.9 ** (epoch // 9) if self.schedule == "step" else 1)


def half_cosine(done: float) -> float:
    """Fall smoothly from 1 to 0 as ``done`` goes from 0 to 1."""
    return (1 + math.cos(math.pi * done)) / 2
