"""What any recipe can add around its pipelines: averaging, pre-training and calibration."""

import copy
import dataclasses
import warnings
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import optimize, special

from mieeg._helpers.checks import require_choice
from mieeg._helpers.values import fingerprint
from mieeg.data.signals import Layout, TrainingSet
from mieeg.decoder import adaptation, borrowing
from mieeg.decoder.pipeline import Pipeline, Runtime
from mieeg.decoder.transfer import shared_channels
from mieeg.recipe import Pretraining, Recipe
from mieeg.training.loop import hold_out

# The folds of one subject pre-train on the same people, and need do so only once.
_PRETRAINED: OrderedDict[str, Pipeline] = OrderedDict()
_REMEMBERED = 64
# With fewer trials, a temperature would be a worse guide than what pre-training has given.
_TO_RECALIBRATE = 100


def fit_pipelines(
    recipe: Recipe,
    trials: TrainingSet,
    runtime: Runtime,
    starts: Sequence[Pipeline | None],
    others: TrainingSet | None = None,
) -> tuple[list[Pipeline], float]:
    """Return a fitted pipeline for each of the recipe's members, and their temperature."""
    pairs = zip(recipe.parts(), starts, strict=True)
    taught = [s for m, s in pairs if s and s.classes == trials.classes and not m.full_say]
    leans = bool(taught) and any(member.full_say for member in recipe.parts())

    def fit(subset: TrainingSet) -> list[Pipeline]:
        members = zip(_seeded_members(recipe, runtime), starts, strict=True)
        fitted = [_fit(member, subset, own, start, others) for (member, own), start in members]
        for each, start in zip(fitted, starts, strict=True):
            if leans and each.recipe.full_say:
                earned = len(taught) * min(len(subset.y) / each.recipe.full_say, 1)
                each.weight = max(earned, start.weight if start else 0)
        return fitted

    temperature = 1.0
    enough = np.bincount(trials.y).min() >= 4 and len(trials.y) >= leans * _TO_RECALIBRATE
    if recipe.calibration and enough:
        held = hold_out(trials.y, recipe.calibration, people=trials.people)
        guesses = average(fit(trials.select(~held)), trials.data[held], trials.layout)
        temperature = fit_temperature(guesses, trials.y[held])
    return fit(trials), temperature


def pretrain(recipe: Recipe, others: TrainingSet, runtime: Runtime, every: bool) -> list[Any]:
    """Train on other people: the members that ask for it, or ``every`` one that can.

    The rest get None.
    """
    who = others.people, others.sessions
    source = fingerprint(others.data, others.y, who, others.layout, others.classes)
    trained: list[Pipeline | None] = []
    for member, own in _seeded_members(recipe, runtime):
        if member.pretraining is None and (not every or (member.full_say and recipe.pretrains())):
            trained.append(None)
            continue
        mirror = member.pretraining is not None and member.pretraining.mirror
        if member.pretraining is not None:
            member = member.pretraining.applied_to(member)
        key = fingerprint(member.fingerprint(), source, others.ch_names, repr(own), mirror)
        if key not in _PRETRAINED:
            _PRETRAINED[key] = Pipeline.fit(
                member, borrowing.with_mirrored(others) if mirror else others, own
            )
        trained.append(_PRETRAINED[key])
        if len(_PRETRAINED) > _REMEMBERED:
            _PRETRAINED.popitem(last=False)
    return trained


def average(pipelines: Sequence[Pipeline], data: np.ndarray, layout: Layout) -> np.ndarray:
    """Return probabilities (trials, classes): the mean over pipelines, and over their windows."""
    return mix(pipelines, [each.window_probabilities(data, layout) for each in pipelines])


def mix(pipelines: Sequence[Pipeline], windows: Sequence[np.ndarray]) -> np.ndarray:
    """Return the weighted mean of each pipeline's probabilities (trials, windows, classes)."""
    weights = [each.weight for each in pipelines]
    return np.average([each.mean(axis=1) for each in windows], axis=0, weights=weights)


