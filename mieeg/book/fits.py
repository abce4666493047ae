"""How a page shows its live fits."""

from collections.abc import Mapping

import mne
import numpy as np
import pandas as pd
from sklearn.metrics import confusion_matrix

from mieeg import viz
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
    show_figure(
        viz.confusion_matrices({decoder.recipe_.name: counts}),
        f"{100 * np.mean(truth == predicted):.1f} % of the {len(test)} test trials lie on the "
        f"diagonal; guessing exceeds {100 * guessing:.1f} % one time in twenty. One fit is a "
        f"demonstration, not a result. {origin}",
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
