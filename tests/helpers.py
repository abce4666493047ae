"""Small recordings with a planted signal."""

import mne
import numpy as np

NAMES = ["C3", "Cz", "C4", "Pz"]
EVENTS = {"T1": "left_hand", "T2": "right_hand"}


def planted_raw(n_trials=12, sfreq=128.0, seed=0):
    """Noise with a 10 Hz burst on C3 after each T1, and on C4 after each T2; 6 s apart."""
    rng = np.random.default_rng(seed)
    signal = rng.normal(0, 10e-6, (len(NAMES), round((6 * n_trials + 2) * sfreq)))
    onsets, markers = 2.0 + 6 * np.arange(n_trials), np.resize(list(EVENTS), n_trials)
    burst = 30e-6 * np.sin(2 * np.pi * 10 * np.arange(round(4 * sfreq)) / sfreq)
    for onset, marker in zip(onsets, markers, strict=True):
        start = round(onset * sfreq)
        signal[0 if marker == "T1" else 2, start : start + len(burst)] += burst
    raw = mne.io.RawArray(signal, mne.create_info(NAMES, sfreq, "eeg"))
    return raw.set_annotations(mne.Annotations(onsets, 0.0, markers.tolist()))


def as_rows(raw, factor=1e6):
    """The recording as a header and rows of text, with a clock and a marker column."""
    markers = [""] * raw.n_times
    for onset, name in zip(raw.annotations.onset, raw.annotations.description, strict=True):
        markers[round(onset * raw.info["sfreq"])] = name
    rows = [
        [f"{time:.7f}", *(f"{value:.8g}" for value in sample), marker]
        for time, sample, marker in zip(raw.times, raw.get_data().T * factor, markers, strict=True)
    ]
    return [["time", *raw.ch_names, "marker"], *rows]


def write_rows(path, rows, separator=",", end="\n", encoding="utf-8", above=""):
    path.write_bytes((above + end.join(separator.join(row) for row in rows) + end).encode(encoding))
    return path


def write_raw(raw, path):
    """Write a recording in the format that the path's name says."""
    if path.suffix == ".csv":
        return write_rows(path, as_rows(raw))
    if path.suffix == ".fif":
        raw.save(path, fmt="double")
    else:
        raw.export(path)
    return path


def write_gdf(path, microvolts, names, sfreq, events):
    """A GDF 1.25 file of float32 samples, with events as (sample, code)."""
    n_chans, n_times = microvolts.shape

    def column(values, dtype):
        return np.broadcast_to(values, n_chans).astype(dtype).tobytes()

    head = b"GDF 1.25" + b" " * 160 + b"2008010100000000" + np.int64(256 * (n_chans + 1)).tobytes()
    head += bytes(44) + np.int64(n_times).tobytes() + np.uint32([1, sfreq, n_chans]).tobytes()
    head += b"".join(name.encode().ljust(16) for name in names) + b" " * 80 * n_chans
    head += b"uV      " * n_chans + column(-100, "<f8") + column(100, "<f8")
    head += column(-100, "<i8") + column(100, "<i8") + b" " * 80 * n_chans
    head += column(1, "<u4") + column(16, "<u4") + bytes(32 * n_chans)
    samples, codes = np.array(events).T
    table = b"\x01" + sfreq.to_bytes(3, "little") + np.uint32(len(codes)).tobytes()
    table += (samples + 1).astype("<u4").tobytes() + codes.astype("<u2").tobytes()
    path.write_bytes(head + microvolts.T.astype("<f4").tobytes() + table)
    return path


def write_xdf(path, raw, dropped=slice(0), stamps=None, rate=None, markers_late=0):
    """An XDF file with an echo stream, the EEG less the ``dropped`` samples, and markers."""

    def number(value):
        return b"\x08" + value.to_bytes(8, "little")

    def chunk(tag, content):
        return number(len(content) + 2) + tag.to_bytes(2, "little") + content

    def stream(index, name, kind, rate, stamps, samples, labels=()):
        channels = "".join(
            f"<channel><label>{n}</label><unit>microvolts</unit></channel>" for n in labels
        )
        xml = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
            f"<channel_count>{len(labels) or 1}</channel_count><channel_format>"
            f"{'double64' if labels else 'string'}</channel_format>"
            f"<desc><channels>{channels}</channels></desc></info>"
        )
        pairs = zip(stamps, samples, strict=True)
        body = b"".join(b"\x08" + np.float64(100 + t).tobytes() + sample for t, sample in pairs)
        key = index.to_bytes(4, "little")
        return chunk(2, key + xml.encode()) + chunk(3, key + number(len(stamps)) + body)

    texts = [number(len(name.encode())) + name.encode() for name in raw.annotations.description]
    kept = np.delete(np.arange(raw.n_times), dropped)
    signal = [sample.tobytes() for sample in raw.get_data().T[kept] * 1e6]
    clock, rate = (raw.times if stamps is None else stamps)[kept], rate or raw.info["sfreq"]
    path.write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + stream(1, "Echo", "BCI", 0, raw.annotations.onset + 0.3, texts)
        + stream(2, "Amplifier", "EEG", rate, clock, signal, raw.ch_names)
        + stream(3, "UnityMarkerStream", "Strings", 0, raw.annotations.onset + markers_late, texts)
    )
    return path
