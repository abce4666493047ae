"""How time and memory grow. Each part yields rows of two figures and their ratio."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mieeg
from benchmarks.timing import interleaved, peak_megabytes, resident_megabytes, seconds
from mieeg.evaluation.fits import Fit, run_fit
from mieeg.evaluation.plan import Design, as_entries, plan_fits
from mieeg.evaluation.workers import start_workers
from mieeg_lab.online import LiveDecoder

Row = dict[str, Any]
_FIT = """
import numpy as np, torch, mieeg
torch.set_num_threads(1)
x = np.random.default_rng(0).normal(0, 10, ({n}, 22, 1000))
mieeg.Decoder("ifnet", sfreq=250, unit="uV", overrides={{"epochs": 1}}).fit(x, np.arange({n}) % 4)
"""
_POOLED = """
import torch, mieeg
torch.set_num_threads(1)
short = None if {model!r} == "tangent-space" else {{"epochs": 1, "max_batches": 4}}
mieeg.evaluate(
    mieeg.Decoder({model!r}, overrides=short), "physionet_lr", "cross-run", subjects="1-60",
    data_dir={folder!r}, pool=True, folds=["3"], high_pass=4,
)
"""


def _row(what: str, first: float, second: float) -> Row:
    return {"measure": what, "first": first, "second": second, "ratio": second / first}


def trials() -> Iterator[Row]:
    """One epoch of IFNet on 288 trials, and on ten times as many."""
    times = []
    for n in (96, 288, 2880):
        x, y = np.random.default_rng(0).normal(0, 10, (n, 22, 1000)), np.arange(n) % 4
        decoder = mieeg.Decoder("ifnet", sfreq=250, unit="uV", overrides={"epochs": 1})
        times.append(seconds(lambda: decoder.fit(x, y)))  # noqa: B023
    yield _row("One epoch with its filtering: 288 and 2,880 trials (s)", *times[1:])
    few, many = (peak_megabytes(_FIT.format(n=n)) for n in (288, 2880))
    # The caller's float64 trials, the decoder's cut of them, and the two float32 bands.
    held = (2880 - 288) * 22 * 1000 * (8 + 8 + 2 * 4) / 2**20
    yield _row("Growth from 288 to 2,880 trials: data held, and peak memory (MB)", held, many - few)


def jobs() -> Iterator[Row]:
    """The same fits in one single-threaded job and in two."""
    epochs, design = mieeg.load("simulated", 1), Design("cross-session", seeds=range(4))
    warm_up, fits = (
        list(plan_fits(as_entries("ifnet", profile=profile), epochs, design, None))
        for profile in ("smoke", "quick")
    )
    run_fit(warm_up[0])
    one = seconds(lambda: [run_fit(fit) for fit in fits])
    with start_workers(2, "cpu", None) as workers:

        def in_pairs(work: list[Fit]) -> None:
            for pair in (work[:2], work[2:]):
                for future in [workers.submit(fit, None) for fit in pair]:
                    future.result()

        start_up, two = (seconds(partial(in_pairs, work)) for work in (warm_up, fits))
    yield _row("Four fits of IFNet: two running jobs, and one (s)", two, one)
    yield _row("The same, counting the two workers' start-up (s)", start_up + two, one)


def subjects() -> Iterator[Row]:
    """Subjects load one at a time."""
    code = "import mieeg; mieeg.evaluate('ifnet', 'simulated', subjects='1-{}', profile='smoke')"
    yield _row(
        "Peak memory: 2 and 54 subjects (MB)", *(peak_megabytes(code.format(n)) for n in (2, 54))
    )


def pooled() -> Iterator[Row]:
    """Reading sixty of PhysioNet's people, and one fit on two runs of them all."""
    if not (recordings := os.environ.get("BOOK_RECORDINGS")):
        return
    for model in "tangent-space", "ifnet", "mfanet", "tsfcnet":
        code = _POOLED.format(model=model, folder=str(Path(recordings) / "mne_data"))
        yield {"model": model, "peak_mb": peak_megabytes(code)}


def start() -> Iterator[Row]:
    """Describing an EDF file, imports included, against MNE's opening it."""
    if not (recordings := os.environ.get("BOOK_RECORDINGS")):
        return
    file = str(next(Path(recordings).rglob("S001R04.edf")))
    opening = "import sys, mne; mne.io.read_raw_edf(sys.argv[1], preload=True)"
    commands = {"mne": ["-c", opening, file], "mieeg": ["-m", "mieeg", "inspect", file]}
    run = partial(subprocess.run, check=True, capture_output=True)
    times = interleaved({k: partial(run, [sys.executable, *v]) for k, v in commands.items()}, 5)
    yield _row("An EDF file: MNE opens it, and mieeg inspects it (s)", *times.values())


def stream() -> Iterator[Row]:
    """An hour of signal through IFNet, with a decision every second."""
    decoder = mieeg.Decoder("ifnet", profile="smoke").fit(mieeg.load("simulated", 1)[:16])
    live, rng = LiveDecoder(decoder, decoder.ch_names_, 250, step=1), np.random.default_rng(0)
    latencies, memory = [], []
    for tick in range(36_000):
        chunk, start = rng.normal(0, 10, (25, 22)), time.perf_counter()
        if live.push(chunk, (25 * tick + np.arange(25)) / 250):
            latencies.append(1e3 * (time.perf_counter() - start))
        if tick in (600, 35_999):
            memory.append(resident_megabytes())
    yield _row(
        "A streamed decision: median and 99th percentile (ms)", *np.percentile(latencies, [50, 99])
    )
    yield _row("Memory of a stream: after a minute and an hour (MB)", *memory)
