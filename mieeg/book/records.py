"""The tables in ``book/results``: what the papers published, and what was measured here."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mieeg.data import Dataset, open_dataset
from mieeg.evaluation.plan import Design, Entry, naming, recipe_code
from mieeg.evaluation.table import as_table, read_table

_INSTALLED = Path(__file__).parent / "results"
RESULTS = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[2] / "book" / "results"
#: The electrodes nearest the eyes, and far from the motor cortex.
FRONTAL = ("Fp1", "Fp2", "AF7", "AF8", "F7", "F8")
#: In hertz: the high-pass that keeps most eye movement out of a comparison on PhysioNet.
EYES_OUT = 4.0
#: In seconds after PhysioNet's cue: by then the glance at it, which passes that filter, is over.
GLANCE = 0.5


class Source(NamedTuple):
    """Data that the book's studies were recorded on. ``name`` is that of their results table."""

    name: str
    title: str
    protocol: str
    subjects: tuple[int, ...]
    n_chans: int
    public: str | None = None  # the dataset's name, unless it is a folder called `name`
    channels: Sequence[str] | str | None = None
    high_pass: float | None = None

    def open(self, folder: Path, high_pass: float | None = None) -> Dataset:
        """Open these data, from a folder that holds ``bci-iv-2b-subset`` and ``mne_data``."""
        if self.public is None:
            return open_dataset(folder / self.name, self.subjects, high_pass=high_pass)
        options: dict[str, Any] = {"channels": self.channels, "high_pass": high_pass}
        return open_dataset(self.public, self.subjects, folder / "mne_data", **options)

    def settle(self, design: Design) -> Design:
        """Return a design with the protocol and the seed that it leaves open."""
        return replace(design, protocol=design.protocol or self.protocol, seeds=design.seeds or [0])


def _sixty(name: str, what: str, n_chans: int, **options: Any) -> Source:
    title, people = f"PhysioNet, left against right hand ({what})", tuple(range(1, 61))
    return Source(name, title, "cross-run", people, n_chans, "physionet_lr", **options)


SOURCES = {
    "2b": Source(
        "bci-iv-2b-subset",
        "a band-passed subset of BCI IV 2b (3 channels, 2 classes)",
        "cross-session",
        tuple(range(1, 10)),
        3,
    ),
    "physionet": Source(
        "physionet",
        "PhysioNet (22 channels, 4 classes)",
        "cross-run",
        (1, *range(4, 12)),
        22,
        "physionet",
    ),
    "sixty": _sixty("physionet-lr", "22 channels", 22, high_pass=EYES_OUT),
    "sixty-frontal": _sixty(
        "physionet-lr-frontal", "6 frontal channels", 6, channels=FRONTAL, high_pass=EYES_OUT
    ),
    "sixty-all": _sixty("physionet-lr-all", "64 channels", 64, channels="all"),
}
_PAPERS = pd.read_csv(RESULTS / "papers.csv", index_col="model", dtype=str)
#: What each paper calls its model.
TITLES = _PAPERS["title"].to_dict()
#: How pages spell each decoder: the papers' own, our baselines, and rivals that are only quoted.
NAMES = TITLES | {
    "3d cnn": "3D CNN",
    "atcnet": "ATCNet",
    "cnn-lstm": "CNN-LSTM",
    "conformer": "EEG Conformer",
    "csp-lda": "CSP",
    "deepconvnet": "DeepConvNet",
    "eegnet": "EEGNet",
    "eegnex": "EEGNeX",
    "fbcnet": "FBCNet",
    "fbcsp-rnn": "FBCSP-RNN",
    "fbcsp-svm": "FBCSP",
    "fbmsnet": "FBMSNet",
    "ifnet-v2": "IFNet V2",
    "inception-cnn": "Inception-CNN",
    "mbcnn": "MBCNN",
    "nsl-eegnet": "NSL-EEGNet",
    "ostp": "OSTP",
    "sccnet": "SCCNet",
    "shnn": "SHNN",
    "stgf:dense": "ST-GF, dense",
    "tangent-space": "Tangent space",
    "tcformer": "TCFormer",
}
#: The table of each paper that holds its headline score.
HEADLINE_TABLES = _PAPERS["table"].to_dict()
#: How the test trials shaped each paper's headline score; its chapter gives the evidence.
TEST_DATA_USE = _PAPERS["test_trials"].to_dict()


