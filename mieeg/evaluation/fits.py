"""One fit and its scores: the unit of work that a worker runs."""

import contextlib
import json
import threading
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import torch
from sklearn import metrics
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from mieeg import __version__
from mieeg._helpers.values import encode
from mieeg.data import labels_of
from mieeg.decoder import Decoder
from mieeg.evaluation.search import choose
from mieeg.evaluation.table import FORMAT_VERSION
from mieeg.training import choose_device

Row = dict[str, Any]
# torch has one random state per process, so threads of one worker must take turns.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Fit:
    """A decoder, its training trials, and for each tested subject their trials and row so far."""

    decoder: Decoder
    train: mne.BaseEpochs | None
    tests: list[tuple[mne.BaseEpochs, Row]]
    others: mne.BaseEpochs | None = None  # other subjects' trials, for pre-training
    adapt: bool = False
    search: Any = None  # scikit-learn's, which chooses the decoder's parameters first


def run_fit(fit: Fit, device: str | None = None) -> tuple[list[Row], set[str]]:
    """Return the rows and any warnings. One thread makes the result the same on every worker."""
    with _ONE_AT_A_TIME, one_thread(), warnings.catch_warnings(record=True) as caught:
        start = time.perf_counter()
        decoder, chosen = _trained(fit, device)
        cost = _cost(decoder, time.perf_counter() - start)
        rows = []
        for test, row in fit.tests:
            rows.append(row | cost | _scores(decoder, test, fit.adapt) | {"chosen": chosen})
    return rows, {str(warning.message) for warning in caught}


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Keep torch, and the libraries behind NumPy, to one thread inside the block."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)


def _trained(fit: Fit, device: str | None) -> tuple[Decoder, str]:
    """The fitted decoder, and as JSON what a search chose for it."""
    decoder = clone(fit.decoder).set_params(progress=False, device=device or fit.decoder.device)
    if fit.train is None:
        return decoder.pretrain(fit.others), ""
    chosen = ""
    if fit.search is not None:
        by_person = fit.tests[0][1]["protocol"] == "cross-subject"
        best = choose(clone(fit.search).set_params(estimator=decoder), fit.train, by_person)
        decoder.set_params(**best)
        chosen = compact(encode(best, by_name=True)["mapping"])
    return decoder.fit(fit.train, others=fit.others), chosen


def _cost(decoder: Decoder, seconds: float) -> Row:
    parts = decoder.pipelines_
    levelled = [part.levelled_off for part in parts if part.levelled_off is not None]
    on_device = any(part.network is not None for part in parts)
    return {
        "epochs": sum(len(part.history) for part in parts),
        "levelled_off": all(levelled) if levelled else None,
        "fit_seconds": round(seconds, 2),
        "device": choose_device(decoder.device).type if on_device else "cpu",
        "format_version": FORMAT_VERSION,
        "mieeg_version": __version__,
        "torch_version": str(torch.__version__),
    }


def _scores(decoder: Decoder, test: mne.BaseEpochs, adapt: bool) -> Row:
    truth = labels_of(test)
    probabilities = decoder.predict_proba(test, adapt=adapt)
    predicted = decoder.classes_[probabilities.argmax(axis=1)]
    classes = np.union1d(decoder.classes_, truth)
    correct = predicted == truth
    by_window = decoder.window_score(test, adapt=adapt) if _has_windows(decoder) else correct.mean()
    confidence = probabilities.max(axis=1)
    bins = np.minimum(confidence * 20, 19).astype(int)
    reliability = []
    for number in np.unique(bins):
        own = bins == number
        mean_confidence = round(float(confidence[own].mean()), 3)
        reliability.append([int(own.sum()), int(correct[own].sum()), mean_confidence])
    return {
        "n_test": len(truth),
        "accuracy": correct.mean(),
        "kappa": metrics.cohen_kappa_score(truth, predicted, labels=classes),
        "f1": metrics.f1_score(truth, predicted, average="macro", zero_division=0),
        "window_accuracy": by_window,
        "classes": compact(classes.tolist()),
        "confusion": compact(metrics.confusion_matrix(truth, predicted, labels=classes).tolist()),
        "reliability": compact(reliability),
    }


def _has_windows(decoder: Decoder) -> bool:
    """Whether a trial may get several answers. If not, decoding it again would only cost time."""
    first, *others = decoder.pipelines_
    return bool(others) or any(step.axis is None for step in first.recipe.preprocessing)


def compact(value: Any) -> str:
    """Return a cell's value as JSON without spaces."""
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)
