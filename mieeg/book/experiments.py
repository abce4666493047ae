"""The papers' experiments on public data, and the scores that readers have sent in for them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mieeg._helpers.checks import listing, require_choice
from mieeg.book import records
from mieeg.book.display import show_table
from mieeg.evaluation.statistics import method_names, per_subject
from mieeg.evaluation.table import read_table
from mieeg.models import RECIPES

#: The public datasets that are the very recordings of a paper.
DATASETS = ("bci_iv_2a", "bci_iv_2b", "openbmi")
#: Holds one results table for each reader's run, with a ``credit`` column.
READERS = records.RESULTS / "readers"
PUBLISHED = "Published (%)"
_DATA_TITLES = {
    "bci_iv_2a": "BCI IV 2a",
    "bci_iv_2b": "BCI IV 2b",
    "openbmi": "OpenBMI",
    "wbcic_mi": "WBCIC-MI",
    "private_dataset_1": "Private, own MRI",
    "private_dataset_2": "Private, template",
}


@dataclass(frozen=True)
class Experiment:
    """A paper's own model on one dataset. The fields are columns of ``published.csv``."""

    paper: str
    table: str
    model: str
    dataset: str
    protocol: str

    @property
    def recipe(self) -> str:
        """The model's name, with the paper's preset for this protocol or dataset if it has one."""
        presets = (self.protocol, self.dataset.removeprefix("bci_iv_"))
        return next((n for p in presets if (n := f"{self.model}:{p}") in RECIPES), self.model)

    @property
    def design(self) -> dict[str, Any]:
        """The split, as keywords of :func:`mieeg.evaluate`."""
        folds = self.protocol.removesuffix("-fold")
        if folds.isdecimal():
            return {"protocol": "k-fold", "n_folds": int(folds)}
        return {"protocol": self.protocol}

    def scores(self) -> pd.Series:
        """Return the published accuracies in per cent: the ``mean``, and any by subject."""
        rows = records.published(**vars(self), variant="default", metric="accuracy")
        return rows[rows["subject"].str.fullmatch(r"\d+|mean")].set_index("subject")["value"]

    def rivals(self) -> pd.Series:
        """Return the published mean accuracy of each rival in this table that mieeg has."""
        where = {**vars(self), "subject": "mean", "metric": "accuracy", "variant": "default"}
        del where["model"]
        means = records.published(**where).set_index("model")["value"]
        return means[means.index.isin(RECIPES) & (means.index != self.model)]

    def sent_in(self) -> list[pd.DataFrame]:
        """Return each reader's rows of this experiment under the ``paper`` profile."""
        wanted = {"model": self.model, "dataset": self.dataset, "profile": "paper"}
        wanted["protocol"] = self.design["protocol"]
        tables = (read_table(path) for path in sorted(READERS.glob("*.csv")))
        own = (table[table[list(wanted)].eq(wanted).all(axis=1)] for table in tables)
        return [rows for rows in own if len(rows)]

    def show_readers(self) -> bool:
        """Show readers' scores beside the published ones, and return whether there were any."""
        for rows in (sent := self.sent_in()):
            fits = rows.groupby("subject").size().min()
            show_table(
                side_by_side(rows, self.scores()),
                f"Measured on real EEG by a reader, {listing(rows['credit'].unique())}: "
                f"{self.recipe} on {self.dataset}, {self.protocol}, paper profile, {fits} "
                f"fit{'s' * int(fits > 1)} for each subject, on {listing(rows['device'].unique())} "
                f"with mieeg {listing(rows['mieeg_version'].unique())}. We have not rerun it. The "
                f"published scores are from the paper's Table {self.table}.",
            )
        return bool(sent)


def experiments() -> list[Experiment]:
    """Return every published score of a paper's own model that a reader can try to reproduce."""
    rows = records.published(variant="default", subject="mean", metric="accuracy")
    own = rows["model"].str.partition("-")[0].eq(rows["paper"])  # such as ifnet-v2 in ifnet
    rows = rows[own & rows["dataset"].isin(DATASETS) & rows["model"].isin(RECIPES)]
    rows = rows.drop_duplicates(["model", "dataset", "protocol"])
    fields = ["paper", "table", "model", "dataset", "protocol"]
    return [Experiment(*row) for row in rows[fields].to_numpy()]


