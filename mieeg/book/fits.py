"""How a page shows its live fits."""

from collections.abc import Mapping

import mne
import numpy as np
import pandas as pd
import torch
from sklearn.metrics import cohen_kappa_score, confusion_matrix
from sklearn.neighbors import KNeighborsClassifier

from mieeg import explain, viz
from mieeg.book.display import show_figure
from mieeg.data import labels_of
from mieeg.decoder import Decoder
from mieeg.evaluation.statistics import chance_threshold


def report(decoder: Decoder, test: mne.BaseEpochs, origin: str) -> None:
    """Show a decoder's learning curve, confusion matrix and score."""
    if len(decoder.history_):
        curve = viz.learning_curve(decoder.history_)
        show_figure(
            curve,
            f"The learning curve. Training batches are scored with any dropout left on. {origin}",
        )
    truth, predicted = labels_of(test), decoder.predict(test)
    classes = np.union1d(truth, decoder.classes_)
    counts = pd.DataFrame(confusion_matrix(truth, predicted, labels=classes), classes, classes)
    guessing = chance_threshold(len(test), counts.sum(axis=1).max() / len(test))
    kappa = cohen_kappa_score(truth, predicted)
    show_figure(
        viz.confusion_matrices({decoder.recipe_.name: counts}),
        f"{100 * np.mean(truth == predicted):.1f} % of the {len(test)} test trials lie on the "
        f"diagonal, which is a kappa of {kappa:z.2f}; guessing exceeds {100 * guessing:.1f} % one "
        f"time in twenty. One fit is a demonstration, not a result. {origin}",
    )


def compare(decoders: Mapping[str, Decoder], origin: str) -> dict[str, float]:
    """Show validation curves side by side, and return the per cent at which each ends."""
    figure, axes = viz.panels(2, height=2.6)
    ends = {}
    for name, decoder in decoders.items():
        curve = decoder.history_.dropna(subset="validation_loss")
        ends[name] = 100 * curve["validation_accuracy"].iloc[-1]
        axes[0].plot(curve["epoch"], curve["validation_loss"], label=viz.plain(name))
        axes[1].plot(curve["epoch"], 100 * curve["validation_accuracy"])
    axes[1].axhline(100 / len(decoder.classes_), color="grey", ls=":", label="chance")
    for ax, label in zip(axes, ("Validation loss", "Validation accuracy (%)"), strict=True):
        ax.set(xlabel="Epoch", ylabel=label)
        ax.xaxis.get_major_locator().set_params(integer=True)
    figure.legend(loc="outside upper center", ncols=4)
    scores = "; ".join(f"{name} {end:.1f} %" for name, end in ends.items())
    show_figure(figure, f"Validation accuracy after the last epoch: {scores}. {origin}")
    return ends


def show_features(
    decoders: Mapping[str, Decoder], train: mne.BaseEpochs, test: mne.BaseEpochs, origin: str
) -> dict[str, float]:
    """Show test trials' features by t-SNE, and return the per cent that neighbours get right."""
    points, scores = {}, {}
    for name, decoder in decoders.items():
        neighbours = KNeighborsClassifier(min(25, len(train)))
        neighbours.fit(explain.features(decoder, train), labels_of(train))
        scores[name] = 100 * neighbours.score(explain.features(decoder, test), labels_of(test))
        points[f"{name}: {scores[name]:.0f} %"] = explain.tsne(decoder, test[:450])
    show_figure(
        viz.embeddings(points, labels_of(test[:450])),
        "What the last layer sees of up to 450 test trials, flattened by t-SNE. The number is the "
        "share of all test trials whose 25 nearest training trials, among the full features, are "
        f"mostly of the right class. {origin}",
    )
    return scores


def show_maps(
    maps: Mapping[str, np.ndarray], label: str, decoder: Decoder, test: mne.BaseEpochs, origin: str
) -> dict[str, float]:
    """Show each class's map (channels,), and test whether its strongest electrodes matter.

    Returns the test accuracy in per cent with ``all`` electrodes, and without the ``strongest``
    or the ``weakest`` fifth of them.
    """
    order = np.argsort(sum(maps.values()))
    count = max(len(order) // 5, 1)
    network, (x,) = explain.plain_network(decoder), explain.network_inputs(decoder, test)
    scores = {}
    for name, rows in {
        "all": order[:0],
        "strongest": order[-count:],
        "weakest": order[:count],
    }.items():
        muted = x.clone()
        muted[..., rows.tolist(), :] = x.mean(dim=-2, keepdim=True)
        with torch.no_grad():
            chosen = torch.cat([network(batch) for batch in muted.split(32)]).argmax(dim=1)
        scores[name] = 100 * np.mean(decoder.classes_[chosen.numpy()] == labels_of(test))
    show_figure(
        viz.scalp_maps(maps, decoder.ch_names_, label),
        f"Each class's map, from training trials. On the test trials the network scores "
        f"{scores['all']:.1f} %. With the maps' {count} strongest electrodes replaced by the mean "
        f"of all it scores {scores['strongest']:.1f} %, and with the weakest replaced, "
        f"{scores['weakest']:.1f} %. {origin}",
    )
    return scores
