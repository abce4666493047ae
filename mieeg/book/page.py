"""A page of the book: the reader's parameters, its live fits' figures, and its studies."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mieeg import viz
from mieeg._helpers.checks import require_choice
from mieeg.book import fits, origins
from mieeg.book.claims import Claim, show_claims
from mieeg.book.display import say, show_figure
from mieeg.book.exercises import STRICT
from mieeg.book.interactive import reserve_figure, show_slider
from mieeg.book.study import NOT_MEASURED, Study, require_backing
from mieeg.data import Dataset, open_dataset
from mieeg.data.trials import high_pass_of
from mieeg.decoder import Decoder
from mieeg.evaluation import PROTOCOLS, evaluate, stored, train_test_split
from mieeg.evaluation.plan import Design, Entry, Model, as_entries
from mieeg.evaluation.stored import EYES_OUT, GLANCE, SOURCES, Source
from mieeg.evaluation.verdicts import Gain
from mieeg.recipe import PROFILES
from mieeg.training import choose_device

#: Measures one person's trials, and yields rows of a table.
Rows = Callable[[mne.BaseEpochs], Iterable[dict[str, Any]]]
_SIXTY = "1-60"  # the `subjects` of the published pages
_ENOUGH = 280  # training trials, up to which people join if the reader has chosen none


@dataclass
class Page:
    """One notebook's run, given its parameters; see :func:`mieeg.evaluate` for those.

    Attributes
    ----------
    origin : str
        A sentence on the live part's data, protocol and profile, once :meth:`describe` has run.
    recordings : str
        The same for a figure that comes from no fit.
    published : bool
        Whether this is the run that the page's text describes.
    """

    dataset: str
    data_dir: str | None
    subjects: Any
    protocol: str | None
    profile: str
    seed: int
    device: str
    run_studies: bool
    high_pass: float | None = None
    subject_folds: int | None = None

    def __post_init__(self) -> None:
        require_choice("profile", self.profile, PROFILES)
        require_choice("protocol", self.protocol, (None, *PROTOCOLS))
        Design(self.protocol, subject_folds=self.subject_folds)  # refuses folds without people
        self.origin = self.recordings = ""
        self.published = False
        self._started = time.perf_counter()
        self._said: set[str] = set()
        viz.use_style()
        mne.set_log_level("error")
        warnings.filterwarnings("ignore", "IProgress")  # a library's wish for notebook widgets
        warnings.showwarning = self._note
        # Whoever sets only a page's `dataset` has not asked for PhysioNet's sixty people.
        if self.subjects == _SIXTY and self.dataset != "physionet_lr":
            everyone = open_dataset(self.dataset, None, self.data_dir).subjects
            if not {*range(1, 61)} <= {*everyone}:
                self.subjects = None

    def settled(self, fewest: int = 1) -> tuple[list[Any], str | None, float | None, float | None]:
        """Return the live part's ``subjects``, ``protocol``, ``high_pass`` and ``skip``.

        If the reader has chosen no subjects, at least ``fewest`` join, until they have enough
        trials. PhysioNet's cue moves the eyes, so there a high-pass and a skip are the rule.
        """
        source = self._open()
        protocol = self.protocol or source.protocol
        subjects = list(source.subjects)
        if self.profile == "smoke":
            subjects = subjects[: self.subject_folds or 2]
        if self.subjects is None and protocol != "cross-subject":
            count = 0
            for number, subject in enumerate(subjects, 1):
                count += len(train_test_split(source.load([subject]), protocol)[0])
                if count >= _ENOUGH and number >= fewest:
                    subjects = subjects[:number]
                    break
        return subjects, protocol, *self._without_eyes()

    def describe(self, train: Any, test: Any = None, has_text: bool = True) -> None:
        """Say where the live part's trials are from, and whether the text is about other ones.

        A page that fits nothing gives its unread dataset instead of a split. One that does not
        describe its figures has no text to be wrong.
        """
        if isinstance(train, Dataset):
            how = f", high-pass {train.high_pass:g} Hz" if train.high_pass else ""
            self.origin = self.recordings = f"{origins.measured_on(train.name)}{how}."
            say(f"{self.origin} People: {len(train.subjects)}.", "origin")
            self._say_if_published(train.high_pass is None)
            return
        protocol = self.protocol or self._open().protocol
        high_pass = high_pass_of(train.metadata)
        skip = self._without_eyes()[1] if high_pass else None
        self.origin, self.recordings = origins.of_split(train, test, protocol, skip, self.profile)
        say(f"{self.origin} {len(train):,} trials train and {len(test):,} test.", "origin")
        if has_text:
            self._say_if_published(high_pass == EYES_OUT)

    def show(self, figure: Figure, caption: str, simulated: bool = False) -> None:
        """Show a figure of the live part, and say which data made it.

        ``simulated`` is for signals that the page made up, whatever the reader's data.
        """
        made_up = f"Measured on simulated signals, {self.profile} profile."
        show_figure(figure, f"{caption} {made_up if simulated else self.origin}")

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

    def report(self, decoder: Decoder, test: mne.BaseEpochs) -> None:
        """Show a decoder's learning curve, confusion matrix and score."""
        fits.report(decoder, test, self.origin)

    def compare(self, decoders: Mapping[str, Decoder]) -> dict[str, float]:
        """Show validation curves side by side, and return the per cent at which each ends."""
        return fits.compare(decoders, self.origin)

    def expect(self, sentence: str, holds: Callable[[], Any], stored: bool = False) -> None:
        """Back a sentence of the text: of the published run, or else of the ``stored`` results."""
        if stored:
            if not self.run_studies:
                require_backing(sentence, holds())
        elif self.published and not np.asarray(holds()).all():
            if os.environ.get(STRICT):
                raise AssertionError(f"The text says that {sentence}, but this run does not.")
            say(f"The text says that {sentence}. Your run differs.", "noted")

    def study(
        self,
        models: Mapping[Any, Model] | Sequence[str],
        on: str = "2b",
        profile: str | None = None,
        subjects: Sequence[int] | None = None,
        *,
        turn: str = "exploration",
        stored: bool = False,
        **design: Any,
    ) -> Study:
        """Return a comparison: as recorded or, under ``run_studies``, on the reader's data.

        ``on``, ``profile`` and ``subjects`` describe the recorded run, and ``turn`` is its place in
        the queue. A study that is about one dataset is always ``stored``. The other keywords are
        those of :func:`mieeg.evaluate`. The queue runs ``n_seeds`` seeds, and a study shows every
        seed that is finished. Pooling, and a choice of folds, only fit the recorded run to its data
        and its budget, so the reader's has neither.
        """
        labelled = dict(models) if isinstance(models, Mapping) else {name: name for name in models}
        labels = {_text(label): label for label in labelled}
        named = {_text(label): model for label, model in labelled.items()}
        if self.run_studies and not stored:
            table = self._evaluate(named, design)
            return Study(table, labels, origins.of_study(table))
        source = SOURCES[on]
        profile = profile or ("pooled" if design.get("pool") else "quick")
        entries = as_entries(named, profile=profile, skip=design.pop("skip", source.skip))
        n_seeds = design.pop("n_seeds", 1)
        if isinstance(design.get("seeds"), int):
            design["seeds"] = [design["seeds"]]
        settled = source.settle(Design(**{"high_pass": source.high_pass, **design}))
        found = []
        for entry in entries:
            found.append(self._stored(entry, source, settled, subjects, n_seeds, turn))
        table = pd.concat(found, ignore_index=True)
        return Study(table, labels, origins.of_study(table, source.title), recorded=True)

    def claims(self, paper: str, claims: Mapping[str, Claim]) -> list[Gain | None]:
        """Judge a paper's central claims, given by their wording, and draw their forest plot.

        Returns the gains of the first tests and then of the second ones, in order. A gain is None
        while it lacks some of its seeds.
        """
        tests = {}
        for wording, claim in claims.items():
            tests[wording] = [(claim, self._test(claim, "claims"))]
            if claim.again and not self.run_studies:
                tests[wording].append((claim.again, self._test(claim.again, "second tests")))
        self._judge(paper, tests)
        first = [own[0] for own in tests.values()]
        second = [own[1] for own in tests.values() if len(own) == 2]
        return [claim.final_gain(study) for claim, study in first + second]

    def measure(
        self,
        name: str,
        rows: Rows,
        on: str = "2b",
        how: str = "",
        profile: str | None = None,
        *,
        high_pass: float | None = None,
        stored: bool = False,
    ) -> tuple[pd.DataFrame, str]:
        """Return a study that ``evaluate`` cannot run, and a sentence on its data.

        ``rows`` measures one subject. ``how`` describes its split, if that is not the dataset's
        protocol, and ``profile`` is the one that ``rows`` trains with, if it trains a network. Only
        ``high_pass`` filters the recorded run.
        """
        if self.run_studies and not stored:
            dataset = self._open()
            table = pd.concat([measured(rows, dataset, each) for each in dataset.subjects])
            how = how or dataset.protocol or "default protocol"
            what = origins.measured_on(dataset.name)
            return table.reset_index(drop=True), origins.sentence(what, table, how, profile)
        source = SOURCES[on]
        table = self._stored_measurement(name, rows, source, high_pass)
        if not set(source.subjects) <= set(table["subject"]):
            say(f"Not measured. {NOT_MEASURED}", "not-measured")
            return pd.DataFrame(), ""
        what = f"Stored results on real EEG: {source.title}"
        return table, origins.sentence(what, table, how or source.protocol, profile)

    def finish(self) -> None:
        """Say how long the page took."""
        seconds = time.perf_counter() - self._started
        say(f"This page ran in {max(seconds, 1):.0f} s with the {self.profile} profile.")

    # The queue of recorded studies replaces the next three, to learn what a page asks for.

    def _stored(
        self,
        entry: Entry,
        source: Source,
        design: Design,
        subjects: Sequence[int] | None,
        n_seeds: int,
        turn: str,
    ) -> pd.DataFrame:
        return stored.finished_rows(entry, source, design, subjects or source.subjects)

    def _stored_measurement(
        self, name: str, rows: Rows, source: Source, high_pass: float | None
    ) -> pd.DataFrame:
        path = stored.RESULTS / f"{name}.csv"
        return pd.read_csv(path) if path.exists() else pd.DataFrame({"subject": []})

    def _judge(self, paper: str, tests: Mapping[str, list[tuple[Claim, Study]]]) -> None:
        show_claims(tests)

    def _test(self, claim: Claim, turn: str) -> Study:
        """A claim's two decoders, with the seeds that both have finished."""
        pair = {"better": claim.better, "worse": claim.worse}
        first = self.seed if self.run_studies else 0
        seeds = range(first, first + claim.n_seeds)
        if not self.run_studies:
            for label, decoder in as_entries(pair):
                overrides = {**claim.schedule, **(decoder.overrides or {})}
                pair[str(label)] = decoder.set_params(overrides=overrides)
        study = Page.study(self, pair, claim.on, pool=claim.pool, seeds=seeds, turn=turn)
        has_both = study.table.groupby("seed")["variant"].transform("nunique") == 2
        return replace(study, table=study.table[has_both])

    def _evaluate(self, models: Mapping[str, Model], design: Mapping[str, Any]) -> pd.DataFrame:
        high_pass, skip = self._without_eyes()
        design = {"protocol": self.protocol, "skip": skip, **design}
        design |= {"pool": False, "folds": None, "n_seeds": None}
        design.setdefault("seeds", None if self.profile == "paper" else self.seed)
        if design["protocol"] == "cross-subject":
            design.setdefault("subject_folds", self.subject_folds)
        dataset = self._open(high_pass=high_pass)
        return evaluate(
            models,
            dataset,
            profile=self.profile,
            device=self.device,
            out=Path(os.environ.get("MIEEG_RESULTS", "results")) / f"{dataset.name}.csv",
            n_jobs=1 if self.profile == "smoke" else -1,
            **design,
        )

    def _open(self, **options: Any) -> Dataset:
        options = {"high_pass": self.high_pass, **options}
        return open_dataset(self.dataset, self.subjects, self.data_dir, **options)

    def _without_eyes(self) -> tuple[float | None, float | None]:
        """The high-pass in hertz, and the skip in seconds."""
        if self.dataset in ("physionet", "physionet_lr"):
            return self.high_pass or EYES_OUT, GLANCE
        return self.high_pass, None

    def _say_if_published(self, as_published: bool) -> None:
        run = self.dataset, self.subjects, self.protocol, self.profile, self.seed
        self.published = as_published and run == ("physionet_lr", _SIXTY, None, "quick", 0)
        # A GPU draws other random numbers.
        self.published = self.published and choose_device(self.device).type == "cpu"
        if not self.published:
            say(
                "The text describes the published run, on PhysioNet and a CPU. These figures come "
                "from other data or settings, so they may show something else.",
                "noted",
            )

    def _note(self, message: Warning | str, *_: Any, **__: Any) -> None:
        """A warning is part of the story here, so it is shown once, as prose."""
        if str(message) not in self._said:
            self._said.add(str(message))
            say(f"Note: {message}", "noted")


def measured(rows: Rows, dataset: Dataset, subject: Any) -> pd.DataFrame:
    """Return one subject's rows of a measurement."""
    return pd.DataFrame([{"subject": subject, **row} for row in rows(dataset.load([subject]))])


def _text(label: Any) -> str:
    return " at ".join(map(str, label)) if isinstance(label, tuple) else str(label)
