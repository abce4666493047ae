"""EEGLAB's epochs. MNE names each after all its events; its class is the one at time zero."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from mieeg_lab.readers.labels import GRAZ, names_a_movement, wanted_markers
from mieeg_lab.readers.markers import marker_name
from mieeg_lab.readers.options import Options


def read_epochs(path: Path, options: Options) -> mne.BaseEpochs:
    """Read the trials of a ``.set`` file, labelled by their time-locking events."""
    import pymatreader

    fields = pymatreader.read_mat(path, ["EEG", "event", "trials", "pnts", "srate", "xmin"])
    eeg = fields.get("EEG", fields)
    count, length = int(eeg["trials"]), int(eeg["pnts"])
    events = np.column_stack([np.arange(count) * length, np.zeros(count, int), np.ones(count, int)])
    epochs = mne.read_epochs_eeglab(path, events, {"trial": 1})
    epochs.metadata = pd.DataFrame({"label": _labels(eeg, count, length, options)})
    return epochs


def _labels(eeg: dict[str, Any], count: int, length: int, options: Options) -> list[str]:
    found = eeg.get("event")
    if isinstance(found, list):
        found = pd.DataFrame(found).to_dict("list")
    if not isinstance(found, dict) or "type" not in found:
        return [""] * count
    samples = np.atleast_1d(np.array(found["latency"], float)) - 1
    names = pd.Series(np.atleast_1d(found["type"])).map(marker_name)
    numbers = np.array(found["epoch"], int) - 1 if "epoch" in found else samples // length
    delay = np.abs(samples - numbers * length + eeg["xmin"] * eeg["srate"])
    events = pd.DataFrame({"name": names, "epoch": numbers, "delay": np.maximum(delay, 1.5)})
    # Of several events at time zero, prefer what was asked for, then what reads like a class.
    events["unasked"] = ~names.isin(list(wanted_markers(options)))
    events["unlikely"] = ~(names.isin(list(GRAZ)) | names.map(names_a_movement))
    events["common"] = names.map(events.groupby("name")["epoch"].nunique()) == count
    first = events.sort_values(["delay", "unasked", "unlikely", "common"]).groupby("epoch").first()
    return first["name"].reindex(range(count), fill_value="").tolist()
