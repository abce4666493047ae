"""A large CSV file, read into trials, beside ``pandas.read_csv`` alone."""

import contextlib
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mieeg
from benchmarks.timing import interleaved
from mieeg_lab.readers import Options, open_recording

_SAMPLES = 50 * 60 * 250


def measure() -> Iterator[dict[str, Any]]:
    """Yield seconds on one thread, for 50 minutes of eight channels with a clock and markers."""
    names = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"]
    table = pd.DataFrame(np.random.default_rng(0).normal(0, 15, (_SAMPLES, 8)), columns=names)
    table.insert(0, "time", np.arange(_SAMPLES) / 250)
    table["marker"] = ""
    table.loc[500::4000, "marker"], table.loc[2500::4000, "marker"] = "left", "right"
    with contextlib.suppress(pd.errors.OptionError):  # since 3.1, pandas reads on every core
        pd.set_option("mode.max_threads", 1)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "session.csv")
        for decimals in (3, 15):
            table.to_csv(path, index=False, float_format=f"%.{decimals}f")
            readers = {
                "pandas_s": partial(pd.read_csv, path),
                "recording_s": partial(open_recording, path, Options()),
                "trials_s": partial(mieeg.read, path),
            }
            megabytes = path.stat().st_size / 1e6
            yield {"decimals": decimals, "megabytes": megabytes, **interleaved(readers, rounds=7)}
