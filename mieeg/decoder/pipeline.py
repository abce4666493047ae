"""One recipe fitted to one training set: the path from raw samples to probabilities."""

import contextlib
import copy
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.base import clone
from torch import nn

from mieeg import fast
from mieeg.data.channels import channel_info
from mieeg.data.signals import Layout, TrainingSet, check_amplitude, cut, resample
from mieeg.decoder.batches import in_batches
from mieeg.decoder.transfer import inherit_weights, shared_channels
from mieeg.preprocessing import Context, Step, Windows
from mieeg.recipe import Pretraining, Recipe
from mieeg.training import Examples, Trainer
from mieeg.training.devices import keeping_memory, seeded, within_memory


@dataclass(frozen=True)
class Runtime:
    """How to run a fit; see :class:`mieeg.Decoder`."""

    seed: int
    device: torch.device
    fused: bool | str
    progress: bool | None = field(repr=False)
    cuda_graph: bool = False
    deterministic: bool = True


@dataclass(eq=False)
class Pipeline:
    """Cutting, preprocessing and the model, with all that they have learned.

    Attributes
    ----------
    recipe : Recipe
        With its profile applied.
    context : Context
    reads : dict
        For each channel that it reads, its row among the context's channels. A network that was
        pre-trained on more channels gets zeros for the others.
    span : tuple of float
        The seconds of each trial that a prediction reads.
    classes : list
    states : list of dict
        What each preprocessing step, and then a classifier, has learned.
    network : torch.nn.Module or None
    history : DataFrame
        The learning curve, one row per epoch.
    levelled_off : bool or None
        Whether validation had stopped improving. None if the profile does not validate.
    weight : float
        Its say in the mean of a recipe's members.
    """

    recipe: Recipe
    context: Context
    reads: dict[str, int]
    span: tuple[float, float]
    classes: list[Any]
    states: list[Any] = field(default_factory=list)
    network: nn.Module | None = None
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    levelled_off: bool | None = None
    weight: float = 1.0

    @classmethod
    @within_memory()
    def fit(
        cls, recipe: Recipe, trials: TrainingSet, runtime: Runtime, start: "Pipeline | None" = None
    ) -> "Pipeline":
        """Fit a recipe, from fresh weights or from those of ``start``."""
        corrects = hasattr(recipe.classifier, "correct")
        if corrects and start is not None and start.classes != trials.classes:
            start = None
        window, whole = _window_and_margins(recipe, trials.layout)
        context = Context(
            trials.ch_names, recipe.sfreq, window, trials.positions, seed=runtime.seed
        )
        if start is not None and (start.network is not None or corrects):
            known = start.context
            context = replace(context, ch_names=known.ch_names, positions=known.positions)
        reads = shared_channels(trials.ch_names, context.ch_names)
        # Only training crops at random, so a prediction of one window stops where that ends.
        span = whole if recipe.crops > 1 else (whole[0], recipe.window[1])
        self = cls(recipe, context, reads, span, trials.classes)

        eog = None
        if trials.eog_names:
            eog = self.read(trials.data, trials.layout, trials.eog_names, whole)
        x = self._fit_steps(trials, whole, replace(context, eog=eog))
        if recipe.network is not None:
            examples = self._examples(x, runtime.device)
            del x  # on a GPU, its copy is all that is needed
            with seeded(runtime.seed, runtime.device, runtime.deterministic), keeping_memory():
                self._train(examples, trials, runtime, start)
            return self
        x = x[..., window]
        if start is not None and corrects:
            self.states.append(recipe.classifier.correct(x, trials.y, start.states[-1]))
        elif isinstance(recipe.classifier, Step):
            self.states.append(recipe.classifier.fit(x, trials.y, context))
        else:
            self.states.append(_seeded_clone(recipe.classifier, runtime.seed).fit(x, trials.y))
        return self

    def build_network(self, fused: bool | str) -> nn.Module:
        """Return the recipe's network, untrained, for the signals that the preprocessing gives."""
        source: Any = self.recipe.network
        arguments = self.network_args()
        if "fused" in self.recipe.network_accepts():
            arguments.setdefault("fused", None if fused else False)
        network = copy.deepcopy(source) if isinstance(source, nn.Module) else source(**arguments)
        if not isinstance(network, nn.Module):
            raise TypeError(
                f"The network of {self.recipe.name} must give a torch module, not "
                f"{type(network).__name__}."
            )
        if fused == "always" or not fused:
            fast.set_fused(network, bool(fused))
        return network

    def network_args(self) -> dict[str, Any]:
        """Return the arguments that the network is built with, apart from ``fused``."""
        recipe = self.recipe
        context = self.context
        offered: dict[str, Any] = {
            "n_chans": len(context.ch_names),
            "n_outputs": len(self.classes),
            "n_times": context.window.stop - context.window.start,
            "sfreq": context.sfreq,
        }
        if not all(name.isdecimal() for name in context.ch_names):
            offered.update(ch_names=context.ch_names, positions=context.positions)
        if "chs_info" in recipe.network_accepts():
            offered["chs_info"] = channel_info(context.ch_names, context.positions)
        for step, state in zip(recipe.preprocessing, self.states, strict=True):
            offered.update(step.network_args(state))
        accepted = {name: offered[name] for name in recipe.network_accepts() if name in offered}
        return {**accepted, **recipe.network_args}

    def signal(
        self, data: np.ndarray, layout: Layout, span: tuple[float, float] | None = None
    ) -> np.ndarray:
        """Return this pipeline's channels over its span: microvolts, no offset, at its rate."""
        x = self.read(data, layout, list(self.reads), span or self.span)
        check_amplitude(x, layout.unit)
        return self._placed(x)

    def _placed(self, x: np.ndarray) -> np.ndarray:
        """Put the channels that were read in their rows, and zeros in the others."""
        if list(self.reads.values()) == list(range(len(self.context.ch_names))):
            return x
        filled = np.zeros((len(x), len(self.context.ch_names), x.shape[-1]))
        filled[:, list(self.reads.values())] = x
        return filled

    def preprocess(self, x: np.ndarray) -> Any:
        """Apply the fitted preprocessing to the output of :meth:`signal`."""
        for step, state in zip(self.recipe.preprocessing, self.states, strict=False):
            x = step.apply(x, state, self.context)
        return x

    def examples(self, x: np.ndarray) -> Examples:
        """Return the output of :meth:`signal` as the network takes it, on its device."""
        if self.network is None:
            raise ValueError(f"{self.recipe.name} has no network.")
        return self._examples(self.preprocess(x), next(self.network.parameters()).device)

    def crops(self, n_times: int) -> list[slice]:
        """Return the windows, of a signal this long, whose probabilities are averaged."""
        window = self.context.window
        length = window.stop - window.start
        if self.recipe.crops == 1:
            return [window]
        starts = np.linspace(0, n_times - length, self.recipe.crops).round().astype(int).tolist()
        return [slice(start, start + length) for start in starts]

    def window_probabilities(self, data: np.ndarray, layout: Layout) -> np.ndarray:
        """Return probabilities (trials, windows, classes). Most recipes have one window."""
        x = self.signal(data, layout)
        parts = [self.classify(x[start : start + 128]) for start in range(0, len(x), 128)]
        return np.concatenate(parts).reshape(len(x), -1, len(self.classes))

    @within_memory()
    def classify(self, x: np.ndarray) -> np.ndarray:
        """Return probabilities, a row for each window, for the output of :meth:`signal`."""
        crops = self.crops(x.shape[-1])
        if self.network is None:
            x = self.preprocess(x)
            return np.mean([self._classical(x[..., crop]) for crop in crops], axis=0)
        examples = self.examples(x)
        rows = examples.rows_of(np.arange(len(x)))
        network = fast.for_predicting(self.network, rows.device)
        if examples.window != self.context.window:  # the preprocessing has cut its own windows
            crops = [examples.window]
        logits = [replace(examples, window=crop).logits(network, rows) for crop in crops]
        return torch.stack(logits).cpu().double().softmax(dim=-1).mean(dim=0).numpy()

    def _classical(self, x: np.ndarray) -> np.ndarray:
        fitted = self.states[-1]
        if isinstance(self.recipe.classifier, Step):
            return self.recipe.classifier.apply(x, fitted, self.context)
        if hasattr(fitted, "predict_proba"):
            return fitted.predict_proba(x)
        return np.eye(len(self.classes))[fitted.predict(x)]

    def read(
        self, data: np.ndarray, layout: Layout, ch_names: Sequence[str], span: tuple[float, float]
    ) -> np.ndarray:
        """Cut any channels over any span, remove their offsets and resample them."""
        # The offset comes from what a prediction reads, so training removes the same one.
        read = round((self.span[1] - self.span[0]) * layout.sfreq)
        sfreq = self.context.sfreq
        n_times = self.context.window.stop + round((span[1] - self.recipe.window[1]) * sfreq)

        def prepare(trials: np.ndarray) -> np.ndarray:
            x = cut(trials, layout, ch_names, span, self.recipe.skip)
            x -= x[..., :read].mean(axis=-1, keepdims=True)
            return resample(x, layout.sfreq, sfreq, n_times)

        with contextlib.suppress(ValueError):
            return in_batches(prepare, data)
        return prepare(data)  # whose error counts and numbers the bad trials among them all

    def _fit_steps(self, trials: TrainingSet, span: tuple[float, float], context: Context) -> Any:
        steps = self.recipe.preprocessing
        filters = list(itertools.takewhile(_only_filters, steps))

        def filtered(data: np.ndarray) -> np.ndarray:
            x = self._placed(self.read(data, trials.layout, list(self.reads), span))
            for step in filters:
                x = step.apply(x, {}, context)
            return x

        _check(trials, list(self.reads), span, self.recipe.skip)
        goes_to_network = len(filters) == len(steps) and self.recipe.network is not None
        x: Any = in_batches(filtered, trials.data, np.float32 if goes_to_network else None)
        self.states += [{} for _ in filters]
        for step in steps[len(filters) :]:
            self.states.append(step.fit(x, trials.y, context))
            groups = trials.people
            if getattr(step, "per_session", False):
                groups = trials.session_numbers()
            if step.personal and groups.any():
                # Each person gets their own. Someone new gets what was fitted to all of them.
                for own in groups == np.unique(groups)[:, None]:
                    x[own] = step.apply(x[own], step.fit(x[own], trials.y[own], context), context)
            else:
                x = step.apply(x, self.states[-1], context)
        return x

    def _examples(self, x: np.ndarray | Windows, device: torch.device) -> Examples:
        def tensor(array: np.ndarray) -> torch.Tensor:
            return torch.from_numpy(np.ascontiguousarray(array, dtype=np.float32)).to(device)

        if isinstance(x, Windows):
            inputs = tuple(tensor(array).flatten(0, 1) for array in x.inputs)
            return Examples(inputs, slice(None), x.inputs[0].shape[1])
        return Examples((tensor(x),), self.context.window)

    def _train(
        self, examples: Examples, trials: TrainingSet, runtime: Runtime, start: "Pipeline | None"
    ) -> None:
        recipe = self.recipe
        training = recipe.training
        network: Any = self.build_network(runtime.fused).to(runtime.device)
        if any(map(nn.parameter.is_lazy, network.parameters())):
            few = torch.arange(min(4, len(examples.inputs[0])), device=runtime.device)
            examples.logits(network, few)  # from which lazy layers learn their sizes
        if start is not None and start.network is not None:
            inherit_weights(network, self.classes, start.network, start.classes)
            slower = (recipe.pretraining or Pretraining()).tuning_rate
            training = replace(training, lr=slower * training.lr)
        elif hasattr(network, "initialise"):
            network.initialise(*examples.plain(slice(None)))
        trainer = Trainer(
            network,
            examples,
            trials.y,
            training,
            recipe.augmentation,
            recipe.loss,
            trials.people,
            runtime.cuda_graph,
        )
        self.history = trainer.run(runtime.seed, runtime.progress)
        self.network = network
        self.levelled_off = trainer.levelled_off


