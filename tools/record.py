"""The queue of long experiments: list the rows that book/results lacks, and compute them."""

import argparse
import ast
import contextlib
import functools
import io
import os
import time
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from mieeg.book import Page
from mieeg.book.claims import Tests
from mieeg.data import Dataset
from mieeg.evaluation.stored import Source
from mieeg.evaluation.table import as_table
from tools import chapters
from tools.orders import TURNS, Fits, Measurement, Order

STUDY = "study"  # the tag of the cells that define a page's studies
Queue = list[tuple[Order, int, float]]  # each order, its missing fits and their seconds


class Asking(Page):
    """A page that notes what its studies ask for. Only claims get their rows, and none is drawn.

    Attributes
    ----------
    orders : list of Fits or Measurement
    tests : dict
        For each paper, the tests of its claims.
    """

    def __init__(self) -> None:
        super().__init__("simulated", None, None, None, "quick", 0, "cpu", run_studies=False)
        self.orders: list[Order] = []
        self.tests: dict[str, Tests] = {}

    def expect(self, *_: Any, **__: Any) -> None:
        """Check nothing, since the studies have no rows here."""

    def _stored(
        self, entry: Any, source: Source, design: Any, subjects: Any, n_seeds: int, turn: str
    ) -> pd.DataFrame:
        subjects = subjects or source.subjects
        for seed in design.seeds or range(n_seeds):
            self.orders.append(Fits(entry, source, replace(design, seeds=[seed]), subjects, turn))
        if turn in ("claims", "second tests"):
            return super()._stored(entry, source, design, subjects, n_seeds, turn)
        return as_table([])

    def _stored_measurement(
        self, name: str, rows: Any, source: Source, high_pass: float | None
    ) -> pd.DataFrame:
        self.orders.append(Measurement(name, rows, source, high_pass))
        return pd.DataFrame({"subject": []})

    def _judge(self, paper: str, tests: Tests) -> None:
        self.tests[paper] = tests


def gather(names: Sequence[str]) -> Asking:
    """Run only the chapters' imports, parameters and study cells, to learn what they ask for."""
    with warnings.catch_warnings():  # a page shows warnings its own way from then on
        page = Asking()
    for name in filter(has_studies, names):
        cells = [cell for cell in chapters.source(name).cells if cell.cell_type == "code"]
        scope: dict[str, Any] = {"chapter": page}
        for cell in cells:
            code = ast.parse(cell.source)
            if not {STUDY, "parameters"} & set(cell.metadata.get("tags", [])):
                code.body = [s for s in code.body if isinstance(s, ast.Import | ast.ImportFrom)]
            with contextlib.redirect_stdout(io.StringIO()):
                exec(compile(code, f"notebooks/{name}.py", "exec"), scope)
    return page


def plan(orders: Sequence[Order], last: Collection[str] = ()) -> Queue:
    """Return the unfinished orders in turn, with their fits and seconds.

    Every decoder of a table gets one seed before any gets its next, while claims are finished one
    at a time, the pooled ones first. A fit that several orders need is counted for the first.
    Those with a model in ``last`` wait.
    """

    def place(order: Order) -> tuple[bool, int, int]:
        is_table = order.turn in ("headline", "baselines")
        is_long = isinstance(order, Fits) and not order.design.together  # a fit for each person
        return order.model in last, TURNS.index(order.turn), order.seed if is_table else is_long

    queue: Queue = []
    planned: set[Any] = set()
    for order in sorted(orders, key=place):
        if new := order.lacking() - planned:
            queue.append((order, len(new), len(new) * order.seconds_per_fit()))
        planned |= new
    return queue


def describe(queue: Queue) -> str:
    """Say what is left, and how long it takes."""
    if not queue:
        return "Every study is recorded."
    table = pd.DataFrame(
        [(order.turn, order.name, fits, seconds) for order, fits, seconds in queue],
        columns=["turn", "name", "fits", "seconds"],
    )
    sums = table.groupby(["turn", "name"], sort=False).sum(min_count=1)
    lines = [
        f"{turn:<13}{fits:>5} fits {_duration(seconds):>8}  {name}"
        for (turn, name), fits, seconds in sums.itertuples()
    ]
    total = f"Left: {table['fits'].sum()} fits, about {_duration(table['seconds'].sum())}"
    unknown = ", and those marked ?, which are like no recorded fit" * table["seconds"].hasnans
    return "\n".join([*lines, f"{total} on one core{unknown}."])


def _duration(seconds: float) -> str:
    if pd.isna(seconds):
        return "?"
    return f"{seconds / 3600:.1f} h" if seconds >= 5400 else f"{max(seconds / 60, 1):.0f} min"


@functools.lru_cache(2)
def _in_memory(source: Source, folder: Path, high_pass: float | None) -> Dataset:
    """Reading sixty people takes as long as a fit, so each is read once."""
    dataset = source.open(folder, high_pass)
    load = functools.cache(lambda subject: dataset.load([subject]))
    return replace(dataset, read=lambda subject, **_: load(subject).copy(), channels=None)


def run(queue: Queue, folder: Path) -> list[str]:
    """Compute the missing rows, and return the names of the orders that failed."""
    failed = []
    for number, (order, fits, seconds) in enumerate(queue):
        left = _duration(pd.Series([each[2] for each in queue[number:]]).sum())
        clock = time.strftime("%H:%M")
        print(f"{clock} {order.name}: {fits} fits, {_duration(seconds)} of {left}", flush=True)
        try:
            opener = _in_memory if isinstance(order, Fits) else Source.open
            order.record(opener(order.source, folder, order.high_pass))
            if order.lacking():
                raise ValueError("some of its fits gave no row.")
        except (OSError, ValueError, FloatingPointError) as error:
            print(f"Skipping it: {error}", flush=True)
            failed.append(order.name)
    return list(dict.fromkeys(failed))


def main() -> None:
    """List the queue and, given the recordings, work through it and redraw the pages."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "recordings",
        nargs="?",
        default=os.environ.get("BOOK_RECORDINGS"),
        help="the folder that holds bci-iv-2b-subset and mne_data; without it, only list",
    )
    parser.add_argument("--chapters", default=os.environ.get("BOOK_CHAPTERS"), help="only these")
    parser.add_argument("--last", default="", metavar="MODELS", help="leave these to the end")
    parser.add_argument("--no-redraw", action="store_true", help="leave the pages as they are")
    arguments = parser.parse_args()
    folder = Path(arguments.recordings or "").expanduser()
    last = arguments.last.replace(",", " ").split()
    if not folder.is_dir():
        raise SystemExit(f"There is no folder of recordings at {folder}.")
    mne.set_log_level("error")
    names = chapters.chapter_names(arguments.chapters)
    queue = plan(gather(names).orders, last)
    print(describe(queue), flush=True)
    if not queue:
        return
    if not arguments.recordings:
        return print("To compute them: make record RECORDINGS=FOLDER")
    try:
        failed = run(queue, folder.resolve())
    except KeyboardInterrupt:
        raise SystemExit("Stopped. Every finished fit is kept; make tables draws them.") from None
    if not arguments.no_redraw:
        from tools import headline  # which imports this module

        for name in filter(has_studies, names):
            chapters.sync(name, rerun=True)
        headline.refresh()
    if failed:
        raise SystemExit(f"Not recorded: {'; '.join(failed)}.")


def has_studies(name: str) -> bool:
    """Whether a chapter has a cell that defines a study."""
    return any(STUDY in cell.metadata.get("tags", []) for cell in chapters.source(name).cells)


if __name__ == "__main__":
    main()
