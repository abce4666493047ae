"""A chapter's studies over many people: as recorded, or computed on the reader's data."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd

from mieeg.book.claims import Claim, Finding, show_findings
from mieeg.book.display import say, show_table
from mieeg.book.orders import Fits, Measurement, Order, Rows
from mieeg.book.parameters import Parameters, kind_of, with_channels
from mieeg.book.records import EYES_OUT, SOURCES, TEST_DATA_USE, headline_score, recorded
from mieeg.book.study import Study, require_backing
from mieeg.data import Dataset
from mieeg.evaluation import evaluate
from mieeg.evaluation.plan import Design, Model, as_entries
from mieeg.evaluation.table import as_table
from mieeg.evaluation.verdicts import Gain


class Evidence(Parameters):
    """Runs or looks up studies.

    Attributes
    ----------
    orders : list of Order
        All that the page has asked of the recorded results. ``make record`` computes them.
    findings : dict
        For each paper, its central claims and their rows.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self.orders: list[Order] = []
        self.findings: dict[str, list[Finding]] = {}

    def as_recorded(self) -> Self:
        """Return this chapter without ``run_studies``, for a study that is about one dataset."""
        fixed = copy.copy(self)
        fixed.run_studies = False
        return fixed

    def study(
        self,
        models: Mapping[Any, Model] | Sequence[str],
        on: str = "2b",
        profile: str = "quick",
        subjects: Sequence[int] | None = None,
        *,
        turn: str = "exploration",
        **design: Any,
    ) -> Study:
        """Return a comparison: as recorded or, under ``run_studies``, on the reader's data.

        ``on``, ``profile`` and ``subjects`` describe the recorded run, and ``turn`` is its place in
        the queue. The other keywords are those of :func:`mieeg.evaluate`. Pooling, and a choice of
        folds, only fit the recorded run to its data and its budget, so the reader's has neither.
        """
        labelled = dict(models) if isinstance(models, Mapping) else {name: name for name in models}
        labels = {_text(label): label for label in labelled}
        named = {_text(label): model for label, model in labelled.items()}
        if self.run_studies:
            table = self._evaluate(named, design)
            return Study(table, labels, _study_origin(table))
        every = Fits.each(named, SOURCES[on], profile, subjects, **design)
        self.orders += [Order(turn, fits.name, (fits,)) for fits in every]
        table = pd.concat([fits.rows() for fits in every], ignore_index=True)
        return Study(table, labels, _study_origin(table, SOURCES[on].title), recorded=True)

    def grid(self, models: Mapping[Any, Model]) -> Study:
        """Return a study of many settings, recorded on three subjects fixed beforehand."""
        return self.study(models, subjects=(1, 5, 7))

    def claims(self, paper: str, claims: Mapping[str, Claim]) -> None:
        """Judge a paper's central claims, given by their wording, and draw their forest plot."""
        findings = [self._find(paper, wording, claim) for wording, claim in claims.items()]
        self.findings[paper] = findings
        show_findings(findings)

    def expect_gains(
        self, paper: str, sentence: str, holds: Callable[[list[Gain | None]], Any]
    ) -> None:
        """Back a sentence of the text by a test of the recorded gains of a paper's claims."""
        if not self.run_studies:
            require_backing(sentence, holds([each.gain() for each in self.findings[paper]]))

    def measure(
        self,
        name: str,
        rows: Rows,
        on: str = "2b",
        how: str = "",
        extra: Sequence[str] = (),
        profile: str | None = None,
        *,
        high_pass: float | None = None,
        turn: str = "exploration",
    ) -> tuple[pd.DataFrame, str]:
        """Return a study that ``evaluate`` cannot run, and a sentence on its data.

        ``rows`` measures one subject. ``how`` describes its split, if that is not the dataset's
        protocol, ``extra`` names channels that the recorded run adds to the usual ones, and
        ``profile`` is the one that ``rows`` trains with, if it trains a network. Only ``high_pass``
        filters the recorded run.
        """
        source = SOURCES[on]
        measurement = Measurement(name, rows, source, tuple(extra), high_pass)
        if self.run_studies:
            dataset = self.open()
            dataset = with_channels(dataset, extra if dataset.name == source.public else ())
            table = pd.concat([measurement.of(dataset, s) for s in dataset.subjects])
            what, how = _measured_on(dataset.name), how or dataset.protocol or "default protocol"
            return table.reset_index(drop=True), _origin(what, table, how, profile)
        self.orders.append(Order(turn, name, (measurement,)))
        if measurement.lacking():
            say(
                "Not measured. Run this chapter with run_studies=True to measure it.",
                "not-measured",
            )
            return pd.DataFrame(), ""
        table, what = measurement.rows(), f"Stored results on real EEG: {source.title}"
        return table, _origin(what, table, how or source.protocol, profile)

    def headline(self, model: str, table: str | None = None) -> None:
        """Show a model's score in its paper, or that table of it, and its score in this book."""
        source, theirs = SOURCES["2b"], headline_score(model, table)
        ours = recorded(as_entries(model, profile="cpu"), source, Design(), source.subjects)
        measured = "not measured" if ours.empty else f"{100 * ours['accuracy'].mean():.1f}"
        rows = {
            "Published": [
                f"{theirs:.1f}",
                "BCI IV 2a (22 channels, 4 classes)",
                TEST_DATA_USE[model],
            ],
            "Measured here": [measured, source.title, "only scored"],
        }
        columns = ["Accuracy (%)", "Data", "Test trials"]
        caption = (
            "Means of nine subjects, cross-session; ours on real EEG with the cpu profile. The "
            "data differ, so the two cannot be compared. This book has not measured BCI IV 2a."
        )
        show_table(pd.DataFrame.from_dict(rows, orient="index", columns=columns), caption)

    def _find(self, paper: str, wording: str, claim: Claim) -> Finding:
        pair = {"better": claim.better, "worse": claim.worse}
        if self.run_studies:
            table = self._evaluate(pair, {"seeds": range(self.seed, self.seed + claim.seeds)})
            return Finding(wording, claim, table, self.open().name, _study_origin(table))
        source = SOURCES[claim.on]
        options: dict[str, Any] = {"pool": claim.pool, "schedule": claim.schedule}
        seeds = [Fits.each(pair, source, seeds=[seed], **options) for seed in range(claim.seeds)]
        parts = tuple(fits for both in seeds for fits in both)
        self.orders.append(Order("claims", f"{paper}: {wording}", parts))
        found = [[fits.rows() for fits in both] for both in seeds]
        whole = [rows for both in found if all(map(len, both)) for rows in both]
        table = pd.concat([as_table([]), *whole], ignore_index=True)
        where = "PhysioNet" if source.public else "2b subset"
        where += ", pooled" * claim.pool
        return Finding(wording, claim, table, where, _study_origin(table, source.title))

    def _evaluate(self, models: Mapping[str, Model], design: Mapping[str, Any]) -> pd.DataFrame:
        design = {"protocol": self.protocol, **design, "pool": False, "folds": None}
        design.setdefault("seeds", None if self.profile == "paper" else self.seed)
        if design["protocol"] == "cross-subject":
            design.setdefault("subject_folds", self.subject_folds)
        dataset = self._for_comparing()
        return evaluate(
            models,
            dataset,
            profile=self.profile,
            device=self.device,
            out=Path(os.environ.get("MIEEG_RESULTS", "results")) / f"{dataset.name}.csv",
            n_jobs=1 if self.profile == "smoke" else -1,
            **design,
        )

    def _for_comparing(self) -> Dataset:
        has_eyes = self.dataset in ("physionet", "physionet_lr")
        return self.open(high_pass=self.high_pass or (EYES_OUT if has_eyes else None))


def _measured_on(dataset: str) -> str:
    return f"{kind_of(dataset)}: {dataset}"


def _study_origin(table: pd.DataFrame, recorded_on: str = "") -> str:
    if table.empty:
        return ""
    first, folds = table.iloc[0], table["fold"].nunique()
    what = (
        f"Stored results on real EEG: {recorded_on}"
        if recorded_on
        else _measured_on(first["dataset"])
    )
    how = first["protocol"]
    if how != "cross-session":
        how += f", {folds} folds" if folds > 1 else ", one fold"
    if hertz := first["setting"].partition("high-pass ")[2]:
        how += f", high-pass {hertz.split()[0]} Hz"
    return _origin(what, table, how, first["profile"], "pool" in first["setting"])


def _origin(
    what: str, table: pd.DataFrame, how: str, profile: str | None, pooled: bool = False
) -> str:
    """The sentence that says which data, protocol and profile made a study."""
    who = f"{table['subject'].nunique()} subjects{' pooled' * pooled}"
    return f"{what}, {who}, {how}" + (f", {profile} profile." if profile else ".")


def _text(label: Any) -> str:
    return " at ".join(map(str, label)) if isinstance(label, tuple) else str(label)