def _window_and_margins(recipe: Recipe, layout: Layout) -> tuple[slice, tuple[float, float]]:
    """The window's samples among those that a fit reads, and the seconds that it reads."""
    begin, end = recipe.window
    earliest = layout.tmin
    if recipe.skip is not None:
        earliest = max(earliest, recipe.skip)
    lead = _samples(min(recipe.margin, begin - earliest), recipe.sfreq)
    tail = _samples(min(recipe.margin, layout.tmax - end), recipe.sfreq)
    window = slice(lead, lead + round((end - begin) * recipe.sfreq))
    return window, (begin - lead / recipe.sfreq, end + tail / recipe.sfreq)


def _check(
    trials: TrainingSet, ch_names: list[str], span: tuple[float, float], skip: float | None
) -> None:
    """Refuse bad samples or a wrong unit, which is judged on all the trials at once."""
    x = cut(trials.data, trials.layout, ch_names, span, skip)
    x -= x.mean(axis=-1, keepdims=True)
    check_amplitude(x, trials.layout.unit)


def _only_filters(step: Step) -> bool:
    """Whether a step learns nothing, and so needs only a few trials at a time."""
    return step.axis == "times" and type(step).fit is Step.fit


def _samples(seconds: float, sfreq: float) -> int:
    """The whole samples that fit in a duration, or none if it is negative."""
    return max(math.floor(seconds * sfreq + 1e-6), 0)


def _seeded_clone(estimator: Any, seed: int) -> Any:
    estimator = clone(estimator)
    unset = [k for k, v in estimator.get_params().items() if "random_state" in k and v is None]
    return estimator.set_params(**dict.fromkeys(unset, seed))
