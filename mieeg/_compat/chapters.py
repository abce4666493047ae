"""What the released chapters used in place of :class:`mieeg.book.Page`.

Their sentences describe the rows of their day, so they are no longer checked against the rows.
"""

import copy
import inspect
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mieeg import viz
from mieeg.book import display, exercises, experiments, records
from mieeg.book.display import say, show_figure, show_table
from mieeg.book.exercises import STRICT as STRICT
from mieeg.book.exercises import agree as agree
from mieeg.book.origins import kind_of
from mieeg.book.page import Page
from mieeg.book.study import Study
from mieeg.data import Dataset
from mieeg.data.channels import nearest as nearest
from mieeg.data.trials import join
from mieeg.decoder import Decoder
from mieeg.evaluation import stored, train_test_split
from mieeg.evaluation.plan import Design
from mieeg.evaluation.protocols import (
    default_protocol,
    first_trials,
    split,
    subject_blocks,
    validation_split,
)
from mieeg.recipe import Recipe


class Chapter(Page):
    """A page whose live part uses the first of ``subjects``."""

    def open(self, **options: Any) -> Dataset:
        """Return the reader's dataset and subjects, unread."""
        return self._open(**options)

    def trials(
        self, eyes: Sequence[str] = (), at_least: int = 0
    ) -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
        """Return one subject's training and test trials, and say where they are from.

        ``eyes`` names channels to add to the dataset's usual ones as EOG, which is not decoded.
        With fewer training trials than ``at_least``, those of any other chosen subjects join in.
        """
        source = with_channels(self.open(), eyes)
        subject, alone = source.subjects[0], self.protocol != "cross-subject"
        design = Design(self.protocol, subject_folds=self.subject_folds)
        epochs = source.load([subject] if alone else design.cohorts(source)[0])
        epochs.set_channel_types(dict.fromkeys(eyes, "eog"))
        protocol = self.protocol or source.protocol or default_protocol(epochs.metadata)
        own = epochs.metadata["subject"].eq(subject).to_numpy()
        _, train, test = split(epochs.metadata, protocol)[-1] if alone else (0, ~own, own)
        who = f"subject {subject}"
        if self.subject_folds:
            _, train, test = subject_blocks(epochs.metadata, self.subject_folds, None)[0]
            who = f"the first of {self.subject_folds} blocks of subjects"
        train, test = epochs[train], epochs[test]
        if alone and len(train) < at_least and self.subjects and len(source.subjects) > 1:
            others = [source.load([other]) for other in source.subjects[1:]]
            train = join([train, *(o[split(o.metadata, protocol)[-1].train] for o in others)])
            who += f", trained together with {len(others)} others"
        how = f"{protocol}, high-pass {self.high_pass:g} Hz" if self.high_pass else protocol
        self.origin = (
            f"{kind_of(source.name)}: {source.name}, {who}, {how}, {self.profile} profile."
        )
        why = "The subject is the first of those chosen."
        if (source.name, subject) == ("physionet", 7):
            why = "This subject decodes unusually well, so expect less of most people."
        say(
            f"{self.origin} {len(train)} trials train and {len(test)} test, with "
            f"seed {self.seed}. {why}",
            "origin",
        )
        return train, test

    def fit(self, model: str | Recipe, train: mne.BaseEpochs, **overrides: Any) -> Decoder:
        """Train a decoder with the reader's profile, seed and device."""
        settings: dict[str, Any] = {"profile": self.profile, "device": self.device}
        return Decoder(model, random_state=self.seed, overrides=overrides, **settings).fit(train)

    def few(self, epochs: mne.BaseEpochs) -> mne.BaseEpochs:
        """Return the first few trials of each class, for explanations that are slow."""
        count = 8 if self.profile == "smoke" else 48
        return epochs[first_trials(epochs.metadata, np.arange(len(epochs)), count)]

    def diagram(self, stages: Sequence[str | Sequence[str]], caption: str) -> None:
        """Show a block diagram."""
        show_figure(viz.diagram(stages), caption)

    def as_recorded(self) -> Self:
        """Return this chapter without ``run_studies``."""
        fixed = copy.copy(self)
        fixed.run_studies = False
        return fixed

    def study(  # type: ignore[override]
        self,
        models: Any,
        on: str = "2b",
        profile: str = "quick",
        subjects: Any = None,
        *,
        turn: str = "exploration",
        **design: Any,
    ) -> Study:
        """Return a comparison that reads from the cue, as they all did."""
        design.setdefault("skip", None)
        study = super().study(models, on, profile, subjects, turn=turn, **design)
        return replace(study, recorded=False)

    def grid(self, models: Any) -> Study:
        """Return a study of many settings, recorded on three subjects fixed beforehand."""
        return self.study(models, subjects=(1, 5, 7))

    def expect_gains(self, paper: str, sentence: str, holds: Any) -> None:
        """Check nothing."""

    def measure(  # type: ignore[override]
        self,
        name: str,
        rows: Any,
        on: str = "2b",
        how: str = "",
        extra: Sequence[str] = (),
        profile: str | None = None,
        *,
        high_pass: float | None = None,
        turn: str = "exploration",
    ) -> tuple[pd.DataFrame, str]:
        """Measure with ``extra`` channels, if the reader has the recorded dataset."""
        page: Any = copy.copy(self)
        if self.dataset == stored.SOURCES[on].public:
            page._open = lambda: with_channels(self.open(), extra)
        return Page.measure(page, name, rows, on, how, profile, high_pass=high_pass)

    def headline(self, model: str, table: str | None = None) -> None:
        """Show a model's score in its paper, or that table of it, and its score in this book."""
        ours = stored.recorded("bci-iv-2b-subset").query("model == @model")["accuracy"]
        rows = {
            "Published": [
                records.headline_score(model, table),
                "BCI IV 2a (22 channels, 4 classes)",
            ],
            "Measured here": [100 * ours.mean(), stored.SOURCES["2b"].title],
        }
        shown = pd.DataFrame.from_dict(rows, orient="index", columns=["Accuracy (%)", "Data"])
        shown["Test trials"] = [records.TEST_DATA_USE[model], "only scored"]
        show_table(
            shown,
            "Means of nine subjects, cross-session; ours on real EEG with the cpu profile. The "
            "data differ, so the two cannot be compared. This book has not measured BCI IV 2a.",
        )


