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
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.validation import check_is_fitted
from torch import nn

from mieeg._helpers.checks import listing
from mieeg._helpers.values import can_encode
from mieeg.data.channels import channel_key, locate
from mieeg.data.signals import Layout, TrainingSet, as_trials, cut
from mieeg.data.trials import describe_trials, labels_of
from mieeg.decoder import adaptation, ensemble, storage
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
    fused : bool
        Use the faster layers that compute the same function.
    progress : bool, optional
        Show a progress bar. By default, only on a terminal.
    skip : float, optional
        Read no sample from before this many seconds after the cue, in training or testing, so
        that the eyes' glance at the cue cannot be decoded; see :meth:`mieeg.Recipe.skipping`.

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
    """

    needs_: tuple[tuple[str, ...], ...] = ()
    must_adapt_ = False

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
        fused: bool = True,
        progress: bool | None = None,
        skip: float | None = None,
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

    def get_recipe(self, n_chans: int = 22) -> Recipe:
        """Return what :meth:`fit` would run on that many channels."""
        recipe = get_recipe(self.model, n_chans).for_profile(self.profile)
        recipe = recipe.replace(**(self.overrides or {}))
        return recipe if self.skip is None else recipe.skipping(self.skip)

    def check(self, X: Any) -> None:
        """Raise the error that :meth:`fit` would for trials that are too short for the recipe."""
        trials = as_trials(X)
        data, layout = self._describe(trials)
        ch_names, _ = _channels(trials, layout)
        recipe = self.get_recipe(len(ch_names))
        for part in recipe.parts():
            cut(data[:0], layout, ch_names, part.window)

    def fit(self, X: Any, y: Any = None, *, others: Any = None) -> Self:
        """Train, forgetting any earlier fit.

        Parameters
        ----------
        X : mne.Epochs, list of Epochs, or array of shape (trials, channels, times)
            Of Epochs, the good EEG channels are used.
        y : array of shape (trials,), optional
            By default, the Epochs' own labels.
        others : mne.Epochs, optional
            Other people's trials, for a recipe with ``pretraining``.
        """
        runtime, trials = self._runtime(), self._training_set(X, y)
        recipe = self.get_recipe(len(trials.ch_names))
        starts: Sequence[Pipeline | None] = [None] * len(recipe.parts())
        strangers = None
        if self.init is not None:
            recipe, starts = self._starting_point(trials)
        elif others is not None:
            if not recipe.pretrains():
                raise ValueError(f"{recipe.name} has no pretraining, so it cannot use others.")
            strangers = self._training_set(others, None)
            starts = ensemble.pretrain(recipe, strangers, runtime, False)
        fitted = ensemble.fit_pipelines(recipe, trials, runtime, starts, strangers)
        return self._keep(recipe, trials, *fitted)

    def pretrain(self, others: Any) -> Self:
        """Train on other people alone: a decoder for someone new, and their ``init`` later."""
        trials = self._training_set(others, None)
        recipe = self.get_recipe(len(trials.ch_names))
        pipelines = ensemble.pretrain(recipe, trials, self._runtime(), every=True)
        return self._keep(recipe, trials, copy.deepcopy([each for each in pipelines if each]), 1.0)

    @classmethod
    def pretrained(cls, name: str = "left-right", **parameters: Any) -> Self:
        """Return a fitted decoder that comes with mieeg. It should adapt before it predicts.

        Parameters
        ----------
        name : {"left-right"}
            Imagery of the left against the right hand, learned from PhysioNet's people.
        **parameters
            Such as ``threshold``, or for arrays ``sfreq``, ``ch_names`` and ``unit``.
        """
        device = parameters.get("device", "auto")
        return cls.load(storage.PRETRAINED + name, device=device).set_params(**parameters)

    def adapt(self, X: Any) -> Self:
        """Return a copy that is aligned to these trials of one session. Labels are never read."""
        data, layout, adapted = self._meet(X)
        adaptation.require_alignment(self.recipe_)
        adapted = copy.deepcopy(adapted)
        adapted.pipelines_ = [adaptation.aligned_to(p, data, layout) for p in adapted.pipelines_]
        if self.needs_:
            adapted.layout_, adapted.must_adapt_ = layout, False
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

    def predict(self, X: Any, *, adapt: bool = False) -> np.ndarray:
        """Return the most probable class of each trial."""
        best = self.predict_proba(X, adapt=adapt).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any, *, adapt: bool = False) -> np.ndarray:
        """Return probabilities of shape (trials, classes), in the order of ``classes_``.

        With ``adapt``, each trial is aligned by itself and the trials before it in its session.
        No label is read, and the decoder stays as it was.
        """
        if adapt:
            return self.combine(self._windows(X, adapt))
        data, layout, decoder = self._meet(X)
        return decoder.probabilities(data, layout)

    def probabilities(self, data: np.ndarray, layout: Layout) -> np.ndarray:
        """:meth:`predict_proba` for an array (trials, channels, times) with its own layout."""
        pipelines = self.for_channels(layout.ch_names).pipelines_
        if self.must_adapt_:
            warnings.warn(
                "This decoder has not met this person or this cap, so it will do worse than it "
                "could. Let it adapt, without labels: --adapt, adapt=True or decoder.adapt().",
                stacklevel=3,
            )
        return ensemble.temper(ensemble.average(pipelines, data, layout), self.temperature_)

    def combine(self, windows: Sequence[np.ndarray]) -> np.ndarray:
        """Return the decoder's probabilities, given each pipeline's (trials, windows, classes)."""
        return ensemble.temper(ensemble.mix(self.pipelines_, windows), self.temperature_)

    def predict_or_abstain(
        self, X: Any, threshold: float | None = None, *, adapt: bool = False
    ) -> np.ndarray:
        """Like :meth:`predict`, but None where the best probability is below the threshold."""
        return self.decide(self.predict_proba(X, adapt=adapt), threshold)

    def decide(self, probabilities: np.ndarray, threshold: float | None = None) -> np.ndarray:
        """Return the class, or None, for each row of probabilities."""
        threshold = self.threshold if threshold is None else threshold
        if not 0 <= threshold <= 1:
            raise ValueError(f"threshold must be from 0 to 1, not {threshold}.")
        best = self.classes_.astype(object)[probabilities.argmax(axis=1)]
        best[probabilities.max(axis=1) < threshold] = None
        return best

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, adapt: bool = False
    ) -> float:
        """Return the share of trials that are predicted correctly."""
        trials = as_trials(X)
        correct = self.predict(trials, adapt=adapt) == self._known_labels(trials, y)
        return float(np.average(correct, weights=sample_weight))

    def window_score(self, X: Any, y: Any = None, *, adapt: bool = False) -> float:
        """Return the accuracy per window. It is :meth:`score` unless trials are cut in several."""
        trials = as_trials(X)
        labels = self._known_labels(trials, y)
        windows = [each.argmax(-1) for each in self._windows(trials, adapt)]
        return float(np.mean(self.classes_[np.hstack(windows)] == labels[:, None]))

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write all that :meth:`predict` needs to one file, which holds no code."""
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

    def unpack(self, X: Any) -> tuple[np.ndarray, Layout]:
        """Return trials as an array and its layout. A bare array is read as in training."""
        check_is_fitted(self)
        trials, fitted = as_trials(X), self.layout_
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

    def _meet(self, X: Any) -> tuple[np.ndarray, Layout, Self]:
        """The unpacked trials, and this decoder as it reads their good channels."""
        data, layout = self.unpack(trials := as_trials(X))
        good = _channels(trials, layout)[0] if self.needs_ else []
        return data, layout, self.for_channels(good)

    def _windows(self, X: Any, adapt: bool) -> list[np.ndarray]:
        """Each pipeline's probabilities (trials, windows, classes)."""
        data, layout, decoder = self._meet(trials := as_trials(X))
        if not adapt:
            return [part.window_probabilities(data, layout) for part in decoder.pipelines_]
        adaptation.require_alignment(self.recipe_)
        sessions = _sessions(trials)
        return [adaptation.by_session(part, data, layout, sessions) for part in decoder.pipelines_]

    def _training_set(self, X: Any, y: Any) -> TrainingSet:
        trials = as_trials(X)
        data, layout = self._describe(trials)
        ch_names, eog_names = _channels(trials, layout)
        classes, numbers = np.unique(_labels(trials, y), return_inverse=True)
        if len(classes) < 2:
            raise ValueError(f"Training needs two classes, but all trials are {listing(classes)}.")
        people, info, markers = np.zeros(len(data), dtype=int), None, {}
        if isinstance(trials, mne.BaseEpochs):
            table, info = describe_trials(trials), trials.info
            people = pd.factorize(table["subject"])[0]
            markers = dict(zip(table.get("marker", ()), classes[numbers].tolist(), strict=False))
        channels = tuple(ch_names), tuple(eog_names), locate(ch_names, info)
        labelled = classes.tolist(), numbers, people
        return TrainingSet(data, layout, *labelled, *channels, markers, _sessions(trials))

    def _runtime(self) -> Runtime:
        return Runtime(self._seed(), choose_device(self.device), self.fused, self.progress)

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
        self, recipe: Recipe, trials: TrainingSet, pipelines: list[Pipeline], temperature: float
    ) -> Self:
        self.classes_, self.recipe_, self.layout_ = np.array(trials.classes), recipe, trials.layout
        self.pipelines_, self.temperature_, self.markers_ = pipelines, temperature, trials.markers
        self.needs_, self.must_adapt_ = (), False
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

    def _known_labels(self, trials: mne.BaseEpochs | np.ndarray, y: Any) -> np.ndarray:
        labels = _labels(trials, y)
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


