"""The scikit-learn estimator that takes raw trials to class names."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.validation import check_is_fitted
from torch import nn

from mieeg._helpers.checks import listing
from mieeg._helpers.values import can_encode
from mieeg.data.channels import channel_key, locate
from mieeg.data.signals import Layout, TrainingSet, Trials, as_trials, cut
from mieeg.data.trials import describe_trials
from mieeg.decoder import adaptation, ensemble, health, storage
from mieeg.decoder.inputs import given_labels, good_channels, session_numbers
from mieeg.decoder.pipeline import Pipeline, Runtime
from mieeg.decoder.transfer import match_members
from mieeg.models import RECIPES, get_recipe
from mieeg.recipe import Recipe
from mieeg.training import choose_device


class Decoder(ClassifierMixin, BaseEstimator):
    """A motor-imagery decoder that owns everything learned from data, preprocessing included.

    It picks its channels by name, cuts its window, removes each trial's offset and resamples to
    the recipe's rate, so a trial's prediction depends on that trial alone, unless you ask it to
    adapt: see :meth:`adapt` and :meth:`predict_proba`.

    Parameters
    ----------
    model : str or Recipe
        A name such as ``"ifnet"``, a preset such as ``"tsfcnet:2b"``, or a recipe.
    profile : {"smoke", "quick", "pooled", "cpu", "paper"}
        The training schedule.
    random_state : int or None
        Governs the initial weights, the batches, augmentation and dropout. None draws one.
    device : str
        ``"auto"`` takes CUDA, then MPS, then the CPU.
    overrides : dict, optional
        Recipe fields to replace; see :meth:`mieeg.Recipe.replace`.
    sfreq : float, optional
        The sampling rate of bare arrays, in hertz.
    ch_names : list of str, optional
        The channels of bare arrays.
    unit : {"V", "mV", "uV", "nV"}
        The unit of bare arrays. Epochs are always in volts.
    tmin : float, optional
        When trials begin, in seconds from the start of imagery. By default arrays begin at 0,
        and Epochs when they say.
    init : Decoder or path, optional
        A fitted decoder of the same model, or its file, whose weights are the starting point.
        Channels and classes are matched by name. ``"pretrained:left-right"`` starts ``"best"``.
    threshold : float
        The probability below which :meth:`predict_or_abstain` gives no class.
    fused : bool or "always"
        On a CPU, train and predict with faster layers that compute the same function.
        ``"always"`` also gives a GPU their algebraic rewrites, which is untried on a real one.
    progress : bool, optional
        Show a progress bar. By default, only on a terminal.
    skip : float, optional
        Read no sample from before this many seconds after the cue, in training or testing, so
        that the eyes' glance at the cue cannot be decoded; see :meth:`mieeg.Recipe.skipping`.
    class_weight : "balanced" or dict, optional
        Multiply each class's probability by its weight. ``"balanced"`` undoes the preference for
        the classes that had more training trials.
    deterministic : bool
        Keep cuDNN to algorithms that repeat exactly. False lets it pick the fastest.
    cuda_graph : bool
        Record a training step as a CUDA graph, and replay it. The fit checks the replay against
        ordinary steps, and goes back to those with a warning. It is untried on a real card.

    Attributes
    ----------
    classes_ : ndarray of shape (classes,)
    recipe_ : Recipe
        With the profile and the overrides applied.
    layout_ : Layout
        The channels, rate and times of the training trials.
    pipelines_ : list of Pipeline
        One for each model whose probabilities are averaged; usually just one.
    markers_ : dict
        The class of each marker that started a training trial, if the trials came from files.
    temperature_ : float
        What calibration divides the log probabilities by; 1 without it.
    needs_ : tuple of tuple of str
        If not empty, any cap will do that has an electrode from each of these groups.
    must_adapt_ : bool
        Whether it is aligned to nobody yet, and so warns if it predicts without adapting.
    class_weight_ : ndarray of shape (classes,) or None
        What ``class_weight`` came to.
    sizes_ : dict
        Each channel's typical size in training, in microvolts. A signal far from it is warned of.
    """

    needs_: tuple[tuple[str, ...], ...] = ()
    must_adapt_ = False
    class_weight_: np.ndarray | None = None
    sizes_: Mapping[str, float] = {}

    def __init__(
        self,
        model: str | Recipe = "ifnet",
        *,
        profile: str = "quick",
        random_state: int | None = 0,
        device: str = "auto",
        overrides: Mapping[str, Any] | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        unit: str = "V",
        tmin: float | None = None,
        init: "Decoder | str | Path | None" = None,
        threshold: float = 0.0,
        fused: bool | str = True,
        progress: bool | None = None,
        skip: float | None = None,
        class_weight: str | Mapping[Any, float] | None = None,
        deterministic: bool = True,
        cuda_graph: bool = False,
    ) -> None:
        self.model = model
        self.profile = profile
        self.random_state = random_state
        self.device = device
        self.overrides = overrides
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.unit = unit
        self.tmin = tmin
        self.init = init
        self.threshold = threshold
        self.fused = fused
        self.progress = progress
        self.skip = skip
        self.class_weight = class_weight
        self.deterministic = deterministic
        self.cuda_graph = cuda_graph

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters as scikit-learn does. ``overrides__lr=0.01`` sets one of the overrides."""
        fields = {}
        for name in list(parameters):
            if name.startswith("overrides__"):
                fields[name.removeprefix("overrides__")] = parameters.pop(name)
        super().set_params(**parameters)
        if fields:
            self.overrides = {**(self.overrides or {}), **fields}
        return self

    def get_recipe(self, n_chans: int = 22) -> Recipe:
        """Return what :meth:`fit` would run, with the profile, the overrides and the skip applied.

        Parameters
        ----------
        n_chans : int
            The number of EEG channels, by which a bare name chooses its preset.
        """
        recipe = get_recipe(self.model, n_chans).for_profile(self.profile)
        recipe = recipe.replace(**(self.overrides or {}))
        return recipe if self.skip is None else recipe.skipping(self.skip)

    def check(self, X: Trials) -> None:
        """Raise the error that :meth:`fit` would for trials that are too short for the recipe."""
        trials = as_trials(X)
        data, layout = self._describe(trials)
        ch_names, _ = good_channels(trials, layout)
        recipe = self.get_recipe(len(ch_names))
        for part in recipe.parts():
            cut(data[:0], layout, ch_names, part.window)

    def fit(self, X: Trials, y: ArrayLike | None = None, *, others: Trials | None = None) -> Self:
        """Train, forgetting any earlier fit.

        Parameters
        ----------
        X : mne.Epochs, list of Epochs, or array of shape (trials, channels, times)
            Epochs are in volts, and an array is in the decoder's ``unit``.
            Of Epochs, the good EEG channels are used.
        y : array of shape (trials,), optional
            By default, the Epochs' own labels.
        others : mne.Epochs, optional
            Other people's trials, for a recipe with ``pretraining``.
        """
        runtime = self._runtime()
        trials = self._training_set(X, y)
        weights = ensemble.class_weights(self.class_weight, trials)
        recipe = self.get_recipe(len(trials.ch_names))
        starts: Sequence[Pipeline | None] = [None] * len(recipe.parts())
        other_people = None
        if self.init is not None:
            recipe, starts = self._starting_point(trials)
        elif others is not None:
            if not recipe.pretrains():
                raise ValueError(f"{recipe.name} has no pretraining, so it cannot use others.")
            other_people = self._training_set(others, None)
            starts = ensemble.pretrain(recipe, other_people, runtime, every=False)
        pipelines, temperature = ensemble.fit_pipelines(
            recipe, trials, runtime, starts, other_people
        )
        return self._keep(recipe, trials, pipelines, temperature, weights)

    def pretrain(self, others: Trials) -> Self:
        """Train on other people alone: a decoder for someone new, and their ``init`` later.

        Parameters
        ----------
        others : mne.Epochs or list of Epochs
            In volts, with each trial's ``subject`` and ``label`` in the metadata.
        """
        trials = self._training_set(others, None)
        weights = ensemble.class_weights(self.class_weight, trials)
        recipe = self.get_recipe(len(trials.ch_names))
        pipelines = ensemble.pretrain(recipe, trials, self._runtime(), every=True)
        pipelines = copy.deepcopy([each for each in pipelines if each is not None])
        return self._keep(recipe, trials, pipelines, 1.0, weights)

    @classmethod
    def pretrained(cls, name: str = "left-right", **parameters: Any) -> Self:
        """Return a fitted decoder that comes with mieeg. It should adapt before it predicts.

        Parameters
        ----------
        name : {"left-right", "left-right-rest"}
            Imagery of either hand, and for the second also rest, learned from PhysioNet's people.
        **parameters
            Such as ``threshold``, or for arrays ``sfreq``, ``ch_names`` and ``unit``.
        """
        device = parameters.get("device", "auto")
        return cls.load(storage.PRETRAINED + name, device=device).set_params(**parameters)

    def adapt(self, X: Trials) -> Self:
        """Return a copy that is aligned to these trials of one session. Labels are never read.

        Parameters
        ----------
        X : mne.Epochs, list of Epochs, or array of shape (trials, channels, times)
            Epochs are in volts, and an array is in the decoder's ``unit``.
        """
        trials = as_trials(X)
        data, layout, adapted = self._for_trials(trials)
        adaptation.require_alignment(self.recipe_)
        adaptation.warn_of_people(trials)
        adaptation.warn_of_one_class(trials)
        adapted = copy.deepcopy(adapted)
        adapted.pipelines_ = [adaptation.aligned_to(p, data, layout) for p in adapted.pipelines_]
        adapted.sizes_ = health.usual_sizes(adapted, data, layout)
        if self.needs_:
            adapted.layout_ = layout
            adapted.must_adapt_ = False
        return adapted

    def for_channels(self, ch_names: Sequence[str]) -> Self:
        """Return the decoder as it reads a cap. Only one with ``needs_`` can do without some."""
        if not self.needs_:
            return self
        present = set(map(channel_key, ch_names)) & set(map(channel_key, self.ch_names_))
        if not all(present & set(map(channel_key, group)) for group in self.needs_):
            groups = ", and one of ".join("/".join(group) for group in self.needs_)
            raise ValueError(
                f"This decoder needs a good electrode over each motor area: one of {groups}. The "
                f"data have: {listing(ch_names)}. If those have other names, rename them with "
                "--channels OLD=NEW."
            )
        narrow = copy.copy(self)
        narrow.pipelines_ = [adaptation.narrowed(each, ch_names) for each in self.pipelines_]
        return narrow

    def predict(self, X: Trials, *, adapt: bool = False) -> np.ndarray:
        """Return the most probable class of each trial.

        Parameters
        ----------
        X : mne.Epochs, list of Epochs, or array of shape (trials, channels, times)
            Epochs are in volts, and an array is in the decoder's ``unit``.
        adapt : bool
            Align each trial by itself and the trials before it in its session. No label is read,
            and the decoder stays as it was.

        Returns
        -------
        ndarray of shape (trials,)
            Elements of ``classes_``.
        """
        best = self.predict_proba(X, adapt=adapt).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Trials, *, adapt: bool = False) -> np.ndarray:
        """Return each class's probability for each trial.

        Parameters
        ----------
        X : mne.Epochs, list of Epochs, or array of shape (trials, channels, times)
            Epochs are in volts, and an array is in the decoder's ``unit``.
        adapt : bool
            Align each trial by itself and the trials before it in its session. No label is read,
            and the decoder stays as it was.

        Returns
        -------
        ndarray of shape (trials, classes)
            In the order of ``classes_``. Each row adds up to 1.
        """
        return self._checked(X, adapt)[0]

    def probabilities(self, data: np.ndarray, layout: Layout) -> np.ndarray:
        """:meth:`predict_proba` for an array (trials, channels, times) with its own layout."""
        pipelines = self.for_channels(layout.ch_names).pipelines_
        if self.must_adapt_:
            warnings.warn(
                "This decoder has not met this person or this cap, so it will do worse than it "
                "could. Let it adapt, without labels: --adapt, adapt=True or decoder.adapt().",
                stacklevel=3,
            )
        return self.combine([each.window_probabilities(data, layout) for each in pipelines])

    def combine(self, windows: Sequence[np.ndarray]) -> np.ndarray:
        """Return the decoder's probabilities, given each pipeline's (trials, windows, classes)."""
        probabilities = ensemble.temper(ensemble.mix(self.pipelines_, windows), self.temperature_)
        if self.class_weight_ is None:
            return probabilities
        weighted = probabilities * self.class_weight_
        return weighted / weighted.sum(axis=1, keepdims=True)

    def predict_or_abstain(
        self, X: Trials, threshold: float | None = None, *, adapt: bool = False
    ) -> np.ndarray:
        """Like :meth:`predict`, but None where the best probability is below the threshold.

        It is None too for a trial that is not fit to decode: a channel is flat, railing or far
        noisier than the others, or the whole signal is far from the size that it had in training.

        Parameters
        ----------
        X : mne.Epochs, list of Epochs, or array of shape (trials, channels, times)
            Epochs are in volts, and an array is in the decoder's ``unit``.
        threshold : float, optional
            From 0 to 1. By default, the decoder's own.
        adapt : bool
            Align each trial by itself and the trials before it in its session. No label is read,
            and the decoder stays as it was.

        Returns
        -------
        ndarray of shape (trials,) and dtype object
        """
        probabilities, faults = self._checked(X, adapt)
        classes = self.decide(probabilities, threshold)
        classes[np.array(faults) != ""] = None
        return classes

    def decide(self, probabilities: np.ndarray, threshold: float | None = None) -> np.ndarray:
        """Return the class, or None, for each row of probabilities."""
        threshold = self.threshold if threshold is None else threshold
        if not 0 <= threshold <= 1:
            raise ValueError(f"threshold must be from 0 to 1, not {threshold}.")
        best = self.classes_.astype(object)[probabilities.argmax(axis=1)]
        best[~(probabilities.max(axis=1) >= threshold)] = None  # NaN is no answer either
        return best

    def score(
        self,
        X: Trials,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        adapt: bool = False,
    ) -> float:
        """Return the share of trials that are predicted correctly, from 0 to 1.

        Parameters
        ----------
        X : mne.Epochs, list of Epochs, or array of shape (trials, channels, times)
            Epochs are in volts, and an array is in the decoder's ``unit``.
        y : array of shape (trials,), optional
            By default, the Epochs' own labels.
        sample_weight : array of shape (trials,), optional
        adapt : bool
            Align each trial by itself and the trials before it in its session. No label is read,
            and the decoder stays as it was.
        """
        trials = as_trials(X)
        correct = self.predict(trials, adapt=adapt) == self._known_labels(trials, y)
        weights = None if sample_weight is None else np.asarray(sample_weight)
        return float(np.average(correct, weights=weights))

    def window_score(self, X: Trials, y: ArrayLike | None = None, *, adapt: bool = False) -> float:
        """Return the accuracy per window. It is :meth:`score` unless trials are cut in several.

        Parameters
        ----------
        X : mne.Epochs, list of Epochs, or array of shape (trials, channels, times)
            Epochs are in volts, and an array is in the decoder's ``unit``.
        y : array of shape (trials,), optional
            By default, the Epochs' own labels.
        adapt : bool
            Align each trial by itself and the trials before it in its session. No label is read,
            and the decoder stays as it was.
        """
        trials = as_trials(X)
        labels = self._known_labels(trials, y)
        weights = 1 if self.class_weight_ is None else self.class_weight_
        windows = [(weights * each).argmax(-1) for each in self._windows(trials, adapt)]
        return float(np.mean(self.classes_[np.hstack(windows)] == labels[:, None]))

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write all that :meth:`predict` needs to one file, which holds no code.

        Parameters
        ----------
        path : str or Path
        overwrite : bool
            Replace the file if it exists.
        """
        check_is_fitted(self)
        storage.save(self, Path(path), overwrite)

    @classmethod
    def load(cls, path: str | Path, *, device: str = "auto", network: Any = None) -> Self:
        """Read a file that :meth:`save` wrote, on any machine.

        Parameters
        ----------
        path : str or Path
            Or ``"pretrained:left-right"``; see :meth:`pretrained`.
        device : str
        network : class, callable or torch.nn.Module, optional
            If the decoder's network is your own: what its recipe was given, since the file holds
            only the weights and the arguments. For several, a list or a dict by name.
        """
        return storage.load(cls, storage.locate(path), device, network)

    @property
    def network_(self) -> nn.Module | None:
        """The trained network, or None for a classical model."""
        return self.pipelines_[0].network

    @property
    def history_(self) -> pd.DataFrame:
        """The learning curve, one row per epoch."""
        return self.pipelines_[0].history

    @property
    def ch_names_(self) -> tuple[str, ...]:
        """The channels that a prediction reads."""
        return tuple(dict.fromkeys(name for part in self.pipelines_ for name in part.reads))

    @property
    def needed_(self) -> tuple[str, ...] | None:
        """The channels that a recording must have, or None if ``needs_`` leaves a choice."""
        return None if self.needs_ else self.ch_names_

    @property
    def span_(self) -> tuple[float, float]:
        """The seconds of each trial that a prediction reads."""
        starts, ends = zip(*(part.span for part in self.pipelines_), strict=True)
        return min(starts), max(ends)

    def unpack(self, X: Trials) -> tuple[np.ndarray, Layout]:
        """Return trials as an array and its layout. A bare array is read as in training."""
        check_is_fitted(self)
        trials = as_trials(X)
        fitted = self.layout_
        if isinstance(trials, mne.BaseEpochs) or self.must_adapt_ or (self.needs_ and self.sfreq):
            return self._describe(trials)
        ch_names = fitted.ch_names if self.ch_names is None else tuple(self.ch_names)
        if self.ch_names is None and trials.shape[1] == len(self.ch_names_):
            ch_names = self.ch_names_
        sfreq = self.sfreq or fitted.sfreq
        n_times = round(fitted.n_times * sfreq / fitted.sfreq)
        if trials.shape[1:] != (len(ch_names), n_times):
            raise ValueError(
                f"Like the training trials, an array must have {len(ch_names)} channels and "
                f"{n_times} samples ({fitted.tmin:g} to {fitted.tmax:g} s at {sfreq:g} Hz), not "
                f"shape {trials.shape}. Epochs may differ, since they describe themselves."
            )
        tmin = fitted.tmin if self.tmin is None else self.tmin
        return trials, Layout(ch_names, sfreq, tmin, n_times, self.unit)

    def __sklearn_clone__(self) -> Self:
        # scikit-learn would clone `init` too, and so forget its weights.
        parameters = self.get_params(deep=False)
        init = parameters.pop("init")
        return type(self)(**clone(parameters, safe=False), init=init)

    def _for_trials(self, X: Trials) -> tuple[np.ndarray, Layout, Self]:
        """The unpacked trials, and this decoder as it reads their good channels."""
        trials = as_trials(X)
        data, layout = self.unpack(trials)
        good = good_channels(trials, layout)[0] if self.needs_ else []
        return data, layout, self.for_channels(good)

    def _checked(self, X: Trials, adapt: bool) -> tuple[np.ndarray, list[str]]:
        """The probabilities, and what is wrong with each trial's signal."""
        trials = as_trials(X)
        data, layout, decoder = self._for_trials(trials)
        if adapt:
            probabilities = self.combine(self._windows(trials, adapt))
        else:
            probabilities = decoder.probabilities(data, layout)
        faults = health.faults(decoder, data, layout, any_gain=adapt)
        health.warn_of_faults(decoder, trials, faults)
        return probabilities, faults

    def _windows(self, X: Trials, adapt: bool) -> list[np.ndarray]:
        """Each pipeline's probabilities (trials, windows, classes)."""
        trials = as_trials(X)
        data, layout, decoder = self._for_trials(trials)
        if not adapt:
            return [part.window_probabilities(data, layout) for part in decoder.pipelines_]
        adaptation.require_alignment(self.recipe_)
        adaptation.warn_of_one_class(trials)
        sessions = session_numbers(trials)
        return [adaptation.by_session(part, data, layout, sessions) for part in decoder.pipelines_]

    def _training_set(self, X: Trials, y: ArrayLike | None) -> TrainingSet:
        trials = as_trials(X)
        data, layout = self._describe(trials)
        ch_names, eog_names = good_channels(trials, layout)
        classes, numbers = np.unique(given_labels(trials, y), return_inverse=True)
        if len(classes) < 2:
            raise ValueError(f"Training needs two classes, but all trials are {listing(classes)}.")
        people = np.zeros(len(data), dtype=int)
        info = None
        markers = {}
        if isinstance(trials, mne.BaseEpochs):
            table = describe_trials(trials)
            people = pd.factorize(table["subject"])[0]
            info = trials.info
            markers = dict(zip(table.get("marker", ()), classes[numbers].tolist(), strict=False))
        return TrainingSet(
            data=data,
            layout=layout,
            classes=classes.tolist(),
            y=numbers,
            people=people,
            ch_names=tuple(ch_names),
            eog_names=tuple(eog_names),
            positions=locate(ch_names, info),
            markers=markers,
            sessions=session_numbers(trials),
        )

    def _runtime(self) -> Runtime:
        return Runtime(
            seed=self._seed(),
            device=choose_device(self.device),
            fused=self.fused,
            progress=self.progress,
            cuda_graph=self.cuda_graph,
            deterministic=self.deterministic,
        )

    def _starting_point(self, trials: TrainingSet) -> tuple[Recipe, list[Pipeline | None]]:
        start = self.init
        if not isinstance(start, Decoder):
            networks = {id(p.network): p.network for p in self.get_recipe().parts()}.values()
            start = Decoder.load(str(start), network=[n for n in networks if not can_encode(n)])
        check_is_fitted(start)
        recipe = self.get_recipe(len(start.pipelines_[0].context.ch_names))
        earlier = f"{recipe.name}:v{start.recipe_.revision}"
        if self.model == recipe.name == start.recipe_.name.partition(":")[0] and earlier in RECIPES:
            recipe = clone(self).set_params(model=earlier).get_recipe()
        start = start.for_channels(trials.ch_names)
        if start.needs_ and not set(start.classes_.tolist()) & set(trials.classes):
            warnings.warn(
                f"init knows {listing(start.classes_)}, but these trials are "
                f"{listing(trials.classes)}, so it is of little help. If they mean the same, give "
                "the classes its names with --events MARKER=CLASS.",
                stacklevel=3,
            )
        return recipe, match_members(recipe, start.pipelines_)

    def _keep(
        self,
        recipe: Recipe,
        trials: TrainingSet,
        pipelines: list[Pipeline],
        temperature: float,
        class_weights: np.ndarray | None,
    ) -> Self:
        self.classes_ = np.array(trials.classes)
        self.recipe_ = recipe
        self.layout_ = trials.layout
        self.pipelines_ = pipelines
        self.temperature_ = temperature
        self.class_weight_ = class_weights
        self.markers_ = trials.markers
        self.needs_ = ()
        self.must_adapt_ = False
        self.sizes_ = health.usual_sizes(self, trials.data, trials.layout)
        return self

    def _describe(self, trials: mne.BaseEpochs | np.ndarray) -> tuple[np.ndarray, Layout]:
        if isinstance(trials, mne.BaseEpochs):
            tmin = float(trials.tmin if self.tmin is None else self.tmin)
            layout = Layout(tuple(trials.ch_names), trials.info["sfreq"], tmin, len(trials.times))
            return trials.get_data(copy=False), layout
        if self.sfreq is None:
            raise ValueError("An array does not state its rate: give Decoder(..., sfreq=250).")
        n_chans, n_times = trials.shape[1:]
        names = tuple(map(str, range(n_chans) if self.ch_names is None else self.ch_names))
        if len(set(names)) != n_chans or len(names) != n_chans:
            raise ValueError(
                f"The array (trials, channels, times) has {n_chans} channels, but ch_names has "
                f"{len(set(names))} different names."
            )
        return trials, Layout(names, self.sfreq, self.tmin or 0.0, n_times, self.unit)

    def _known_labels(self, trials: mne.BaseEpochs | np.ndarray, y: ArrayLike | None) -> np.ndarray:
        labels = given_labels(trials, y)
        if not set(labels.tolist()) & set(self.classes_.tolist()):
            raise ValueError(
                f"These trials are labelled {listing(map(repr, np.unique(labels).tolist()))}, "
                f"but the decoder knows {listing(map(repr, self.classes_.tolist()))}. "
                "Classes that were read from files are text."
            )
        return labels

    def _seed(self) -> int:
        if self.random_state is None:
            return int(np.random.default_rng().integers(2**31))
        if not isinstance(self.random_state, Integral) or self.random_state < 0:
            raise ValueError(f"random_state must be a whole number, not {self.random_state!r}.")
        return int(self.random_state)
