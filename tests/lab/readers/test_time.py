"""Clocks, pauses and joined runs."""

import mne
import numpy as np
import pandas as pd
import pytest

import mieeg
from mieeg_lab.readers import Options, open_recording
from tests.helpers import write_raw
from tests.sessions import Session, read, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
S = Session()
TABLE = S.table(marker=S.pulses())


def dated(pattern, start="2024-03-05 12:59:50", cut=None):
    return (pd.Timestamp(start) + pd.to_timedelta(S.times, "s")).strftime(pattern).str[:cut]


CLOCKS = {
    "twelve hours": dated("%m/%d/%Y %I:%M:%S.%f %p"),
    "twelve hours, unmarked": dated("%I:%M:%S.%f"),
    "midnight": dated("%d.%m.%Y %H:%M:%S,%f", "2024-03-05 23:59:50", -3),
    "dots": dated("%d.%m.%Y %H:%M:%S.%f"),
    "month's name": dated("%d %b %Y %H:%M:%S.%f"),
    "colons": dated("%H:%M:%S:%f", cut=-3),
    "zone": dated("%Y-%m-%dT%H:%M:%S.%f+01:00"),
    "whole seconds": dated("%Y-%m-%d %H:%M:%S", "2024-03-05 12:00:00.4"),
    "minutes": dated("%M:%S.%f", cut=-5),
    "days": 45_000.5 + S.times / 86_400,
    "nanoseconds": (1.7e18 + 1e9 * S.times).astype(int),
    "first is zero": np.r_[0, 1.7e9 + S.times[1:]],
    "one for each packet": np.where(np.arange(S.n) % 16, np.nan, S.times),
    "bursts": 1.7e9
    + np.arange(S.n) // 12 * 12 / 128
    + S.rng.uniform(0, 0.03, S.n // 12).repeat(12),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_every_clock_gives_the_rate_and_shows_a_pause(clock, tmp_path):
    table = TABLE.assign(time=CLOCKS[clock])
    epochs, said = read(save(table, tmp_path / "a.csv"))
    S.check(epochs)
    assert "gap" not in said
    epochs = mieeg.read(save(table.drop(index=range(1280, 1664)), tmp_path / "a.csv"), sfreq=128)
    S.check(epochs, kept=[0, 2, 3, 4, 5])


@pytest.mark.parametrize("clock", ["1.7E+09", dated("%m/%d/%Y %H:%M"), "#####"], ids=range(3))
def test_a_clock_that_a_spreadsheet_ruined_needs_the_rate(clock, tmp_path):
    path = save(TABLE.assign(time=clock), tmp_path / "a.csv")
    with pytest.raises(ValueError, match="--sfreq"):
        mieeg.read(path)
    S.check(mieeg.read(path, sfreq=128))


def test_a_pause_costs_nothing_and_onsets_stay_true(tmp_path):
    path = save(TABLE.assign(time=S.times + 1e7 * (S.times >= 20)), tmp_path / "a.csv")
    assert open_recording(path, Options()).signal.shape[1] == S.n + 128
    S.check(epochs := mieeg.read(path))
    assert epochs.metadata["onset"].tolist() == [3, 9, 15, 1e7 + 21, 1e7 + 27, 1e7 + 33]


@pytest.mark.parametrize("form", ["clock", "header", "_raw.fif", ".edf", ".set"])
def test_no_trial_crosses_the_seam_of_joined_runs(form, tmp_path):
    if form == "clock":
        path = save(TABLE.assign(time=S.times % 23), tmp_path / "a.csv")
    elif form == "header":
        parts = (part.drop(columns="time") for part in (TABLE[: 23 * 128], TABLE[23 * 128 :]))
        (path := tmp_path / "a.csv").write_text("".join(p.to_csv(index=False) for p in parts))
    else:
        parts = [S.raw().crop(0, 23, include_tmax=False), S.raw().crop(23)]
        path = write_raw(mne.concatenate_raws(parts), tmp_path / f"a{form}")
    epochs = mieeg.read(path, sfreq=128)
    S.check(epochs, kept=[0, 1, 2, 4, 5])
    assert epochs.metadata["onset"].tolist() == [3, 9, 15, 27, 33]


def test_discontinuous_edf(tmp_path):
    path = write_raw(S.raw(), tmp_path / "a.edf")
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(38, 22, -1):  # a pause of 50 s after 23 s, in as many digits
        for end in (b"\x14", b"\x15"):
            content = content.replace(b"+%d%s" % (second, end), b"+%d%s" % (second + 50, end))
    path.write_bytes(content)
    S.check(epochs := mieeg.read(path), kept=[0, 1, 2, 4, 5])
    assert epochs.metadata["onset"].tolist() == [3, 9, 15, 77, 83]


@pytest.mark.parametrize(
    "above",
    [
        "# Accelerometer sample rate: 32 Hz\n# Sample rate: 128 Hz\n",
        "# sampling rate 52 Hz (gyro), EEG sampling rate 128 Hz\n",
        "# ppg_sample_rate=64\n# eeg_sample_rate=128\n",
    ],
)
def test_another_sensors_rate_is_passed_over(above, tmp_path):
    S.check(mieeg.read(save(TABLE.drop(columns="time"), tmp_path / "a.csv", above)))


def test_a_stated_rate_against_the_clock_must_be_settled(tmp_path):
    path = save(TABLE, tmp_path / "a.csv", "# Sample rate: 250 Hz\n")
    with pytest.raises(ValueError, match=r"250 Hz.*128 Hz.*--sfreq"):
        mieeg.read(path)
    S.check(mieeg.read(path, sfreq=128))
