"""A chapter in which the reader builds a network: its data, its fits and its exercises."""

import contextlib
import copy
import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from torch import nn

from mieeg import viz
from mieeg.book.chapter import Chapter
from mieeg.book.display import say, show_figure, show_table
from mieeg.book.interactive import reserve_figure, show_slider
from mieeg.book.parameters import kind_of
from mieeg.book.records import EYES_OUT, NAMES, published
from mieeg.data import open_dataset
from mieeg.data.trials import join, labels_of
from mieeg.decoder import Decoder
from mieeg.evaluation.protocols import default_protocol, split
from mieeg.explain import count_parameters
from mieeg.models import set_fused
from mieeg.recipe import Recipe
from mieeg.training import TwoStage
from mieeg.training.loop import hold_out

#: Set by ``make outputs``: a sentence that its figure contradicts then stops the page.
STRICT = "MIEEG_CHECK_TEXT"
# People join until there are this many training trials: of the chosen ones, or if none were chosen.
_MOST, _ENOUGH = 1800, 280
_SIXTY = "1-60"  # the `subjects` of the published pages


class Lesson(Chapter):
    """A chapter whose live part pools people, validates each fit and checks its own text."""

    #: Whether this is the run that the text describes. :meth:`pooled` decides.
    published = False
    #: A sentence on the data alone, for figures that come from no pooled fit.
    recordings = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        # Whoever sets only a page's `dataset` has not asked for PhysioNet's sixty people.
        if self.subjects == _SIXTY and self.dataset != "physionet_lr":
            everyone = open_dataset(self.dataset, None, self.data_dir).subjects
            self.subjects = _SIXTY if {*range(1, 61)} <= {*everyone} else None

    def pooled(self, published: str = _SIXTY) -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
        """Return the chosen people's training and test trials, and say where they are from.

        ``published`` is the ``subjects`` of the run that the page's text describes.
        """
        if self.protocol == "cross-subject":
            train, test = self.trials()
            self.recordings = self.origin
        else:
            train, test = self._pool()
        run = self.dataset, self.subjects, self.protocol, self.profile, self.seed
        self.published = run == ("physionet_lr", published, None, "quick", 0)
        self.published &= self.high_pass in (None, EYES_OUT)
        if not self.published:
            say(
                "The text describes the published run, on PhysioNet. These figures come from "
                "other data or settings, so they may show something else.",
                "noted",
            )
        return train, test

    def schedule(self, recipe: Recipe, **changes: Any) -> Recipe:
        """Return a recipe whose ``quick`` profile has these fields. The other profiles stay."""
        quick = {**recipe.profiles["quick"], **changes}
        return dataclasses.replace(recipe, profiles={**recipe.profiles, "quick": quick})

    def train(self, recipe: Recipe, trials: mne.BaseEpochs) -> Decoder:
        """Fit a recipe, and validate on the last fifth of each person's trials after each epoch."""
        if recipe.for_profile(self.profile).validates():
            return self.fit(recipe, trials)
        watch = TwoStage(monitor="loss", patience=None, second_epochs=0)
        return self.fit(recipe, trials, stopping=watch)

    def validation(self, trials: mne.BaseEpochs) -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
        """Split training trials into those that :meth:`train` learns from and validates on."""
        labels, people = labels_of(trials), trials.metadata["subject"]
        classes, people = (np.unique(each, return_inverse=True)[1] for each in (labels, people))
        held = hold_out(classes, TwoStage.validation, people=people)
        return trials[~held], trials[held]

    def their_table(
        self, paper: str, columns: Mapping[str, Mapping[str, str]], caption: str, by: str = "model"
    ) -> None:
        """Show a paper's mean accuracies, with a row for each model or for each variant.

        ``columns`` gives each heading the keywords of :func:`mieeg.book.published` that fill it.
        """
        scores = {
            heading: published(paper, subject="mean", metric="accuracy", **which).set_index(by)
            for heading, which in columns.items()
        }
        table = pd.concat({heading: rows["value"] for heading, rows in scores.items()}, axis=1)
        show_table(table.rename(NAMES), f"Published mean accuracy (%). {caption}", digits=2)

    def compare(self, decoders: Mapping[str, Decoder]) -> dict[str, float]:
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
        self.show(figure, f"Validation accuracy after the last epoch: {scores}.")
        return ends

    def same_as(self, mine: nn.Module, library: nn.Module, *batch: torch.Tensor) -> None:
        """Say whether the page's network is the library's. The reader may well have changed it."""
        if agree(mine, library, *batch):
            say(
                f"Given the same {count_parameters(mine):,} weights, {type(mine).__name__} and the "
                f"library's {type(library).__name__} give the same outputs."
            )
        elif os.environ.get(STRICT):
            raise AssertionError(f"{type(mine).__name__} differs from the library's network.")
        else:
            say(f"{type(mine).__name__} now differs from the library's network.", "noted")

    def opening(self) -> Callable[[Figure, str], None]:
        """Keep a place for the opening drawing, and return what fills it after training."""
        fill = reserve_figure("The drawing appears here once the network below has been trained.")
        return lambda figure, caption: fill(figure, f"{caption} {self.origin}")

    def slider(
        self,
        name: str,
        values: Sequence[Any],
        draw: Callable[[Any], Figure],
        caption: str,
        measured: bool = True,
    ) -> None:
        """Show ``draw(value)`` under a slider. Where no script runs, the first value is shown.

        The caption goes on to name the page's data, if the figure was ``measured`` on them.
        """
        caption = f"{caption} {self.origin}" if measured else caption
        values = values[:2] if self.profile == "smoke" else values
        show_slider(name, {str(value): draw(value) for value in values}, caption)

    def control(self, figure: Figure, caption: str) -> None:
        """Show a figure of signals that the page made up, whatever the reader's data."""
        show_figure(figure, f"{caption} Measured on simulated signals, {self.profile} profile.")

    @contextlib.contextmanager
    def exercise(self) -> Iterator[None]:
        """Run an exercise. A gap that is still open is no error; a wrong answer is."""
        try:
            yield
        except NotImplementedError:
            say("Your turn: fill in the gap, and run this cell again.", "noted")
        else:
            say("That works. Well done!", "noted")

    def expect(self, sentence: str, holds: Callable[[], Any]) -> None:
        """Back a sentence of the text. It is only tested on the published run."""
        if self.published and not np.asarray(holds()).all():
            if os.environ.get(STRICT):
                raise AssertionError(f"The text says that {sentence}, but this run does not.")
            say(f"The text says that {sentence}. Your run differs.", "noted")

    def _pool(self) -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
        source = self._for_comparing()
        trains: list[mne.BaseEpochs] = []
        tests: list[mne.BaseEpochs] = []
        for subject in source.subjects[: 2 if self.profile == "smoke" else None]:
            epochs = source.load([subject])
            protocol = self.protocol or source.protocol or default_protocol(epochs.metadata)
            _, train, test = split(epochs.metadata, protocol)[-1]
            trains.append(epochs[train])
            tests.append(epochs[test])
            if sum(map(len, trains)) >= (_MOST if self.subjects else _ENOUGH):
                break
        people = pd.concat([each.metadata for each in trains])["subject"].unique()
        who = f"{len(people)} people pooled" if len(people) > 1 else f"subject {people[0]}"
        filtered = f", high-pass {source.high_pass:g} Hz" if source.high_pass else ""
        self.recordings = f"{kind_of(source.name)}: {source.name}, training trials{filtered}."
        self.origin = (
            f"{kind_of(source.name)}: {source.name}, {who}, {protocol}{filtered}, "
            f"{self.profile} profile."
        )
        counts = sum(map(len, trains)), sum(map(len, tests))
        say(f"{self.origin} {counts[0]:,} trials train and {counts[1]:,} test.", "origin")
        return join(trains), join(tests)


@torch.no_grad()
def agree(first: nn.Module, second: nn.Module, *batch: torch.Tensor) -> bool:
    """Whether two networks compute one function, when their weights are paired in order."""
    first, second = (copy.deepcopy(each).eval() for each in (first, second))
    weights = [list(each.parameters()) for each in (first, second)]
    if [w.numel() for w in weights[0]] != [w.numel() for w in weights[1]]:
        return False
    # Fresh weights can be so small, or so regular, that any two networks agree.
    generator = torch.Generator().manual_seed(0)
    for own, other in zip(*weights, strict=True):
        own.add_(0.2 * torch.randn(own.shape, generator=generator))
        other.copy_(own.reshape(other.shape))
    for each in (first, second):
        set_fused(each, False)
    got, wanted = first(*batch), second(*batch)
    return bool((got - wanted).abs().max() <= 1e-4 * wanted.abs().max())