Parameters = Demonstration = Evidence = Chapter  # once its three layers


class Lesson(Chapter):
    """A page whose live part pools people."""

    exercise = staticmethod(exercises.exercise)
    same_as = staticmethod(exercises.same_as)
    their_table = staticmethod(experiments.show_means)

    def pooled(self, published: str = "1-60") -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
        """Return the chosen people's training and test trials, and say where they are from."""
        subjects, protocol, high_pass, _ = self.settled()
        epochs = self.open(high_pass=high_pass).load(subjects)
        train, test = train_test_split(epochs, protocol, self.subject_folds)
        self.describe(train, test)
        return train, test

    def schedule(self, recipe: Recipe, **changes: Any) -> Recipe:
        """Return a recipe whose ``quick`` profile has these fields."""
        return recipe.with_profile("quick", **changes)

    def train(self, recipe: Recipe, trials: mne.BaseEpochs) -> Decoder:
        """Fit a recipe, and validate after each epoch."""
        return self.fit(recipe.validated(), trials)

    def validation(self, trials: mne.BaseEpochs) -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
        """Split training trials into those that :meth:`train` learns from and validates on."""
        return validation_split(trials)

    def control(self, figure: Figure, caption: str) -> None:
        """Show a figure of signals that the page made up."""
        self.show(figure, caption, simulated=True)

    def _without_eyes(self) -> tuple[float | None, None]:
        return super()._without_eyes()[0], None


class Survey(Lesson):
    """A page that reads one person at a time, with all their channels and trials."""

    def people(self, published: str = "1-60") -> Dataset:
        """Return the chosen people's recordings, unread, and say where they are from."""
        source = self.open(channels="all")
        most = 2 if self.profile == "smoke" else None if self.subjects else 3
        source = replace(source, subjects=source.subjects[:most])
        self.describe(source)
        return source


def with_channels(dataset: Dataset, extra: Sequence[str]) -> Dataset:
    """Return a dataset that keeps some more channels than its usual ones."""
    return replace(dataset, channels=(*dataset.channels, *extra)) if dataset.channels else dataset


def show_source(*objects: Any) -> None:
    """Show the source of functions or classes, as it is in the library."""
    code = "\n\n".join(textwrap.dedent(inspect.getsource(each)) for each in objects)
    display._display({"text/plain": code, "text/markdown": f"````python\n{code}````"})
