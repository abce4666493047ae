"""A training step as a CUDA graph: recorded once, then replayed with one launch.

A replay repeats the recorded kernels on the recorded memory. So the batch's rows and the learning
rate live in tensors that are overwritten, and all that a step learns is updated in place.
"""

import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

#: Ordinary steps before recording, in which cuDNN and the optimiser allocate what they need.
WARM_UP = 3


def record(step: Callable[[], Tensor], device: torch.device) -> Callable[[], Tensor]:
    """Return what repeats a step. Recording does not take it. Only CUDA has graphs."""
    if device.type != "cuda":
        return step
    graph = torch.cuda.CUDAGraph()
    with torch.cuda.graph(graph):
        scores = step()

    def replay() -> Tensor:
        graph.replay()
        return scores.clone()

    return replay


def _on_a_side_stream(step: Callable[[], Tensor], device: torch.device) -> Tensor:
    """A graph is recorded on a stream of its own, so torch asks for a warm-up on one too."""
    if device.type != "cuda":
        return step()
    side = torch.cuda.Stream()
    side.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(side):
        scores = step()
    torch.cuda.current_stream().wait_stream(side)
    return scores


class CapturedStep:
    """Takes a trainer's steps: full batches by replay, and the others as usual.

    Attributes
    ----------
    replay : callable or None
        The recorded step, once it has been checked against an ordinary one.
    failed : bool
        Whether that check failed, so that the fit goes on with ordinary steps.
    """

    def __init__(self, trainer: Any) -> None:
        self.trainer = trainer
        self.device = trainer.device
        self.rate = torch.zeros((), device=self.device)
        self.rows = torch.zeros(trainer.training.batch_size, dtype=torch.long, device=self.device)
        self.failed = False
        if not isinstance(trainer.training.optimiser, str):
            self._give_up("only adam and adamw can be recorded")
        self.start_again()

    def start_again(self) -> None:
        """Forget the recorded step."""
        self.replay: Callable[[], Tensor] | None = None
        self.warm_steps = 0

    def __call__(self, rows: Tensor, rate: float) -> Tensor:
        """Take one step on these rows, and return its loss and accuracy."""
        self.rate.fill_(rate)
        for group in self.trainer.optimiser.param_groups:
            group["lr"] = rate if self.failed else self.rate
            if self.device.type != "mps" and not self.failed:
                group["capturable"] = True
        if self.failed or len(rows) != len(self.rows):
            return self._step(rows)
        self.rows.copy_(rows)
        if self.replay is not None:
            return self.replay()
        self.warm_steps += 1
        if self.warm_steps <= WARM_UP:
            return _on_a_side_stream(self._step, self.device)
        return self._record_and_check()

    def _step(self, rows: Tensor | None = None) -> Tensor:
        """An ordinary step, after which what the loss remembers is where it was before."""
        memory = self.trainer.memory
        places = {name: each for name, each in memory.items() if isinstance(each, Tensor)}
        scores = self.trainer.step(self.rows if rows is None else rows)
        for name, place in places.items():
            memory[name] = place.detach().copy_(memory[name])
        return scores

    def _record_and_check(self) -> Tensor:
        """Replay two steps and undo them, then compare with ordinary ones from the same state."""
        backend = torch.get_device_module(self.device)
        random_state = backend.get_rng_state(self.device)
        before = [each.clone() for each in self._state()]

        def undo() -> None:
            backend.set_rng_state(random_state, self.device)
            for tensor, old in zip(self._state(), before, strict=True):
                tensor.copy_(old)

        def two_steps(step: Callable[[], Tensor]) -> list[Tensor]:
            # The second shows what the first forgot to update in place.
            undo()
            scores = torch.stack([step(), step()])
            changes = [
                (new - old).flatten()
                for new, old in zip(self._state(), before, strict=True)
                if new.is_floating_point() and new.ndim  # counts of steps would drown the rest
            ]
            return [scores[:, 0], torch.cat(changes)]

        try:
            replay = record(self._step, self.device)
            replayed = two_steps(replay)
        except RuntimeError as error:
            self._give_up(str(error).strip().partition("\n")[0])
        else:
            pairs = zip(replayed, two_steps(self._step), (1e-3, 1e-2), strict=True)
            if all((ours - plain).norm() <= share * plain.norm() for ours, plain, share in pairs):
                self.replay = replay
            else:
                self._give_up("its replay differs from an ordinary step")
        undo()
        return self._step()

    def _state(self) -> list[Tensor]:
        """All that a step changes."""
        trainer = self.trainer
        tensors = [*trainer.network.buffers(), *trainer.memory.values()]
        for parameter, state in trainer.optimiser.state.items():
            tensors += [parameter, *state.values()]
        return [each.detach() for each in tensors if isinstance(each, Tensor)]

    def _give_up(self, reason: str) -> None:
        self.failed = True
        warnings.warn(
            f"This fit cannot use a CUDA graph: {reason}. It takes ordinary steps.", stacklevel=2
        )
