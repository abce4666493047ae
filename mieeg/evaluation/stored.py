"""The book's own results: the data that they were recorded on, and finding their rows."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mieeg._helpers.checks import require_choice
from mieeg.data import Dataset, open_dataset
from mieeg.evaluation.plan import Design, Entry, as_entries, naming, recipe_code, recipe_columns
from mieeg.evaluation.table import as_table, read_table
from mieeg.models import MODELS

_INSTALLED = Path(__file__).parents[1] / "book" / "results"
RESULTS = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[2] / "book" / "results"
#: The electrodes nearest the eyes, and far from the motor cortex.
FRONTAL = ("Fp1", "Fp2", "AF7", "AF8", "F7", "F8")
#: In hertz: the high-pass that keeps most eye movement out of a comparison on PhysioNet.
EYES_OUT = 4.0
#: In seconds after PhysioNet's cue: by then the glance at it, which passes that filter, is over.
GLANCE = 0.5
#: The presets that stand for a model on PhysioNet's two classes.
TWO_CLASSES = {"tsfcnet": "tsfcnet:openbmi"}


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
    skip: float | None = None

    def open(self, folder: Path, high_pass: float | None = None) -> Dataset:
        """Open these data, from a folder that holds ``bci-iv-2b-subset`` and ``mne_data``."""
        if self.public is None:
            return open_dataset(folder / self.name, self.subjects, high_pass=high_pass)
        options: dict[str, Any] = {"channels": self.channels, "high_pass": high_pass}
        return open_dataset(self.public, self.subjects, folder / "mne_data", **options)

    def settle(self, design: Design) -> Design:
        """Return a design with the protocol that it leaves open."""
        return replace(design, protocol=design.protocol or self.protocol)


def _sixty(name: str, what: str, n_chans: int, **options: Any) -> Source:
    title = f"PhysioNet, left against right hand ({what})"
    return Source(name, title, "cross-run", tuple(range(1, 61)), n_chans, "physionet_lr", **options)


_WITHOUT_EYES = {"high_pass": EYES_OUT, "skip": GLANCE}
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
    "sixty": _sixty("physionet-lr", "22 channels", 22, **_WITHOUT_EYES),
    "sixty-frontal": _sixty(
        "physionet-lr-frontal", "6 frontal channels", 6, channels=FRONTAL, **_WITHOUT_EYES
    ),
    "sixty-all": _sixty("physionet-lr-all", "64 channels", 64, channels="all"),
}


def recorded(dataset: str = "physionet_lr") -> pd.DataFrame:
    """Return the book's own rows for the five papers' models and the baselines.

    Join them to yours with ``pandas.concat``, and train only your own decoder.
    :func:`mieeg.evaluation.statistics.summarise` warns if it was not measured alike.

    Parameters
    ----------
    dataset : {"physionet_lr", "bci-iv-2b-subset"}
        The first gives the headline's rows: subjects 1 to 60, ``protocol="cross-run", pool=True,
        high_pass=4, skip=0.5, profile="pooled"``. The second gives cross-session rows with the
        ``cpu`` profile.

    Returns
    -------
    DataFrame
        A results table, measured on real EEG, with each decoder's finished seeds.
    """
    require_choice("recorded dataset", dataset, ("physionet_lr", "bci-iv-2b-subset"))
    names = [name for name in MODELS if name != "best"]
    if dataset == "physionet_lr":
        source = SOURCES["sixty"]
        design = Design(pool=True, high_pass=EYES_OUT)
        entries = as_entries([TWO_CLASSES.get(n, n) for n in names], profile="pooled", skip=GLANCE)
    else:
        source = SOURCES["2b"]
        design = Design()
        entries = as_entries(names, profile="cpu")
    found = [finished_rows(entry, source, design, source.subjects) for entry in entries]
    return pd.concat(found, ignore_index=True)


def finished_rows(
    entry: Entry, source: Source, design: Design, subjects: Sequence[int]
) -> pd.DataFrame:
    """Return a decoder's rows of those seeds that have been run on all the subjects and folds.

    Rows are matched by the fingerprint of their recipe, so a changed recipe finds none. A design
    without seeds takes all that there are.
    """
    design = source.settle(design)
    rows = _rows_of(entry, source, design, subjects)
    unfinished = {seed for *_, seed in _absent(rows, design, subjects, rows["seed"].unique())}
    recipe = entry[1].get_recipe(source.n_chans)  # which rows of format 1 do not describe
    return rows[~rows["seed"].isin(unfinished)].assign(
        **naming(entry, source.n_chans), **recipe_columns(recipe)
    )


def lacking(
    entry: Entry, source: Source, design: Design, subjects: Sequence[int]
) -> list[tuple[int, str, int]]:
    """Return the subject, fold and seed of each of a decoder's rows that is not recorded."""
    design = source.settle(design)
    return _absent(_rows_of(entry, source, design, subjects), design, subjects, design.seeds or [0])


def all_rows(source: Source) -> pd.DataFrame:
    """Return a source's whole results table, which must not be changed in place."""
    path = RESULTS / f"{source.name}.csv"
    if not path.exists():
        return as_table([])
    return _read(path, path.stat().st_mtime_ns, path.stat().st_size)


@functools.lru_cache(len(SOURCES))
def _read(path: Path, *_version: int) -> pd.DataFrame:
    return read_table(path)


def _absent(
    rows: pd.DataFrame, design: Design, subjects: Sequence[int], seeds: Any
) -> list[tuple[int, str, int]]:
    present = set(zip(rows["subject"], rows["fold"], rows["seed"], strict=True))
    counts = {"cross-run": 3, "k-fold": design.n_folds}  # both PhysioNet sets have three runs
    every = range(1, counts.get(design.protocol or "", 1) + 1)
    places = list(itertools.product(subjects, map(str, design.folds or every)))
    if design.subject_folds:  # each person is tested in one fold, that of their block
        blocks = enumerate(np.array_split(np.array(subjects), design.subject_folds), 1)
        places = [(int(subject), str(fold)) for fold, block in blocks for subject in block]
    wanted = [(subject, fold, seed) for seed in seeds for subject, fold in places]
    return [place for place in wanted if place not in present]


def _rows_of(entry: Entry, source: Source, design: Design, subjects: Sequence[int]) -> pd.DataFrame:
    decoder = entry[1]
    rows = all_rows(source)
    rows = rows[rows["recipe"].eq(recipe_code(decoder, source.n_chans))]
    rows = rows[
        rows["profile"].eq(decoder.profile)
        & rows["protocol"].eq(design.protocol)
        & rows["setting"].eq(design.setting(design.protocol or "", decoder.skip))
        & rows["subject"].isin(subjects)
    ]
    if design.seeds is not None:
        rows = rows[rows["seed"].isin(design.seeds)]
    if design.folds is not None:
        rows = rows[rows["fold"].isin(map(str, design.folds))]
    # A change of rounding in the samples gives a fit a new key, and so a second row.
    rows = rows.drop_duplicates(["subject", "fold", "seed"])
    return rows.sort_values(["seed", "fold", "subject"])
