"""The training loop that serves every network."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn
from tqdm import tqdm

from mieeg import fast
from mieeg.training import parts
from mieeg.training.capture import CapturedStep
from mieeg.training.settings import Training, TwoStage, half_cosine


@dataclass(frozen=True)
class Examples:
    """Preprocessed trials on the training device.

    Attributes
    ----------
    inputs : tuple of Tensor
        The network's inputs, each with ``per_trial`` consecutive rows for every trial.
    window : slice
        The times of the first input that are decoded when nothing is cropped at random.
    per_trial : int
    """

    inputs: tuple[Tensor, ...]
    window: slice
    per_trial: int = 1

    def rows_of(self, trials: np.ndarray) -> Tensor:
        """Return the rows that belong to some trials."""
        rows = trials[:, None] * self.per_trial + np.arange(self.per_trial)
        return torch.as_tensor(rows.ravel(), device=self.inputs[0].device)

    def plain(self, rows: Tensor | slice) -> tuple[Tensor, ...]:
        """Return some rows as the network sees them outside training."""
        first, *others = (tensor[rows] for tensor in self.inputs)
        return first[..., self.window].contiguous(), *others

    def logits(self, network: nn.Module, rows: Tensor) -> Tensor:
        """Run the network in evaluation mode."""
        network.eval()
        with torch.no_grad():
            return torch.cat([network(*self.plain(batch)) for batch in rows.split(32)])


class Trainer:
    """Trains one network on one set of examples.

    Parameters
    ----------
    network : torch.nn.Module
        On the examples' device. It is trained in place.
    examples : Examples
    classes : ndarray of shape (trials,)
        Each trial's class, numbered from 0.
    training, augmentation, loss
        See :class:`mieeg.Recipe`.
    people : ndarray of shape (trials,), optional
        Each trial's subject, so that each gives their share of any validation.
    cuda_graph : bool
        Record a step once, and replay it; see :class:`mieeg.Decoder`.

    Attributes
    ----------
    history : list of dict
        One entry per epoch.
    levelled_off : bool or None
        Whether validation had stopped improving when stage 1 ended. None without validation.
    """

    def __init__(
        self,
        network: nn.Module,
        examples: Examples,
        classes: np.ndarray,
        training: Training,
        augmentation: Callable,
        loss: Callable,
        people: np.ndarray | None = None,
        cuda_graph: bool = False,
    ) -> None:
        self.network = network
        self.examples = examples
        self.classes = classes
        self.people = people
        self.training = training
        self.device = examples.inputs[0].device
        self.augmentation = parts.augmentation_of_trials(augmentation)
        self.loss = parts.loss_of_network(loss, self.device)
        self.y = torch.as_tensor(np.repeat(classes, examples.per_trial), device=self.device)
        parameters = list(network.parameters())
        if isinstance(self.loss, nn.Module):
            parameters += self.loss.parameters()
        self.optimiser = parts.build_optimiser(parameters, training, self.device)
        self.memory: dict[str, Any] = {}
        self.history: list[dict[str, float]] = []
        self.levelled_off: bool | None = None
        self.captured = CapturedStep(self) if cuda_graph and self.device.type != "cpu" else None
        self._capped: list[Any] = [m for m in network.modules() if getattr(m, "max_norm", None)]
        self._constrain()

    def run(
        self,
        seed: int = 0,
        progress: bool | None = None,
        after_epoch: Callable[[], None] | None = None,
    ) -> pd.DataFrame:
        """Train to the end, calling ``after_epoch`` after each, and return the learning curve."""
        stopping = self.training.stopping
        most = self.training.epochs + (stopping.second_epochs if stopping else 0)
        hidden = None if progress is None else not progress
        plain = self.network
        self.network = fast.for_training(plain, self.device, self._trial_step)
        self._after_epoch = after_epoch
        self._bar = tqdm(total=most, desc="Training", unit="epoch", disable=hidden, leave=False)
        try:
            if stopping is None:
                rows = self.examples.rows_of(np.arange(len(self.classes)))
                for epoch in range(self.training.epochs):
                    self._epoch(rows, 1, epoch, self.training.rate)
            else:
                self._two_stages(stopping, seed)
        finally:
            self._bar.close()
            self.network = plain
        self.network.eval()
        return pd.DataFrame(self.history)

    def step(self, rows: Tensor) -> Tensor:
        """Learn from one batch, and return its loss and accuracy without leaving the device."""
        inputs, y = self._batch(rows)
        loss, logits = self.loss(self.network, inputs, y, self.memory)
        self.optimiser.zero_grad()
        loss.backward()
        self.optimiser.step()
        self._constrain()
        truth = y if y.ndim == 1 else y.argmax(dim=1)  # mixup gives each class a share
        accuracy = (logits.argmax(dim=1) == truth).float().mean()
        return torch.stack([loss.detach(), accuracy])

    def learn(self, rows: Tensor, rate: float) -> Tensor:
        """Take a :meth:`step` at this learning rate, by replaying it if it has been recorded."""
        if self.captured is not None:
            return self.captured(rows, rate)
        for group in self.optimiser.param_groups:
            group["lr"] = rate
        return self.step(rows)

    def _batch(self, rows: Tensor) -> tuple[tuple[Tensor, ...], Tensor]:
        first, *others = (tensor.index_select(0, rows) for tensor in self.examples.inputs)
        first, y = self.augmentation(first, self.y[rows], self.examples.window)
        return (first, *others), y

    def _trial_step(self, network: nn.Module) -> tuple[Tensor, Tensor]:
        """The real loss of a few examples, which leaves the fit's own state alone."""
        rows = torch.arange(min(4, len(self.y)), device=self.device)
        return copy.deepcopy(self.loss)(network, *self._batch(rows), {})

    @torch.no_grad()
    def _constrain(self) -> None:
        for layer in self._capped:
            layer.weight.renorm_(2, 0, layer.max_norm)

    def _batches(self, rows: Tensor) -> list[Tensor]:
        settings = self.training
        per_trial = self.examples.per_trial
        windows = min(settings.windows_per_trial or per_trial, per_trial)
        drawn = len(rows) * windows // per_trial
        # Batch norm cannot learn from a lone example.
        smallest = min(settings.batch_size if settings.drop_last else 2, drawn)
        batches: list[Tensor] = []
        while len(batches) < settings.min_batches:
            order = rows[torch.randperm(len(rows), device=rows.device)[:drawn]]
            batches += order.split(settings.batch_size)
            if len(batches[-1]) < smallest:
                batches.pop()
        return batches[: settings.max_batches]

    def _epoch(
        self, rows: Tensor, stage: int, epoch: int, rate: Callable[[float], float]
    ) -> dict[str, float]:
        self.network.train()
        batches = self._batches(rows)
        scores = []
        for number, batch in enumerate(batches):
            epochs_done = epoch + (number + 0.5) / len(batches)
            scores.append(self.learn(batch, rate(epochs_done)))
        loss, accuracy = torch.stack(scores).mean(dim=0).tolist()
        if not math.isfinite(loss):
            raise FloatingPointError(
                f"Training diverged in epoch {epoch + 1}; try a lower lr. If you changed the "
                "network, look for a root or a logarithm of something that is not positive."
            )
        entry = {"epoch": len(self.history) + 1, "stage": stage, "loss": loss, "accuracy": accuracy}
        self.history.append(entry)
        self._bar.update()
        if self._after_epoch:
            self._after_epoch()
        return entry

    def _score(self, rows: Tensor) -> tuple[float, float]:
        logits = self.examples.logits(self.network, rows)
        y = self.y[rows]
        accuracy = (logits.argmax(dim=1) == y).float().mean()
        return nn.functional.cross_entropy(logits, y).item(), accuracy.item()

    def _two_stages(self, stopping: TwoStage, seed: int) -> None:
        fold = seed if stopping.rotate else -1
        held = hold_out(self.classes, stopping.validation, fold, self.people)
        train = self.examples.rows_of(np.flatnonzero(~held))
        valid = self.examples.rows_of(np.flatnonzero(held))
        best = self._first_stage(train, valid, stopping)
        target = self._score(train)[0]
        self.network.load_state_dict(best["network"])
        self.optimiser.load_state_dict(best["optimiser"])
        if self.captured is not None:  # the optimiser has new tensors
            self.captured.start_again()
        everything = torch.cat([train, valid])
        watched = valid
        if stopping.finish == "match-best":
            target = self._score(train)[0]
            watched = everything

        def rate(epoch: float) -> float:
            fall = half_cosine(epoch / stopping.second_epochs)
            return self.training.lr * (fall if stopping.finish == "anneal" else 1)

        for epoch in range(stopping.second_epochs):
            self._epoch(everything, 2, epoch, rate)
            if stopping.finish != "anneal" and self._score(watched)[0] <= target:
                break

    def _first_stage(self, train: Tensor, valid: Tensor, stopping: TwoStage) -> dict[str, Any]:
        best: dict[str, Any] = {}
        for epoch in range(self.training.epochs):
            entry = self._epoch(train, 1, epoch, self.training.rate)
            loss, accuracy = self._score(valid)
            entry.update(validation_loss=loss, validation_accuracy=accuracy)
            badness = loss if stopping.monitor == "loss" else 1 - accuracy
            if not best or badness < best["badness"] * (1 - stopping.min_gain):
                best = {
                    "epoch": epoch,
                    "badness": badness,
                    "network": copy.deepcopy(self.network.state_dict()),
                    "optimiser": copy.deepcopy(self.optimiser.state_dict()),
                }
            if stopping.patience and epoch - best["epoch"] >= stopping.patience:
                break
        idle = epoch - best["epoch"]
        self.levelled_off = idle >= (stopping.patience or self.training.epochs / 10)
        return best


def hold_out(
    classes: np.ndarray, share: float, fold: int = -1, people: np.ndarray | None = None
) -> np.ndarray:
    """Mark one consecutive share of each class's trials; the last share unless ``fold`` says.

    With ``people``, each gives their own share. Otherwise the last of them would be held out whole.
    """
    if people is not None:
        personal = classes * (people.max() + 1) + people
        if np.bincount(personal).max() > 1:
            classes = personal
    held = np.zeros(len(classes), dtype=bool)
    n_folds = round(1 / share)
    for label in np.unique(classes):
        members = np.flatnonzero(classes == label)
        size = min(math.ceil(share * len(members) - 1e-9), len(members) - 1)
        start = len(members) - size
        if fold % n_folds < n_folds - 1:
            start = min(fold % n_folds * size, start)
        held[members[start : start + size]] = True
    if not held.any():
        raise ValueError("Validation needs at least two trials of a class.")
    return held
