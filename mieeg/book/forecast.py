"""How long a fit will take on this machine, from a few of its steps."""

import math
import time
from typing import Any

import mne
import numpy as np
import torch
from sklearn.base import clone
from torch.optim.optimizer import register_optimizer_step_post_hook

from mieeg.decoder import Decoder
from mieeg.evaluation.fits import one_thread
from mieeg.evaluation.plan import count_channels
from mieeg.explain import network_inputs

_EPOCHS, _STEPS = 3, 4


def seconds_for_a_fit(decoder: Decoder, train: mne.BaseEpochs) -> tuple[float, float]:
    """Return the least and the most that one fit should take, as its stopping rule allows."""
    training = decoder.get_recipe(count_channels(train)).training
    stopping, short = training.stopping, {"epochs": _EPOCHS}
    short |= {"min_batches": _STEPS, "max_batches": _STEPS}
    short |= {"second_epochs": 1} if stopping else {}
    brief = clone(decoder).set_params(overrides={**(decoder.overrides or {}), **short})
    times = _step_times(brief.set_params(progress=False), train)
    # The first epoch warms the device up. Each later one begins with the last one's validation.
    gaps = np.diff(times)[_STEPS : _EPOCHS * _STEPS].reshape(-1, _STEPS)
    step = float(np.median(gaps[:, 1:]))
    validation = max(float(gaps[:, 0].min()) - step, 0)
    preparation, windows = times[1] - times[0], len(network_inputs(brief, train[:1])[0])
    windows = min(training.windows_per_trial or windows, windows)

    def epoch(share: float) -> float:
        batches = share * len(train) * windows / training.batch_size
        steps = max(
            int(batches) if training.drop_last else math.ceil(batches), training.min_batches
        )
        return validation + step * min(steps, training.max_batches or steps)

    if stopping is None:
        return (preparation + training.epochs * epoch(1),) * 2
    first = epoch(1 - stopping.validation)
    fewest = min(stopping.patience or training.epochs, training.epochs)
    most = training.epochs * first + stopping.second_epochs * epoch(1)
    return preparation + fewest * first, preparation + most


def _step_times(decoder: Decoder, train: mne.BaseEpochs) -> list[float]:
    """Fit on one thread, as an evaluation does, and return when it began and each step ended."""
    times = [time.perf_counter()]

    def note(optimiser: torch.optim.Optimizer, *_: Any) -> None:
        optimiser.param_groups[0]["params"][0].detach().sum().item()  # waits for a GPU
        times.append(time.perf_counter())

    with one_thread(), register_optimizer_step_post_hook(note):
        decoder.fit(train)
    return times


def in_words(least: float, most: float) -> str:
    """Return a range of seconds in the unit that suits it."""
    units = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
    unit, size = next((each for each in units if most >= 2 * each[1]), units[-1])
    low, high = (f"{float(f'{seconds / size:.2g}'):g}" for seconds in (least, most))
    return f"about {high} {unit}" if low == high else f"{low} to {high} {unit}"
