"""Each recorder's export gives its EEG, its markers and its rate, and nothing else."""

import mne
import numpy as np
import pandas as pd
import pytest

import mieeg
from mieeg_lab.readers.recorders import BARE
from tests.helpers import NAMES, write_raw
from tests.sessions import CODES, Session, read, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHORT = ["left", "right"]


def bare(session, width, first, counter, clock=None, markers=None):
    """Every column that is not the recorder's own holds noise as large as the EEG."""
    table = session.rng.normal(0, 12, (session.n, width)).round(2)
    table[:, first : first + len(session.x)] = session.x.T + 30_000
    table[:, counter] = np.arange(session.n) % 256
    if clock is not None:
        table[:, clock] = 1.7e9 + session.times
    if markers is not None:
        table[:, markers] = session.pulses(session.codes, 0)
    return table


@pytest.mark.parametrize(
    ("width", "n_chans", "sfreq", "first", "counter"),
    [(24, 8, 250, 1, 0), (32, 16, 125, 1, 0), (15, 4, 200, 1, 0), (8, 4, 256, 1, 0),
     (12, 8, 256, 1, 0), (19, 8, 250, 0, 15)],
    ids=["Cyton", "Daisy", "Ganglion", "Muse", "Crown", "Unicorn"],
)  # fmt: skip
def test_brainflow(width, n_chans, sfreq, first, counter, tmp_path):
    session = Session(n_chans, sfreq, SHORT)
    table = bare(session, width, first, counter, width - 2, width - 1)
    np.savetxt(tmp_path / "a.csv", table, "%.6f", "\t")
    epochs, said = read(tmp_path / "a.csv", CODES)
    session.check(epochs)
    assert "BrainFlow" in said and "no unit" not in said


@pytest.mark.parametrize("form", ["rows", "pandas", "pandas with index", "savetxt", "npy"])
def test_brainflow_as_scripts_save_it(form, tmp_path):
    session, path = Session(8, 250, SHORT), tmp_path / ("a.npy" if form == "npy" else "a.csv")
    table = bare(session, 24, 1, 0, 22, 23)
    if form == "npy":
        np.save(path, table.T)
    elif "pandas" in form:
        save(pd.DataFrame(table), path, index="index" in form)
    else:
        np.savetxt(path, table.T if form == "rows" else table)
    session.check(mieeg.read(path, CODES))


def test_two_boards_of_one_width_need_their_channels(tmp_path):
    session = Session(4, 250, SHORT)
    np.savetxt(path := tmp_path / "a.csv", bare(session, 12, 1, 0, 10, 11), "%.6f", "\t")
    with pytest.raises(ValueError, match=r"--channels .*Ch2,Ch3,Ch4,Ch5 for BrainFlow BrainBit"):
        mieeg.read(path, CODES)
    session.check(mieeg.read(path, CODES, channels="Ch2,Ch3,Ch4,Ch5"))
    session.check(mieeg.read(path, CODES, channels=NAMES))


def test_no_layout_uses_a_column_twice():
    for each in BARE:
        used = [*each.eeg, *(i for i in (each.counter, each.clock, each.markers) if i is not None)]
        assert len(set(used)) == len(used) and max(used) < each.width, each


@pytest.mark.parametrize(("width", "counter"), [(18, 15), (19, 14)])
def test_unicorn_without_a_header(width, counter, tmp_path):
    session = Session(8, 250, SHORT)
    np.savetxt(tmp_path / "a.csv", bare(session, width, 0, counter, None, width - 1), "%.3f", ",")
    session.check(mieeg.read(tmp_path / "a.csv", CODES))


def noise(session, *names):
    return {name: session.rng.normal(0, 12, session.n).round(2) for name in names}


@pytest.mark.parametrize(("n_chans", "sfreq"), [(8, 250), (4, 200), (16, 125)])
@pytest.mark.parametrize("clock", [True, False])
def test_openbci_up_to_version_4(n_chans, sfreq, clock, tmp_path):
    session = Session(n_chans, sfreq, SHORT)
    table = pd.DataFrame(bare(session, n_chans + 4, 1, 0))
    if clock:
        table["t"] = pd.to_datetime(session.times, unit="s").strftime(" %H:%M:%S.%f").str[:-3]
    above = f"%OpenBCI Raw EEG Data\n%\n%Sample Rate = {sfreq}.0 Hz\n%First Column = SampleIndex\n"
    labels = save(pd.DataFrame({"onset": [3, 9], "label": SHORT}), tmp_path / "y.csv")
    session.check(mieeg.read(save(table, tmp_path / "a.txt", above, header=False), labels=labels))


@pytest.mark.parametrize("heading", ["Other", "Marker Channel"])
def test_openbci_since_version_5(heading, tmp_path):
    session = Session(8, 250, SHORT)
    names = ["Sample Index", *(f"EXG Channel {i}" for i in range(8)), *["Accel Channel 0"] * 3]
    names += [*["Other"] * 10, "Timestamp", heading]
    table = pd.DataFrame(bare(session, 24, 1, 0, 22, 23), columns=names)
    session.check(mieeg.read(save(table, tmp_path / "a.txt", "%Sample Rate = 250 Hz\n"), CODES))


