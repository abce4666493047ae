"""One session in many layouts, with each flaw: the same trials, or a message that names it."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import mieeg
from tests.helpers import EVENTS, NAMES, planted_raw, write_raw, write_xdf

RAW = planted_raw(6)
CUES, CODES = RAW.annotations.onset, RAW.annotations.description.tolist()
TRIALS = np.stack([RAW.get_data(NAMES, tmin=cue, tmax=cue + 3.5) for cue in CUES])
SAMPLES = np.arange(RAW.n_times)
TABLES = {
    ".csv": {},
    ".tsv": {"sep": "\t", "lineterminator": "\r\n"},
    ".txt": {"sep": ";", "decimal": ",", "quoting": 1},
}
STAMPED = (*TABLES, ".xdf", ".mat", ".npz")
LAYOUTS = (*STAMPED, "_raw.fif", ".edf", ".vhdr", ".set")
#: What a message must say of each flaw. Those with None must simply be mended.
FLAWS = {
    "none": None,
    "bursts": None,
    "wild stamp": None,
    "wrong rate": "states 250 Hz, but its time stamps run at 12",
    "other clock": "lie outside",
    "sent twice": "overlap the one before",
    "thermometer": "Left out Temperature",
    "flat channel": "Dropped flat channel(s): Oz",
    "cut short": "Dropped 1 of 6 trials",
}
OF_THE_CLOCK = ("bursts", "wild stamp", "wrong rate")


def write(folder, layout, flaw, where):
    """Return the file, and its label file if it needs one. ``where`` is from 0 to 1."""
    raw, stamps, rate, labels = RAW.copy(), RAW.times.copy(), 128, None
    if flaw == "bursts":
        size = 4 + round(28 * where)
        stamps = np.minimum((SAMPLES // size + 1) * size - 1, SAMPLES[-1]) / 128
    if flaw == "wild stamp":
        stamps[5 + round(where * (RAW.n_times - 11))] += 900
    if flaw == "wrong rate":
        rate = 250
    if flaw == "other clock":
        labels = folder / "labels.csv"
        pd.DataFrame({"onset": CUES + 5e4, "label": CODES}).to_csv(labels, index=False)
    if flaw == "sent twice":
        raw.annotations.append(CUES - 0.5 - where, 0, CODES)
    if flaw in ("thermometer", "flat channel"):
        name = "Temperature" if flaw == "thermometer" else "Oz"
        values = 36e-6 + RAW.get_data("Cz") / 10 * (flaw == "thermometer")
        raw.add_channels([mne.io.RawArray(values, mne.create_info([name], 128, "eeg"))])
    if flaw == "cut short":
        raw.crop(tmax=CUES[-1] + 1 + round(2 * where), include_tmax=False)
    path, stamps = folder / f"a{layout}", 1000 + stamps[: raw.n_times]
    markers = np.zeros(raw.n_times, int)
    markers[raw.time_as_index(raw.annotations.onset)] = [
        int(n[1]) for n in raw.annotations.description
    ]
    table = pd.DataFrame(1e6 * raw.get_data().T, columns=raw.ch_names)
    table = table.assign(time=stamps, marker=markers)
    if layout in TABLES:
        path.write_text(
            f"# Sample Rate = {rate} Hz\n" + table.to_csv(index=False, **TABLES[layout])
        )
    elif layout == ".xdf":
        write_xdf(path, raw, stamps=stamps - 1000, rate=rate)
    elif layout in STAMPED:
        variables = {"eeg": table.to_numpy(), "ch_names": list(table), "fs": rate}
        savemat(path, variables) if layout == ".mat" else np.savez(path, **variables)
    else:
        write_raw(raw, path)
    return path, labels


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=3)
@given(where=st.floats(0, 1))
def test_the_same_trials_or_a_message_that_names_the_flaw(layout, where, tmp_path_factory):
    for flaw, message in FLAWS.items():
        if flaw in OF_THE_CLOCK and layout not in STAMPED:
            continue
        path, labels = write(tmp_path_factory.mktemp("flaws"), layout, flaw, where)
        is_numbered = layout in STAMPED and layout != ".xdf" and labels is None
        events = {code[is_numbered:]: label for code, label in EVENTS.items()}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                epochs, said = mieeg.read(path, events, labels=labels), ""
            except ValueError as error:
                epochs, said = None, str(error)
        said += " ".join(str(each.message) for each in caught)
        assert message is None or message in said, (flaw, said)
        assert (epochs is None) == (flaw in ("wrong rate", "other clock")), (flaw, said)
        if epochs is not None:
            epochs = epochs[1::2] if flaw == "sent twice" else epochs
            count = 5 if flaw == "cut short" else 6
            assert epochs.metadata["label"].tolist() == [EVENTS[code] for code in CODES[:count]]
            found = epochs.get_data(tmin=0, tmax=3.5)
            np.testing.assert_allclose(np.diff(found), np.diff(TRIALS[:count]), atol=1e-8)