def class_weights(wanted: str | Mapping[Any, float] | None, trials: TrainingSet) -> Any:
    """Return each class's weight, or None. Without any, warn of classes that are rare."""
    counts = np.bincount(trials.y)
    if wanted is None:
        if counts.max() > 2 * counts.min() + 4:
            warnings.warn(
                f"The classes are unbalanced, from {counts.min()} trials of "
                f"{trials.classes[counts.argmin()]} to {counts.max()}, so the rare ones will "
                "seldom be predicted. Give class_weight='balanced' (--class-weight balanced).",
                stacklevel=3,
            )
        return None
    if wanted == "balanced":
        return counts.mean() / counts
    if not isinstance(wanted, Mapping) or not all(weight > 0 for weight in wanted.values()):
        raise ValueError(f"class_weight is 'balanced' or a dict of positive numbers: {wanted!r}.")
    for label in wanted:
        require_choice("class in class_weight", label, trials.classes)
    return np.array([wanted.get(label, 1.0) for label in trials.classes], dtype=float)


def temper(probabilities: np.ndarray, temperature: float) -> np.ndarray:
    """Flatten probabilities, or below a temperature of 1 sharpen them. Their order stays."""
    if temperature == 1:
        return probabilities
    return special.softmax(np.log(np.maximum(probabilities, 1e-12)) / temperature, axis=1)


def fit_temperature(probabilities: np.ndarray, y: np.ndarray) -> float:
    """Return the temperature that best explains held-out classes ``y``.

    A log-normal prior around 1 keeps a few lucky trials from making the decoder certain.
    """

    def cost(log_temperature: float) -> float:
        tempered = temper(probabilities, np.exp(log_temperature))[np.arange(len(y)), y]
        return -np.log(np.maximum(tempered, 1e-300)).sum() + (log_temperature / 0.7) ** 2 / 2

    return float(np.exp(optimize.minimize_scalar(cost, bounds=(-3, 3), method="bounded").x))


def _fit(
    member: Recipe,
    trials: TrainingSet,
    runtime: Runtime,
    start: Pipeline | None,
    others: TrainingSet | None,
) -> Pipeline:
    """Fit one member. A network that asks for replay is never fine-tuned on the user alone."""
    plan = member.pretraining or Pretraining()
    if start is None and plan.mirror and trials.people.any():  # several people, as in pre-training
        return Pipeline.fit(plan.applied_to(member), borrowing.with_mirrored(trials), runtime)
    if start is None or start.network is None or not plan.replay:
        return Pipeline.fit(member, trials, runtime, start)
    mixed = others and borrowing.with_replayed(
        trials, others, plan.replay, plan.mirror, runtime.seed
    )
    if mixed:
        fitted = Pipeline.fit(plan.replaying(member), mixed, runtime, start)
    elif start.classes == trials.classes and _reads_alike(member, start, trials.layout):
        shared_channels(trials.ch_names, list(start.reads))  # or else it says that there are none
        network = copy.deepcopy(start.network).to(runtime.device)
        fitted = adaptation.narrowed(dataclasses.replace(start, network=network), trials.ch_names)
    else:  # unless its weights cannot serve as they are
        return Pipeline.fit(member, trials, runtime, start)
    return adaptation.aligned_to(fitted, trials.data, trials.layout)


def _reads_alike(member: Recipe, start: Pipeline, layout: Layout) -> bool:
    names = ("window", "sfreq", "preprocessing", "network_args", "skip")
    covered = layout.tmin <= start.span[0] + 1e-6 and start.span[1] <= layout.tmax + 1e-6
    return covered and all(getattr(member, n) == getattr(start.recipe, n) for n in names)


def _seeded_members(recipe: Recipe, runtime: Runtime) -> list[tuple[Recipe, Runtime]]:
    """Each member has its own seed, so listing one twice averages over seeds."""
    return [
        (member, dataclasses.replace(runtime, seed=runtime.seed + 10_007 * index))
        for index, member in enumerate(recipe.parts())
    ]
