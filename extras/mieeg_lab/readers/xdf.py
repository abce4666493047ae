"""XDF, the format in which LabRecorder stores Lab Streaming Layer streams."""

import logging
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing, require_choice
from mieeg_lab.readers.clocks import open_gaps, restarts, sample_places
from mieeg_lab.readers.limits import check_values
from mieeg_lab.readers.markers import event_table, events_from_column, is_too_busy, marker_name
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.recording import Recording, parse_unit
from mieeg_lab.readers.roles import choose_channels, roles_of

Stream = dict[str, Any]


def read_xdf(path: Path, options: Options) -> Recording:
    """Read the EEG stream and the marker streams, and no others."""
    import pyxdf

    logging.getLogger("pyxdf").setLevel(logging.ERROR)
    _check_chunks(path)
    headers = pyxdf.resolve_streams(str(path))
    signal, markers = _eeg_stream(headers, options.stream), _marker_streams(headers, options)
    wanted = [stream["stream_id"] for stream in (signal, *markers)]
    loaded = pyxdf.load_xdf(path, select_streams=wanted, dejitter_timestamps=False)[0]
    streams = {stream["info"]["stream_id"]: stream for stream in loaded}
    eeg, sfreq = streams[signal["stream_id"]], signal["nominal_srate"] or options.sfreq
    if not len(eeg["time_stamps"]):
        raise ValueError(f"its EEG stream {signal['name']} has no samples.")
    if not sfreq:
        raise ValueError(f"its stream {signal['name']} states no rate. Give it with --sfreq.")
    names, kinds, units = _describe(eeg["info"], signal["channel_count"])
    roles = [
        role if kind in ("", "eeg") or role == "marker" else "eog" if kind == "eog" else "other"
        for role, kind in zip(roles_of(names), kinds, strict=True)
    ]
    notes: list[str] = []
    chosen = choose_channels(names, roles, options, notes)
    places = sample_places(eeg["time_stamps"], sfreq)
    found = [
        _events(streams[each["stream_id"]], eeg["time_stamps"], places, sfreq) for each in markers
    ]
    for index in () if any(map(len, found)) else np.flatnonzero(np.array(roles) == "marker"):
        if not is_too_busy(codes := eeg["time_series"][:, index], sfreq):  # a trigger channel
            events = events_from_column(codes, sfreq)
            rows = (events["onset"] * sfreq).round().astype(int)
            found.append(events.assign(onset=places[rows] / sfreq))
    samples = eeg["time_series"][:, chosen.picks].T.astype(float)
    samples, timeline = open_gaps(samples, places, restarts(eeg["time_stamps"]), sfreq)
    return Recording(
        samples,
        chosen,
        sfreq,
        pd.concat([event_table([], []), *found]).sort_values("onset").reset_index(drop=True),
        [parse_unit(units[i]) for i in chosen.picks],
        chosen.left_out(names),
        notes,
        timeline=timeline,
        stamps=np.array([eeg["time_stamps"], places / sfreq]),
    )


def _eeg_stream(headers: list[Stream], name: str | None) -> Stream:
    signals = [each for each in headers if each["channel_format"] != "string"]
    if name is not None:
        require_choice("stream", name, [each["name"] for each in signals])
    eeg = [
        s for s in signals if s["name"] == name or (not name and str(s["type"]).upper() == "EEG")
    ]
    if len(eeg) != 1:
        raise ValueError(
            f"it has {len(eeg) or 'no'} EEG streams among "
            f"{listing(repr(each['name']) for each in headers)}. Name one with --stream."
        )
    return eeg[0]


def _marker_streams(headers: list[Stream], options: Options) -> list[Stream]:
    if options.markers is not None:
        require_choice("marker stream", options.markers, [each["name"] for each in headers])
        return [each for each in headers if each["name"] == options.markers]
    text = [each for each in headers if each["channel_format"] == "string"]
    sparse = [each for each in headers if each in text or not each["nominal_srate"]]
    # A program that echoes the markers in a stream of its own would double every trial.
    return [s for s in sparse if re.search("marker", f"{s['type']} {s['name']}", re.I)] or text


def _describe(info: Stream, n_chans: int) -> list[list[str]]:
    """Each channel's name, type and unit."""
    try:
        channels = info["desc"][0]["channels"][0]["channel"]
    except (TypeError, KeyError, IndexError):
        channels = []
    channels = channels if len(channels) == n_chans else [{}] * n_chans
    names, kinds, units = (
        [(c.get(k) or [""])[0] or "" for c in channels] for k in ("label", "type", "unit")
    )
    return [[n or f"Ch{i}" for i, n in enumerate(names, 1)], [k.lower() for k in kinds], units]


def _events(stream: Stream, clock: np.ndarray, places: np.ndarray, sfreq: float) -> pd.DataFrame:
    # The amplifier's clock drifts from its nominal rate, so go by the samples' own stamps.
    stamps, clock = stream["time_stamps"], np.maximum.accumulate(clock)
    onsets = np.interp(stamps, clock, places) / sfreq + stamps - stamps.clip(clock[0], clock[-1])
    return event_table(onsets, [marker_name(sample[0]) for sample in stream["time_series"]])


def _check_chunks(path: Path) -> None:
    """Walk the chunk headers. pyxdf would skip damage quietly, and trust any claimed size."""
    size, channels, values = path.stat().st_size, {}, 0
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise ValueError("it is named as XDF, but its header is not one.")
        while file.tell() < size:
            end = _number(file)
            end += file.tell()
            if not file.tell() + 2 <= end <= size:
                raise ValueError(f"it is truncated or damaged at byte {file.tell()}.")
            tag, stream = int.from_bytes(file.read(2), "little"), file.read(4)
            if tag == 2:
                count = re.search(rb"<channel_count>\s*(\d+)", file.read(end - file.tell()))
                channels[stream] = int(count[1]) if count else 1
                check_values(channels[stream] * 10_000)
            elif tag == 3:
                values += _number(file) * channels.get(stream, 1)
                check_values(values)
            file.seek(end)


def _number(file: BinaryIO) -> int:
    """XDF writes a number as its width in bytes, then its digits."""
    return int.from_bytes(file.read(int.from_bytes(file.read(1))), "little")
