"""A study's results, and the ways in which chapters present them."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mieeg import viz
from mieeg._helpers.checks import listing
from mieeg.book.display import say, show_figure, show_table
from mieeg.book.experiments import show_published, show_readers
from mieeg.book.records import NAMES, published_scores
from mieeg.evaluation.intervals import mean_score
from mieeg.evaluation.statistics import compare, per_subject, summarise
from mieeg.evaluation.verdicts import paired_gain, shares_fits, verdicts

NOT_MEASURED = "Run this chapter with run_studies=True to measure it."


@dataclass
class Study:
    """The rows of a comparison, whether recorded or just computed.

    Attributes
    ----------
    table : DataFrame
        Its ``variant`` column holds the study's labels.
    labels : dict
        Each label as text, and as the study gave it.
    origin : str
        A sentence on the data, the protocol and the profile.
    recorded : bool
        Whether the rows are the book's own, which its text describes.
    """

    table: pd.DataFrame
    labels: Mapping[str, Any]
    origin: str
    _noted: bool = False
    recorded: bool = False

    @property
    def n_classes(self) -> int:
        """How many classes the decoders told apart."""
        return len({label for cell in self.table["classes"].unique() for label in json.loads(cell)})

    def has(self, *labels: str) -> bool:
        """Say what has not been measured, and return whether there is enough to show."""
        present = set(self.table["variant"])
        missing = [label for label in self.labels if label not in present]
        if missing and not self._noted:
            self._noted = True
            partly = bool(present)
            what = f"Not measured: {'; '.join(missing)}." if partly else "Not measured."
            say(f"{what} {NOT_MEASURED}", "not-measured")
        return bool(present) and present >= set(labels)

    def spelled(self) -> "Study":
        """Return this study with its decoders' names as pages print them: IFNet for ``ifnet``."""
        self.has()  # here, so that the copy does not say again what is missing
        labels = {NAMES.get(text, text): label for text, label in self.labels.items()}
        table = self.table.assign(variant=self.table["variant"].replace(NAMES))
        return replace(self, table=table, labels=labels)

    def means(self) -> pd.Series:
        """Return each method's mean accuracy in per cent."""
        return 100 * per_subject(self.table).mean()

    def behind(self, best: str) -> set[str]:
        """Return the methods over which the 95 % interval of ``best``'s gain is above zero."""
        gains = compare(per_subject(self.table), best, "t")
        return set(gains.index[gains["high"] < 0])

    def expect(self, sentence: str, holds: Callable[[pd.Series], Any]) -> None:
        """Back a sentence of the text by a test of :meth:`means`, once all rows are recorded."""
        if self.recorded and set(self.table["variant"]) == set(self.labels):
            require_backing(sentence, holds(self.means()))

    def plot(self, draw: Callable[[pd.DataFrame], Figure], caption: str) -> None:
        """Show a figure of the table."""
        if self.has():
            show_figure(draw(self.table), f"{caption} {self.origin}")

    def summary(self) -> None:
        """Show each method's mean accuracy and its spread over subjects."""
        if self.has():
            names = {
                "accuracy": "Accuracy (%)",
                "low": "from",
                "high": "to",
                "kappa": "Kappa",
                "sda": "SDA",
                "are": "ARE",
                "seeds": "Seeds",
            }
            table = summarise(self.table)[list(names)].rename(columns=names)
            table["Kappa"] = table["Kappa"].map("{:z.2f}".format)
            explained = (
                "Means with their 95 % intervals. Kappa is 0 for guessing and 1 for no mistake. "
                "SDA is the standard deviation over subjects, and ARE the range."
            )
            if self.table["levelled_off"].notna().any():
                table["Fits flagged"] = self._flagged()
                explained += " A flagged fit was still improving when its budget ran out."
            table = table.rename(NAMES)
            if guessing := listing(table.index[table["from"] <= 100 / self.n_classes]):
                explained += f" Not clearly above chance: {guessing}."
            show_table(table, f"{explained} {self.origin}")

    def ranking(self, control: "Study | None" = None) -> None:
        """Show the methods from best to worst, each beside its score on control electrodes."""
        if not self.has():
            return
        conditions = {"All electrodes": self}
        if control is not None and len(control.table):
            conditions = {"Central electrodes": self, "Frontal control": control}
        order = self.means().sort_values(ascending=False, kind="stable").index
        scores = {}
        for name, study in conditions.items():
            rows = dict(iter(study.table.groupby("variant")))
            scores[name] = {NAMES.get(n, n): rows.get(n) for n in order}
        caption = f"Mean accuracy over people, with its 95 % interval.{self._luck(2)} {self.origin}"
        means = {
            name: {label: None if rows is None else mean_score(rows) for label, rows in own.items()}
            for name, own in scores.items()
        }
        show_figure(viz.ranking(means, 100 / self.n_classes), caption)
        cells = {
            f"{name} (%)": {label: in_words(rows) for label, rows in own.items()}
            for name, own in scores.items()
        }
        show_table(pd.DataFrame(cells), "The same in numbers, with each score's number of seeds.")

    def gains(self, best: str) -> None:
        """Explore: show the gain of ``best`` over each other method, without a verdict."""
        if not self._compares(best):
            return
        study, best = self.spelled(), NAMES.get(best, best)
        means = "; ".join(f"{name} {mean:.1f}" for name, mean in study.means().items())
        show_figure(
            viz.differences(study.table, best, reverse=True),
            f"To the right of the line, “{best}” is ahead. Mean accuracy in per cent: {means}."
            f"{self._luck()} {self.origin}",
        )

    def claim(
        self, best: str, paper: str | None = None, table: str | None = None, gains: Any = None
    ) -> None:
        """Judge the claim that ``best`` beats each other method, with Holm's correction among them.

        On BCI IV 2a, the published gains stand beside ours. They come from a paper's table or, by
        label, from ``gains``.
        """
        self.gains(best)
        if not self._compares(best) or (self._luck() and self.table["seed"].nunique() < 2):
            return
        rows = dict(iter(self.table.groupby("variant", sort=False)))
        found = {name: paired_gain(rows[best], own) for name, own in rows.items() if name != best}
        shown = pd.DataFrame({"Measured gain": {name: str(gain) for name, gain in found.items()}})
        shown["The claim"] = verdicts(list(found.values()))
        if paper and table:
            theirs = self._published(paper, table)
            gains = theirs[best] - theirs
        if gains is not None and set(self.table.get("dataset", [])) == {"bci_iv_2a"}:
            shown.insert(0, "Published gain", pd.Series(gains, dtype=float))
        show_table(shown, f"The gain of “{best}” over each row in points, with its 95 % interval.")

    def against(self, reference: str) -> None:
        """Show each other method's gain over ``reference``, with both paired tests."""
        if not self._compares(reference):
            return
        caption = f"Points right of the line beat {reference}. {self.origin}"
        show_figure(viz.differences(self.table, reference), caption)
        scores = 100 * per_subject(self.table)
        ranks, means = (compare(scores, reference, test) for test in ("wilcoxon", "t"))
        shown = means[["difference", "low", "high"]].set_axis(["Gain", "from", "to"], axis=1)
        for name, result in (("p, Wilcoxon", ranks), ("p, t-test", means)):
            shown[name] = result["p_holm"].map(_p_value)
        show_table(
            shown,
            f"“{reference}” scores {scores[reference].mean():.1f} %, where chance is "
            f"{100 / self.n_classes:.0f} %. Gains over it are in points, with 95 % intervals, and "
            "p after Holm's correction.",
        )

    def sweep(
        self, x: str, hue: str | None = None, y: str = "Accuracy (%)", measure: Any = None
    ) -> None:
        """Plot accuracy against the labels: values of ``x``, or pairs of ``hue`` and ``x``.

        ``measure`` may turn an accuracy, from 0 to 1, and its value of ``x`` into what ``y`` names.
        """
        if not self._compares():
            return
        rows = []
        for label, scores in per_subject(self.table).items():
            name, value = self.labels[str(label)] if hue else ("", self.labels[str(label)])
            values = 100 * scores if measure is None else measure(scores, value)
            rows.append(pd.DataFrame({hue or "": name, x: value, y: values}))
        caption = f"Diamonds are means over subjects. {self.origin}"
        show_figure(viz.sweep(pd.concat(rows), x, y, hue), caption)

    def beside_paper(self, paper: str, table: str) -> None:
        """Show a paper's table for BCI IV 2a, with a row of this study if it ran on those data."""
        same = self.table.query(
            "dataset == 'bci_iv_2a' and protocol == 'cross-session' and model == @paper"
        )
        ours = 100 * per_subject(same).iloc[:, 0] if len(same) else None
        show_published(paper, table, measured=ours, origin=self.origin)
        show_readers(paper)

    def _flagged(self) -> pd.Series:
        """How many of each method's validated fits had not levelled off."""
        shared = self.table["setting"].str.contains("pool")  # a pooled fit has a row per subject
        fits = self.table[~(shared & self.table.duplicated(["variant", "fold", "seed"]))]
        levelled = fits.dropna(subset="levelled_off").groupby("variant")["levelled_off"]
        return levelled.apply(lambda own: f"{(~own).sum()} of {len(own)}")

    def _luck(self, counted_from: float = np.inf) -> str:
        if not shares_fits(self.table):
            return ""
        if self.table.groupby("variant")["seed"].nunique().min() >= counted_from:
            return " People share each fit, and the intervals count its luck."
        which = "these intervals leave" if counted_from == np.inf else "one seed's interval leaves"
        return f" People share each fit, and {which} out its luck."

    def _compares(self, *labels: str) -> bool:
        return self.has(*labels) and self.table["variant"].nunique() > 1

    def _published(self, paper: str, table: str) -> pd.Series:
        """The paper's score for each label: that of its variant, or else of its plain model."""
        scores, models = (
            published_scores(paper, table),
            self.table.groupby("variant")["model"].first(),
        )
        values = [
            scores.get((model, label), scores.get((model, "default")))
            for label, model in models.items()
        ]
        return pd.Series(values, models.index, dtype=float)


def require_backing(sentence: str, holds: Any) -> None:
    """Stop a page whose recorded rows contradict a sentence of its text."""
    if not np.all(holds):
        raise AssertionError(f"The text says that {sentence}, but the recorded rows do not.")


def in_words(rows: pd.DataFrame | None, digits: int = 1) -> str:
    """Return one decoder's mean accuracy in per cent, its 95 % interval and its number of seeds."""
    if rows is None or rows.empty:
        return "not measured"
    score, seeds = mean_score(rows), rows["seed"].nunique()
    low, high = score.interval()
    interval = f"{low:.{digits}f} to {high:.{digits}f}"
    return f"{score.mean:.1f} ({interval}; {seeds} seed{'s' * (seeds > 1)})"


def _p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"
