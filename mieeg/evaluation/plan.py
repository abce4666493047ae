"""From decoders, a dataset and a protocol to the fits that they call for."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

import mne
import numpy as np
from sklearn.base import BaseEstimator, clone

from mieeg._helpers.checks import require_choice
from mieeg._helpers.values import encode, fingerprint
from mieeg.data import Dataset
from mieeg.decoder import Decoder
from mieeg.decoder.storage import locate
from mieeg.evaluation.fits import Fit, Row, compact
from mieeg.evaluation.protocols import (
    PROTOCOLS,
    Split,
    default_protocol,
    first_trials,
    split,
    subject_blocks,
)
from mieeg.evaluation.search import decoder_in, is_search, search_code
from mieeg.models import RECIPES
from mieeg.recipe import Recipe

Model: TypeAlias = str | Recipe | Decoder | BaseEstimator  # the last is a search around a Decoder
Models: TypeAlias = Model | Sequence[Model] | Mapping[Any, Model]
Entry = tuple[str | None, Any]  # the user's label if there is one, and a decoder or a search


def as_entries(models: Models, **settings: Any) -> list[Entry]:
    """Return a decoder for each model. Settings that are not None replace a decoder's own."""
    if isinstance(models, str):
        models = [name.strip() for name in models.split(",")]
    labelled: list[tuple[str | None, Any]]
    if isinstance(models, Mapping):
        labelled = [(str(label), model) for label, model in models.items()]
    elif isinstance(models, list | tuple):
        labelled = [(None, model) for model in models]
    else:
        labelled = [(None, models)]
    if not labelled:
        raise ValueError("No model was given.")
    given = {name: value for name, value in settings.items() if value is not None}
    entries = []
    for label, model in labelled:
        model = clone(model) if isinstance(decoder_in(model), Decoder) else Decoder(model)
        decoder_in(model).set_params(**given)
        entries.append((label, model))
    names = [tuple(naming(entry, 22).values()) for entry in entries]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"{twice[0][0]} is listed twice. Label each, as in {{'a': ..., 'b': ...}}."
        )
    return entries


def naming(entry: Entry, n_chans: int) -> Row:
    """Return the ``model``, ``variant`` and ``profile`` columns."""
    label, given = entry
    decoder = decoder_in(given)
    model, _, preset = decoder.get_recipe(n_chans).name.partition(":")
    changes = [preset] if preset else []
    for name, value in (decoder.overrides or {}).items():
        changes.append(f"{name}={getattr(value, '__name__', value)}")
    if decoder.class_weight is not None:
        changes.append(f"class_weight={decoder.class_weight}")
    if is_search(given):
        changes.append("tuned")
    variant = label or " ".join(changes) or "default"
    return {"model": model, "variant": variant, "profile": decoder.profile}


def recipe_columns(recipe: Recipe) -> Row:
    """Return ``preset`` and ``description``. The bare name of a model with presets is ``2a``."""
    model, _, preset = recipe.name.partition(":")
    if not preset and any(name.startswith(f"{model}:") for name in RECIPES):
        preset = "2a"
    return {"preset": preset, "description": compact(encode(recipe, by_name=True))}


def warn_of_presets(entries: list[Entry], n_chans: int) -> None:
    """Warn if a bare name runs another preset than a recipe beside it was built from."""
    decoders = [decoder_in(model) for _, model in entries]
    built = [each.model for each in decoders if isinstance(each.model, Recipe)]
    for decoder in decoders:
        ran = decoder.get_recipe(n_chans)
        if not isinstance(decoder.model, str) or ran.name == decoder.model:
            continue
        usual = RECIPES[ran.name.partition(":")[0]]
        for recipe in built:
            is_kin = usual.network in getattr(recipe.network, "__mro__", ())
            has_its_sizes = RECIPES[ran.name].network_args.keys() <= recipe.network_args.keys()
            if is_kin and not has_its_sizes:
                warnings.warn(
                    f"On {n_chans} channels, {decoder.model!r} runs the preset {ran.name}, but "
                    f"{recipe.name!r} was built from another, so more than your change differs. "
                    f"Start from get_recipe({ran.name!r}).",
                    stacklevel=4,
                )


def recipe_code(decoder: Any, n_chans: int) -> str:
    """Return the ``recipe`` column: a fingerprint of all that the decoder does with its trials."""
    if is_search(decoder):
        return fingerprint(recipe_code(decoder.estimator, n_chans), search_code(decoder))
    code = decoder.get_recipe(n_chans).fingerprint()
    if decoder.class_weight is not None:
        code = fingerprint(code, decoder.class_weight)
    if decoder.tmin is None and decoder.init is None:
        return code
    return fingerprint(code, decoder.tmin, _starting_weights(decoder.init))


