"""Running an evaluation so that it can be stopped, resumed and spread over workers."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from tqdm import tqdm

from mieeg._helpers.files import require_writable
from mieeg.data import Dataset, open_dataset
from mieeg.data.datasets import Subjects
from mieeg.data.trials import high_pass_of
from mieeg.decoder.adaptation import require_alignment
from mieeg.evaluation import controls
from mieeg.evaluation.fits import Fit, Row
from mieeg.evaluation.plan import (
    Design,
    Entry,
    Models,
    as_entries,
    count_channels,
    count_fits,
    plan_fits,
    pretrains_on_others,
    warn_of_presets,
)
from mieeg.evaluation.protocols import default_protocol, with_groups
from mieeg.evaluation.search import decoder_in
from mieeg.evaluation.table import append_rows, as_table, has_content, read_table
from mieeg.evaluation.workers import Workers, device_of, start_workers
from mieeg.training import choose_device


def evaluate(
    models: Models,
    dataset: str | Path | mne.BaseEpochs | Dataset,
    protocol: str | None = None,
    *,
    subjects: Subjects = None,
    data_dir: str | Path | None = None,
    profile: str | None = None,
    seeds: int | Sequence[int] | None = None,
    device: str | None = None,
    pool: bool = False,
    n_folds: int = 5,
    folds: Sequence[str | int] | None = None,
    max_train: int | None = None,
    subject_folds: int | None = None,
    high_pass: float | None = None,
    adapt: bool = False,
    out: str | Path | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
    after_fit: Callable[[pd.DataFrame], object] | None = None,
    skip: float | None = None,
    n_seeds: int | None = None,
    shuffle_labels: bool = False,
) -> pd.DataFrame:
    """Train and score decoders under one protocol.

    Every fit uses one thread, so that its result does not depend on ``n_jobs``. A fit that fails
    does not stop the others: it gives a warning and an entry in the table's
    ``attrs["failures"]``. If nothing succeeds, the first error is raised. A recipe with
    ``pretraining`` is given all the trials of the other chosen subjects.

    Parameters
    ----------
    models : str, Recipe, Decoder or search, or a list or dict of them
        A dictionary's keys become the ``variant`` column. A scikit-learn search around a Decoder,
        such as ``GridSearchCV``, tunes it in each fit, on the training trials alone. Its ``cv``
        gives the number of inner folds, which keep runs and overlapping trials together, and the
        ``chosen`` column says what it chose.
    dataset : str, path, mne.Epochs, Dataset or MOABB dataset
        See :func:`mieeg.load`, and :func:`mieeg.data.open_dataset` to choose channels.
    protocol : str, optional
        One of :data:`PROTOCOLS`. By default, the dataset's own.
    subjects, data_dir, high_pass
        See :func:`mieeg.load`.
    profile, device : str, optional
        By default each decoder's own, which for a name are ``"quick"`` and ``"auto"``.
    seeds : int or list of int, optional
        Which seeds to run: ``seeds=3`` is the one seed number 3, and ``n_seeds=3`` is three. By
        default, as many as the profile repeats, from the decoder's ``random_state``.
    pool : bool
        Fit one decoder on all subjects' training trials, and score each subject.
    n_folds : int
        For ``within-session`` and ``k-fold``.
    folds : list, optional
        Run only the folds of these names.
    max_train : int, optional
        Keep only this many of each subject's training trials: the earliest of each class.
    subject_folds : int, optional
        For ``cross-subject``: test each of this many blocks of consecutive subjects on one fit to
        the others. By default, each subject is left out in turn.
    adapt : bool
        Align each test trial by itself and the earlier test trials of its session, without their
        labels. The ``setting`` column then says ``adapt``. Every model must be an aligned one.
    out : path, optional
        A CSV file that receives each row as its fit ends. Rows that it already holds for the
        same recipe, profile, seed, split and data are not computed again.
    n_jobs : int
        How many fits run at once, at most one for each core; several may share a GPU. -1 uses
        every core, and puts as many fits on each CUDA card as its free memory allows.
    scheduler : str, optional
        The address of a Dask scheduler, to run the fits on its workers.
    progress : bool, optional
        Show a progress bar. By default, only on a terminal.
    after_fit : callable, optional
        Given each fit's rows as a table, once they are stored or are found in ``out``.
    skip : float, optional
        In seconds after the cue: no decoder reads a sample from before it. The book gives 0.5 on
        PhysioNet, whose cue moves the eyes. The ``setting`` column then says ``skip 0.5``.
    n_seeds : int, optional
        Run the seeds from 0 to one less than this.
    shuffle_labels : bool
        Shuffle each subject's labels first, as a control that must score at chance.

    Returns
    -------
    DataFrame
        One row for each fit and tested subject; accuracy is from 0 to 1.
    """
    entries = as_entries(models, profile=profile, device=device, skip=skip)
    decoders = [decoder_in(model) for _, model in entries]
    for decoder in decoders:
        if scheduler is None:
            choose_device(decoder.device)
        if adapt:
            require_alignment(decoder.get_recipe())
    design = Design(
        protocol,
        pool,
        n_folds,
        folds,
        max_train,
        _seeds(seeds, n_seeds),
        subject_folds,
        adapt=adapt,
        shuffle_labels=shuffle_labels,
    )
    source = open_dataset(dataset, subjects, data_dir, high_pass=high_pass)
    hidden = None if progress is None else not progress
    with (
        start_workers(n_jobs, set(map(device_of, decoders)), scheduler) as workers,
        tqdm(desc="Evaluating", unit="fit", disable=hidden, smoothing=0.05) as bar,
    ):
        run = _Run(Path(out) if out else None, workers, bar, after_fit)
        for fit in run.fits(entries, source, design):
            run.start(fit)
        while run.running:
            run.collect()
    return run.table()


def _seeds(seeds: int | Sequence[int] | None, n_seeds: int | None) -> Sequence[int] | None:
    if n_seeds is not None:
        if seeds is not None:
            raise ValueError("Give seeds or n_seeds (--seeds or --n-seeds), not both.")
        if not isinstance(n_seeds, Integral) or n_seeds < 1:
            raise ValueError(f"n_seeds must be a whole number from 1, not {n_seeds!r}.")
        return range(n_seeds)
    if not isinstance(seeds, int | np.integer):
        return seeds
    return [int(seeds)]


class _Run:
    """The state of one call of :func:`evaluate`."""

    def __init__(
        self, out: Path | None, workers: Workers, bar: tqdm, after_fit: Callable | None
    ) -> None:
        self.out = out
        self.workers = workers
        self.bar = bar
        self.after_fit = after_fit
        self.last_seen: tuple[int, int] | None = None  # the size and time of `out`
        self.wanted: list[Row] = []
        self.done: dict[str, Row] = {}
        self.started: set[str] = set()
        self.warned: set[str] = set()
        self.running: dict[Future, tuple[Row, str | None]] = {}
        self.failures: list[tuple[str, BaseException]] = []
        if out is not None:
            out.parent.mkdir(parents=True, exist_ok=True)
            self._read_stored()

    def fits(self, entries: list[Entry], source: Dataset, design: Design) -> Iterator[Fit]:
        """Load one cohort at a time, and yield its fits."""
        cohorts = design.cohorts(source)
        decoders = [decoder_in(model) for _, model in entries]
        owners: dict[str, Any] = {}
        for number, cohort in enumerate(cohorts):
            try:
                epochs = source.load(cohort)
                controls.warn_of_copies(epochs, owners)
                with mne.use_log_level("error"):
                    epochs.metadata = with_groups(epochs)
                if design.shuffle_labels:
                    epochs = controls.with_shuffled_labels(epochs)
                protocol = design.protocol or source.protocol or default_protocol(epochs.metadata)
                design = replace(design, protocol=protocol, high_pass=high_pass_of(epochs.metadata))
                count = count_fits(entries, epochs, design)
            except (OSError, ValueError) as error:
                if not self.wanted:  # more likely a wrong argument than one bad subject
                    raise
                self._fail(f"subject {cohort[0]}", error)
                continue
            if not self.wanted:
                warn_of_presets(entries, count_channels(epochs))
                for decoder in decoders:
                    decoder.check(epochs)
            self.bar.total = self.bar.n + len(self.running) + count * (len(cohorts) - number)
            self.bar.refresh()
            rest = [subject for subject in source.subjects if subject not in cohort]
            others = None
            if rest and any(map(pretrains_on_others, decoders)):
                others = source.load(rest)
            yield from plan_fits(entries, epochs, design, others)
            del epochs, others

    def start(self, fit: Fit) -> None:
        """Start a fit unless its rows exist, and return when there is room for another."""
        rows = [row for _, row in fit.tests]
        self.wanted += rows
        keys = {row["key"] for row in rows}
        if not keys <= self.done.keys():
            self._read_stored()  # another run may have added them meanwhile
        if keys <= self.done.keys() | self.started:
            self.bar.update()
            if self.after_fit and keys <= self.done.keys():
                self.after_fit(as_table([self.done[row["key"]] | row for row in rows]))
            return
        if self.out is not None:
            require_writable(self.out, overwrite=True)
        self.started |= keys
        device = device_of(fit.decoder)
        while not (free := self.workers.free(device, [gpu for _, gpu in self.running.values()])):
            self.collect()
        self.running[self.workers.submit(fit, free[0])] = rows[0], free[0]
        while len(self.running) >= self.workers.size:
            self.collect()

    def collect(self) -> None:
        """Wait for a fit to end, and store its rows."""
        for future in wait(self.running, return_when=FIRST_COMPLETED).done:
            row, _ = self.running.pop(future)
            try:
                rows, notes = future.result()
            except Exception as error:  # a user's own network can raise anything
                what = "{model} ({variant}), subject {subject}, fold {fold}, seed {seed}"
                self._fail(what.format(**row), error)
            else:
                if self.out is not None:
                    self._store(self.out, rows)
                for note in sorted(notes - self.warned):
                    warnings.warn(note, stacklevel=3)
                self.warned |= notes
                self.done.update({each["key"]: each for each in rows})
                if self.after_fit:
                    self.after_fit(as_table(rows))
            self.bar.update()

    def table(self) -> pd.DataFrame:
        """Return the rows that were asked for, in the order of asking."""
        # A stored row may have been computed under another label.
        table = as_table([self.done[r["key"]] | r for r in self.wanted if r["key"] in self.done])
        if table.empty:
            raise self.failures[0][1]
        table.attrs["failures"] = [f"{what}: {error}" for what, error in self.failures]
        for failure in table.attrs["failures"]:
            warnings.warn(f"Failed: {failure}", stacklevel=3)
        return table

    def _fail(self, what: str, error: BaseException) -> None:
        self.failures.append((what, error))
        self.bar.set_postfix(failed=len(self.failures))

    def _store(self, out: Path, rows: list[Row]) -> None:
        is_up_to_date = self.last_seen == _size_and_time(out)
        append_rows(out, rows)
        if is_up_to_date:  # so that a large table is not read again after each fit
            self.last_seen = _size_and_time(out)

    def _read_stored(self) -> None:
        if self.out is not None and _size_and_time(self.out) != self.last_seen:
            self.last_seen = _size_and_time(self.out)
            stored: list[Any] = read_table(self.out).to_dict("records") if self.last_seen else []
            self.done.update({row["key"]: row for row in stored})


def _size_and_time(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if has_content(path) else None