def published(paper: str | None = None, table: str | None = None, **columns: str) -> pd.DataFrame:
    """Return the papers' numbers as printed, or the rows that match the arguments."""
    rows = pd.read_csv(RESULTS / "published.csv", dtype=str).astype({"value": float})
    for name, value in {"paper": paper, "table": table, **columns}.items():
        rows = rows if value is None else rows[rows[name] == value]
    return rows


def published_scores(paper: str, table: str, dataset: str = "bci_iv_2a") -> pd.Series:
    """Return one table's mean accuracies in per cent, by model and variant."""
    rows = published(paper, table, dataset=dataset, subject="mean", metric="accuracy")
    return rows.set_index(["model", "variant"])["value"]


def headline_score(model: str, table: str | None = None) -> float:
    """Return a model's mean accuracy in per cent on BCI IV 2a, from its own paper."""
    return published_scores(model, table or HEADLINE_TABLES[model])[model, "default"]


def recorded(
    entries: list[Entry], source: Source, design: Design, subjects: Sequence[int]
) -> pd.DataFrame:
    """Return the recorded rows of those decoders that have been run on all subjects and seeds.

    Rows are matched by the fingerprint of their recipe, so a changed recipe finds none.
    """
    found = [as_table([])]
    for entry in entries:
        rows = _rows_of(entry, source, design, subjects)
        if not _absent(rows, source.settle(design), subjects):
            found.append(rows.assign(**naming(entry, source.n_chans)))
    return pd.concat(found, ignore_index=True)


def lacking(
    entry: Entry, source: Source, design: Design, subjects: Sequence[int]
) -> list[tuple[int, str, int]]:
    """Return the subject, fold and seed of each of a decoder's rows that is not recorded."""
    return _absent(_rows_of(entry, source, design, subjects), source.settle(design), subjects)


def _absent(
    rows: pd.DataFrame, design: Design, subjects: Sequence[int]
) -> list[tuple[int, str, int]]:
    present = set(zip(rows["subject"], rows["fold"], rows["seed"], strict=True))
    counts = {"cross-run": 3, "k-fold": design.n_folds}  # both PhysioNet sets have three runs
    every = range(1, counts.get(design.protocol or "", 1) + 1)
    wanted = list(itertools.product(subjects, map(str, design.folds or every), design.seeds or []))
    if design.subject_folds:  # each person is tested in one fold, that of their block
        blocks = enumerate(np.array_split(np.array(subjects), design.subject_folds), 1)
        places = [(int(subject), str(fold)) for fold, block in blocks for subject in block]
        wanted = [(*place, seed) for place in places for seed in design.seeds or []]
    return [place for place in wanted if place not in present]


def all_rows(source: Source) -> pd.DataFrame:
    """Return a source's whole results table, which must not be changed in place."""
    path = RESULTS / f"{source.name}.csv"
    if not path.exists():
        return as_table([])
    return _read(path, path.stat().st_mtime_ns, path.stat().st_size)


@functools.lru_cache(len(SOURCES))
def _read(path: Path, *_version: int) -> pd.DataFrame:
    return read_table(path)


def _rows_of(entry: Entry, source: Source, design: Design, subjects: Sequence[int]) -> pd.DataFrame:
    rows, design = all_rows(source), source.settle(design)
    rows = rows[rows["recipe"].eq(recipe_code(entry[1], source.n_chans))]
    rows = rows[
        rows["profile"].eq(entry[1].profile)
        & rows["protocol"].eq(design.protocol)
        & rows["setting"].eq(design.setting(design.protocol or ""))
        & rows["subject"].isin(subjects)
        & rows["seed"].isin(design.seeds or [])
    ]
    rows = rows if design.folds is None else rows[rows["fold"].isin(map(str, design.folds))]
    # A change of rounding in the samples gives a fit a new key, and so a second row.
    rows = rows.drop_duplicates(["subject", "fold", "seed"])
    return rows.sort_values(["seed", "fold", "subject"])