def _starting_weights(start: Any) -> Any:
    if start is None:
        return None
    if not isinstance(start, Decoder):
        return np.fromfile(locate(start), dtype=np.uint8)
    parts = start.pipelines_
    corrected = [part.states[-1] for part in parts if hasattr(part.recipe.classifier, "correct")]
    return [part.network for part in parts] + corrected


@dataclass(frozen=True)
class Design:
    """How an evaluation divides its trials; see :func:`mieeg.evaluate`."""

    protocol: str | None = None
    pool: bool = False
    n_folds: int = 5
    folds: Sequence[str | int] | None = None
    max_train: int | None = None
    seeds: Sequence[int] | None = None
    subject_folds: int | None = None
    high_pass: float | None = None
    adapt: bool = False
    shuffle_labels: bool = False

    def __post_init__(self) -> None:
        if self.protocol is not None:
            require_choice("protocol", self.protocol, PROTOCOLS)
        if self.pool and self.protocol == "cross-subject":
            raise ValueError("cross-subject already trains on the other subjects; drop pool.")
        if self.subject_folds is not None:
            if self.protocol != "cross-subject":
                raise ValueError(
                    "subject_folds divides people, so it needs protocol cross-subject."
                )
            if not (isinstance(self.subject_folds, Integral) and self.subject_folds >= 2):
                raise ValueError(f"subject_folds must be 2 or more, not {self.subject_folds!r}.")
        if self.seeds is not None and not (len(self.seeds) and min(self.seeds) >= 0):
            raise ValueError(f"seeds must be whole numbers from 0, not {self.seeds}.")

    @property
    def together(self) -> bool:
        """Whether one fit trains on several subjects."""
        return self.pool or self.protocol == "cross-subject"

    def setting(self, protocol: str, skip: float | None = None) -> str:
        """Return the ``setting`` column: what, besides the protocol, shaped the trials."""
        parts = []
        if self.pool:
            parts.append("pool")
        if protocol in ("within-session", "k-fold"):
            parts.append(f"n_folds={self.n_folds}")
        if self.max_train is not None:
            parts.append(f"max_train={self.max_train}")
        if self.subject_folds is not None:
            parts.append(f"subject_folds={self.subject_folds}")
        if self.high_pass is not None:
            parts.append(f"high-pass {self.high_pass:g}")
        if skip is not None:
            parts.append(f"skip {skip:g}")
        if self.adapt:
            parts.append("adapt")
        if self.shuffle_labels:
            parts.append("shuffled labels")
        return " ".join(parts)

    def cohorts(self, dataset: Dataset) -> list[tuple[Any, ...]]:
        """Return the groups of subjects that must be in memory together."""
        if self.protocol == "cross-subject" and len(dataset.subjects) < 2:
            raise ValueError("cross-subject needs at least two subjects.")
        if (self.subject_folds or 0) > len(dataset.subjects):
            raise ValueError(
                f"Cannot make {self.subject_folds} folds of {len(dataset.subjects)} subjects. "
                "Lower subject_folds (--subject-folds), or choose more subjects."
            )
        return [dataset.subjects] if self.together else [(subject,) for subject in dataset.subjects]


def plan_fits(
    entries: list[Entry], epochs: mne.BaseEpochs, design: Design, others: mne.BaseEpochs | None
) -> Iterator[Fit]:
    """Yield the fits of one cohort's trials. ``others`` go to the decoders that pre-train."""
    owners = epochs.metadata["subject"].to_numpy()
    n_chans = count_channels(epochs)
    others_code = None if others is None else data_code(others)
    described = [_what_runs(entry, epochs, design) for entry in entries]
    for fold, train, test in _splits(epochs, design):
        training = epochs[train] if len(train) else None
        training_code = None if training is None else data_code(training)
        tests = {s: epochs[test[owners[test] == s]] for s in dict.fromkeys(owners[test])}
        test_codes = {subject: data_code(own) for subject, own in tests.items()}
        for (_, model), columns in zip(entries, described, strict=True):
            decoder = decoder_in(model)
            pretrains = others is not None and pretrains_on_others(decoder, n_chans)
            if training is None and not pretrains:
                raise ValueError("With no training trials, a decoder must pre-train on others.")
            besides: list[Any] = [pretrains and others_code]
            if design.together and decoder.get_recipe(n_chans).validates():
                besides.append(owners[train])  # each person gives their share of the validation
            row = columns | {
                "fold": fold,
                "n_train": len(train),
                "other_subjects": _use_of_others(decoder, design, pretrains),
            }
            for seed in design.seeds or _own_seeds(decoder, n_chans):
                scored = []
                for subject, own in tests.items():
                    data = [training_code, test_codes[subject], *besides]
                    scored.append(
                        (own, _keyed(row | {"seed": int(seed), "subject": subject}, data))
                    )
                yield Fit(
                    clone(decoder).set_params(random_state=seed),
                    training,
                    scored,
                    others=others if pretrains else None,
                    adapt=design.adapt,
                    search=model if is_search(model) else None,
                )