def _channels(trials: mne.BaseEpochs | np.ndarray, layout: Layout) -> tuple[list[str], list[str]]:
    """The names of the good EEG channels, and of the EOG channels."""
    if not isinstance(trials, mne.BaseEpochs):
        return list(layout.ch_names), []
    eeg, eog = (mne.pick_types(trials.info, **{kind: True}) for kind in ("eeg", "eog"))
    if not len(eeg):
        raise ValueError(f"None of these is a good EEG channel: {listing(trials.ch_names)}.")
    return [trials.ch_names[i] for i in eeg], [trials.ch_names[i] for i in eog]


def _sessions(trials: mne.BaseEpochs | np.ndarray) -> np.ndarray:
    """A number for each trial's person and session. An array is one session."""
    if not isinstance(trials, mne.BaseEpochs):
        return np.zeros(len(trials), dtype=int)
    table = pd.DataFrame(index=range(len(trials))) if trials.metadata is None else trials.metadata
    table = table.reindex(columns=["subject", "session"])
    return table.groupby(list(table), sort=False, dropna=False).ngroup().to_numpy()


def _labels(trials: mne.BaseEpochs | np.ndarray, y: Any) -> np.ndarray:
    if y is None:
        if not isinstance(trials, mne.BaseEpochs):
            raise ValueError("An array has no labels: give y.")
        return labels_of(trials)
    if np.shape(y) != (len(trials),):
        raise ValueError(f"{len(trials)} trials need as many labels, not y of shape {np.shape(y)}.")
    if missing := pd.isna(np.asarray(y)).sum():
        raise ValueError(f"{missing} of {len(trials)} trials have no label.")
    return np.array(np.asarray(y).tolist())