def mind_monitor(session, every=1):
    stamps = pd.to_datetime(1.7e9 + session.times, unit="s").strftime("%Y-%m-%d %H:%M:%S.%f")
    sites = ["TP9", "AF7", "AF8", "TP10"]
    table = session.table([f"RAW_{site}" for site in sites]).assign(time=stamps.str[:-3])
    table = table.assign(**noise(session, "Alpha_TP9", "AUX_RIGHT", "Mellow", "HSI_AF7", "Optics1"))
    rows = [-1, *session.cues, session.cues[0], session.cues[0] + 99]
    names = ["/muse/event/connected", *(f"/Marker/{code}" for code in session.codes)]
    events = pd.DataFrame(
        {"Elements": [*names, *["/muse/elements/blink"] * 2]}, np.array(rows) - 0.5
    )
    events["time"] = table["time"][np.abs(rows)].to_numpy()
    return pd.concat([table[::every], events]).sort_index(kind="stable")


def test_mind_monitor(tmp_path):
    session = Session(4, 256, SHORT)
    path = save(mind_monitor(session), tmp_path / "a.csv")
    epochs, said = read(path, {"/Marker/1": "left", "/Marker/2": "right"})
    session.check(epochs)
    assert (epochs.ch_names, said) == (["TP9", "AF7", "AF8", "TP10"], "")
    with pytest.raises(ValueError, match="too few for raw EEG"):
        mieeg.read(save(mind_monitor(session, 256), path), sfreq=256)


def test_emotiv_pro(tmp_path):
    session = Session(words=SHORT)
    table = session.table([f"EEG.{name}" for name in NAMES]).assign(
        **noise(session, "EEG.Counter", "EEG.RawCq", "CQ.C3", "EQ.C3", "POW.C3.Theta", "MOT.Q0"),
        MarkerIndex=session.pulses([1, 2]),
        MarkerType=session.pulses([1, 1]),
        MarkerValueInt=session.pulses(session.codes),
        **{"EEG.MarkerHardware": session.pulses([1, 1], 0), "PM.Stress.Raw": ""},
    )
    above = "title:t, headset type:EPOCX, channels:16, sampling rate:mot_64;eeg_128;pow_8\n"
    session.check(mieeg.read(save(table, tmp_path / "a.csv", above), CODES))


@pytest.mark.parametrize("name", ["MARKER", "Trigger"])
@pytest.mark.parametrize("suffix", [".edf", ".set", "_raw.fif", ".vhdr"])
def test_a_marker_channel_in_microvolts(name, suffix, tmp_path):
    session = Session(words=SHORT)
    signal = np.vstack([session.x, session.pulses(session.codes, 0), session.x[0]]).astype(float)
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info([*NAMES, name, "CQ_AF3"], 128, "eeg"))
    session.check(mieeg.read(write_raw(raw, tmp_path / f"a{suffix}"), {**CODES}, markers=name))
    if name == "MARKER":
        session.check(mieeg.read(tmp_path / f"a{suffix}", CODES))


def test_emotiv_with_its_columns_named_in_the_title(tmp_path):
    session = Session(words=SHORT)
    table = pd.DataFrame(bare(session, 8, 1, 0, markers=7))
    labels = "COUNTER C3 Cz C4 Pz RAW_CQ GYROX MARKER"
    above = f"title:t, recorded:05.03.24 12.00.00, sampling:128, labels:{labels}, chan:8\n"
    session.check(mieeg.read(save(table, tmp_path / "a.csv", above, header=False), CODES))


@pytest.mark.parametrize("header", [True, False])
def test_neurosity(header, tmp_path):
    session, names = Session(8, 256, SHORT), ["CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4"]
    table = session.table(names, Marker=session.pulses())
    table["Timestamp"] = (1.7e12 + 1e3 * table.pop("time")).round()
    table.insert(0, "Sample Count", np.arange(session.n) % 32)
    session.check(mieeg.read(save(table, tmp_path / "a.csv", header=header)))


def test_openvibe_1_with_its_file_of_stimulations(tmp_path):
    session = Session(words=SHORT)
    table = session.table(**{"Sampling Rate": [128, *[""] * (session.n - 1)]})
    path = save(table.rename(columns={"time": "Time (s)"}), tmp_path / "a.csv", sep=";")
    cues = pd.DataFrame(
        {"Time (s)": [1, 3, 7, 9], "Identifier": [768, 769, 768, 770], "Duration": 0}
    )
    epochs = mieeg.read(path, labels=save(cues, tmp_path / "b.csv", sep=";"))
    session.check(epochs, ["left_hand", "right_hand"])


def test_openvibe(tmp_path):
    session = Session(words=SHORT)
    events = {"Event Id": ["769:33282", "786:770"], "Event Date": ["3.0:3.0", "9.0:9.0"]}
    table = session.table(**{k: session.pulses(v) for k, v in events.items()})
    table.insert(1, "Epoch", np.arange(session.n) // 128)
    epochs, said = read(save(table.rename(columns={"time": "Time:128Hz"}), tmp_path / "a.csv"))
    session.check(epochs, ["left_hand", "right_hand"])
    assert "Not taken" not in said


def test_other_sensors_beside_numbered_channels(tmp_path):
    session = Session(words=SHORT)
    named = noise(session, "acc_x", "Gyro Y", "lowAlpha", "Attention", "X", "Y", "roll")
    slow = session.rng.normal(0, 12, session.n // 8).repeat(8).round(2)
    faint = session.rng.normal(0.9, 0.004, session.n).round(4)
    table = session.table(
        [f"ch{i}" for i in range(4)], **named, a=slow, b=faint, m=session.pulses()
    )
    epochs, said = read(save(table, tmp_path / "a.csv"))
    session.check(epochs)
    assert "Left out a, b" in said


def test_the_vertical_eog_is_not_in_volts(tmp_path):
    session = Session(words=SHORT)
    table = session.table(EOG_V=session.x[0], marker=session.pulses())
    data = mieeg.read(save(table, tmp_path / "a.csv")).get_data(["C3", "EOG_V"])
    np.testing.assert_array_equal(data[:, 0], data[:, 1])