def find_experiment(model: str, dataset: str, protocol: str | None = None) -> Experiment:
    """Return one experiment; by default, the cross-session one."""
    found = experiments()
    wanted = {"model": model, "dataset": dataset, "protocol": protocol or "cross-session"}
    for field, value in wanted.items():
        what = "paper" if field == "model" else f"{field} for {model}"
        require_choice(what, value, list(dict.fromkeys(getattr(each, field) for each in found)))
        found = [each for each in found if getattr(each, field) == value]
    return found[0]


def show_readers(paper: str | None = None) -> bool:
    """Show what readers have measured of a paper, or of all, and return whether there is any."""
    chosen = [each for each in experiments() if paper in (None, each.paper)]
    return sum(each.show_readers() for each in chosen) > 0


def show_published(
    paper: str, table: str, measured: pd.Series | None = None, origin: str = ""
) -> None:
    """Show the accuracies of a paper's table: by subject, or else the means on each dataset.

    ``measured`` adds a row of accuracies in per cent, by subject, and ``origin`` describes it.
    """
    rows = records.published(paper, table, metric="accuracy")
    rows = rows[rows["subject"].str.fullmatch(r"\d+|mean")]
    data = rows["dataset"].map(_DATA_TITLES).fillna(rows["dataset"]) + ", " + rows["protocol"]
    across = rows["subject"].str.capitalize() if data.nunique() == 1 else data
    spelled = rows.assign(model=rows["model"].replace(records.NAMES))
    names = method_names(spelled).str.removesuffix(" (default)")
    shown = rows.pivot_table("value", names, across, sort=False)
    caption = f"Published accuracy (%), from the paper's Table {table}"
    if data.nunique() == 1:
        caption += f": {data.iloc[0]}" + ", with a column for each subject" * (shown.shape[1] > 1)
    if measured is not None:
        shown.loc["Measured here"] = measured.rename(str)
        shown.loc["Measured here", "Mean"] = shown.iloc[-1].drop("Mean").mean(skipna=False)
    shown = shown[sorted(shown, key=lambda heading: heading != "Mean")]  # which a phone shows first
    last = "" if measured is None else f" Last row: {origin}"
    show_table(shown.rename_axis(index=None, columns=None), f"{caption}.{last}")


def show_means(
    paper: str, columns: Mapping[str, Mapping[str, str]], caption: str, by: str = "model"
) -> None:
    """Show a paper's mean accuracies, with a row for each model or for each variant.

    ``columns`` gives each heading the keywords of :func:`mieeg.book.published` that fill it.
    """
    scores = {
        heading: records.published(paper, subject="mean", metric="accuracy", **which).set_index(by)
        for heading, which in columns.items()
    }
    table = pd.concat({heading: rows["value"] for heading, rows in scores.items()}, axis=1)
    show_table(table.rename(records.NAMES), f"Published mean accuracy (%). {caption}", digits=2)


def side_by_side(rows: pd.DataFrame, published: pd.Series | None) -> pd.DataFrame:
    """Return each subject's measured and published accuracy, and the means of the same people."""
    metrics = {"Measured (%)": "accuracy"}
    if (rows["window_accuracy"] - rows["accuracy"]).abs().max() > 1e-9:
        metrics["Per window (%)"] = "window_accuracy"
    columns = {name: 100 * per_subject(rows, each).iloc[:, 0] for name, each in metrics.items()}
    shown = pd.DataFrame(columns).sort_index().rename(str)
    if published is not None:
        shown.insert(0, PUBLISHED, published.reindex(shown.index))
    if len(shown) > 1:
        shown.loc[f"Mean of {len(shown)}"] = shown.mean(skipna=False)
    return shown.rename_axis("Subject").reset_index()