def _what_runs(entry: Entry, epochs: mne.BaseEpochs, design: Design) -> Row:
    """The columns that all of a decoder's rows on these trials share."""
    ch_names = [epochs.ch_names[index] for index in mne.pick_types(epochs.info, eeg=True)]
    decoder = decoder_in(entry[1])
    recipe = decoder.get_recipe(len(ch_names))
    return {
        **naming(entry, len(ch_names)),
        "dataset": epochs.info["description"],
        "protocol": design.protocol,
        "setting": design.setting(design.protocol or "", recipe.parts()[0].skip),
        "n_chans": len(ch_names),
        "ch_names": compact(ch_names),
        "recipe": recipe_code(entry[1], len(ch_names)),
        **recipe_columns(recipe),
    }


def _use_of_others(decoder: Decoder, design: Design, pretrains: bool) -> str:
    if design.together:
        return "training"
    if pretrains:
        return "pre-training"
    return "none" if decoder.init is None else "init"


def count_channels(epochs: mne.BaseEpochs) -> int:
    """Return how many channels a decoder would use."""
    return len(mne.pick_types(epochs.info, eeg=True))


def pretrains_on_others(decoder: Decoder, n_chans: int = 22) -> bool:
    """Whether the decoder wants the other subjects' trials."""
    return decoder.init is None and decoder.get_recipe(n_chans).pretrains()


def count_fits(entries: list[Entry], epochs: mne.BaseEpochs, design: Design) -> int:
    """Return how many fits :func:`plan_fits` will yield."""
    n_chans = count_channels(epochs)
    seeds = 0
    for _, model in entries:
        seeds += len(design.seeds or _own_seeds(decoder_in(model), n_chans))
    return seeds * len(_splits(epochs, design))


def data_code(epochs: mne.BaseEpochs) -> str:
    """Return a fingerprint of the samples, labels, channels and times."""
    layout = epochs.ch_names, epochs.get_channel_types(), epochs.info["bads"], epochs.times
    return fingerprint(epochs.get_data(copy=False), epochs.metadata["label"].tolist(), layout)


def _keyed(row: Row, data: list[Any]) -> Row:
    names = ("dataset", "protocol", "setting", "profile", "recipe", "subject", "fold", "seed")
    return {**row, "key": fingerprint([str(row[name]) for name in names], data)}


def _own_seeds(decoder: Decoder, n_chans: int) -> range:
    first = decoder.random_state or 0
    return range(first, first + decoder.get_recipe(n_chans).training.repeats)


def _splits(epochs: mne.BaseEpochs, design: Design) -> list[Split]:
    trials = epochs.metadata
    owners = trials["subject"].to_numpy()
    members = {subject: np.flatnonzero(owners == subject) for subject in dict.fromkeys(owners)}
    if design.subject_folds:
        blocks = subject_blocks(trials, design.subject_folds, design.max_train)
        by_name = {block.fold: block for block in blocks}
        return [by_name[fold] for fold in _chosen_folds(design, by_name)]
    if design.protocol == "cross-subject":
        others = {subject: np.flatnonzero(owners != subject) for subject in members}
        limited = {s: first_trials(trials, others[s], design.max_train) for s in members}
        return [Split("1", limited[subject], own) for subject, own in members.items()]
    by_fold: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for own in members.values():
        protocol = design.protocol or default_protocol(trials.iloc[own])
        for fold, train, test in split(trials.iloc[own], protocol, design.n_folds):
            train = first_trials(trials, own[train], design.max_train)
            by_fold.setdefault(fold, []).append((train, own[test]))
    chosen = _chosen_folds(design, by_fold)
    return [Split(fold, *map(np.concatenate, zip(*by_fold[fold], strict=True))) for fold in chosen]


def _chosen_folds(design: Design, folds: Collection[str]) -> list[str]:
    chosen = list(folds if design.folds is None else map(str, design.folds))
    for fold in chosen:
        require_choice("fold", fold, folds)
    return chosen
