"""Aligning fitted pipelines to a new session or cap, without labels."""

import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np
from sklearn.utils import gen_batches

from mieeg.data.channels import channel_key
from mieeg.data.signals import Layout
from mieeg.decoder.pipeline import Pipeline
from mieeg.preprocessing import Align, State
from mieeg.preprocessing.alignment import carries_signal, only, typical, whitened_by, whitening
from mieeg.recipe import Recipe

MEMORY = 128  # trials that a running alignment remembers
PRIOR = 4  # trials that the decoder's own alignment counts for, at first
FADE = 20  # trials after which it counts for nothing


def require_alignment(recipe: Recipe) -> None:
    """Refuse a recipe that has nothing to adapt."""
    if all(_place(part) is None for part in recipe.parts()):
        raise ValueError(
            f"{recipe.name} cannot adapt, since it does not align its trials. Use the model best, "
            f"or in Python mieeg.models.get_recipe({recipe.name!r}).aligned()."
        )


def warn_of_people(trials: mne.BaseEpochs | np.ndarray) -> None:
    """Warn if the trials that one alignment is to fit are several people's."""
    metadata = getattr(trials, "metadata", None)
    if metadata is not None and "subject" in metadata and metadata["subject"].nunique() > 1:
        warnings.warn(
            f"These trials are of {metadata['subject'].nunique()} people, but a decoder adapts to "
            "one session. Adapt to each in turn, or use predict(..., adapt=True).",
            stacklevel=3,
        )


def warn_of_one_class(trials: mne.BaseEpochs | np.ndarray) -> None:
    """Warn if the trials say that they are all of one class. Nothing else is done with labels."""
    metadata = getattr(trials, "metadata", None)
    if metadata is None or "label" not in metadata or len(metadata) <= PRIOR:
        return
    if metadata["label"].notna().all() and metadata["label"].nunique() == 1:
        warnings.warn(
            "These trials are all of one class. Adapting takes their mean for neutral, and so "
            "hides that class: give it a session in which the classes come about equally often.",
            stacklevel=3,
        )


def aligned_to(pipeline: Pipeline, data: np.ndarray, layout: Layout) -> Pipeline:
    """Return a pipeline that is aligned to these trials (trials, channels, times)."""
    if (place := _place(pipeline.recipe)) is None:
        return pipeline
    batches = gen_batches(len(data), 128)
    seen = np.concatenate([_observe(pipeline, place, data[some], layout)[1] for some in batches])
    return _with_reference(pipeline, place, blend(_reference(pipeline, place), seen))


def narrowed(pipeline: Pipeline, ch_names: Sequence[str]) -> Pipeline:
    """Return a pipeline that reads only those of its channels that are among ``ch_names``."""
    present = set(map(channel_key, ch_names))
    reads = {name: row for name, row in pipeline.reads.items() if channel_key(name) in present}
    if reads == pipeline.reads:
        return pipeline
    pipeline = replace(pipeline, reads=reads)
    if (place := _place(pipeline.recipe)) is None:
        return pipeline
    rows = np.isin(np.arange(len(pipeline.context.ch_names)), list(reads.values()))
    return _with_reference(pipeline, place, only(_reference(pipeline, place), rows))


def blend(prior: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return a session's covariance, from that of its trials so far and the decoder's own.

    A few trials say little, so the decoder's stands in for the rest. It is scaled to their
    power, since amplifiers and references differ.
    """
    own = typical(seen)
    live = carries_signal(own) & carries_signal(prior)
    own, prior = only(own, live), only(prior, live)
    power, usual = (np.einsum("...ii", each)[..., None, None] for each in (own, prior))
    weight = PRIOR * max(1 - len(seen) / FADE, 0)
    scaled = prior * power / np.where(usual > 0, usual, 1)
    return (weight * scaled + len(seen) * own) / (weight + len(seen))


class Running:
    """One pipeline through one session: each trial is aligned by itself and those before it."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline, self._place = pipeline, _place(pipeline.recipe)
        self._seen: deque[np.ndarray] = deque(maxlen=MEMORY)
        if self._place is not None:
            self._prior, after = _reference(pipeline, self._place), slice(self._place + 1, None)
            recipe = replace(pipeline.recipe, preprocessing=pipeline.recipe.preprocessing[after])
            self._rest = replace(pipeline, recipe=recipe, states=pipeline.states[after])

    def window_probabilities(
        self, data: np.ndarray, layout: Layout, remember: bool = True
    ) -> np.ndarray:
        """Decode the session's next trials, into (trials, windows, classes).

        Without ``remember``, they leave no trace in later decisions.
        """
        if self._place is None:
            return self.pipeline.window_probabilities(data, layout)
        parts = []
        for some in gen_batches(len(data), 128):
            x, covariances = _observe(self.pipeline, self._place, data[some], layout)
            matrices = whitening(np.array([self._next(each, remember) for each in covariances]))
            parts.append(self._rest.classify(matrices.astype(x.dtype) @ x))
        return np.concatenate(parts).reshape(len(data), -1, len(self.pipeline.classes))

    def _next(self, covariance: np.ndarray, remember: bool) -> np.ndarray:
        seen, live = np.array([*self._seen, covariance]), carries_signal(covariance)
        if remember and live.any():
            self._seen.append(covariance.copy())
        # A channel that is flat now is left out. One that is back needs trials that had it.
        usable = (carries_signal(seen) | ~live).reshape(len(seen), -1).all(axis=1)
        return blend(self._prior, only(seen[usable], live))


def by_session(
    pipeline: Pipeline, data: np.ndarray, layout: Layout, sessions: np.ndarray
) -> np.ndarray:
    """Return probabilities (trials, windows, classes), adapting afresh in each trial's session."""
    members = [np.flatnonzero(sessions == session) for session in np.unique(sessions)]
    parts = [Running(pipeline).window_probabilities(data[own], layout) for own in members]
    return np.concatenate(parts)[np.argsort(np.concatenate(members))]


def _place(recipe: Recipe) -> int | None:
    steps = enumerate(recipe.preprocessing)
    return next((index for index, step in steps if isinstance(step, Align)), None)


def _reference(pipeline: Pipeline, place: int) -> np.ndarray:
    return whitened_by(pipeline.states[place]["whitening"])


def _with_reference(pipeline: Pipeline, place: int, covariance: np.ndarray) -> Pipeline:
    states: list[State] = list(pipeline.states)
    states[place] = {"whitening": whitening(covariance)}
    return replace(pipeline, states=states)


def _observe(
    pipeline: Pipeline, place: int, data: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """The trials as they reach the alignment, and their covariances."""
    x, steps = pipeline.signal(data, layout), pipeline.recipe.preprocessing
    for step, state in zip(steps[:place], pipeline.states, strict=False):
        x = step.apply(x, state, pipeline.context)
    return x, steps[place].covariances(x, pipeline.context)  # type: ignore[attr-defined]
