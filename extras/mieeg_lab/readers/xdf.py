"""XDF, the format in which LabRecorder stores Lab Streaming Layer streams."""

import logging
import os
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing, require_choice
from mieeg_lab.readers.clocks import by_clock, open_gaps, restarts, sample_places, unbunched
from mieeg_lab.readers.limits import check_values
from mieeg_lab.readers.markers import can_hold_cues, event_table, events_from_column
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.rates import choose_rate
from mieeg_lab.readers.recording import Recording, parse_unit
from mieeg_lab.readers.roles import choose_channels, roles_of

Stream = dict[str, Any]


def read_xdf(path: Path, options: Options) -> Recording:
    """Read the EEG stream and the marker streams, and no others."""
    notes: list[str] = []
    eeg, markers = _load(path, options, notes)
    name, nominal = eeg["info"]["name"][0], float(eeg["info"]["nominal_srate"][0])
    if not len(clock := eeg["time_stamps"]):
        raise ValueError(f"its EEG stream {name} has no samples.")
    sfreq = choose_rate(nominal, None, clock.round(3), options.sfreq, notes)  # a burst is one tick
    clock = unbunched(clock, sfreq)
    names, kinds, units = _describe(eeg["info"], eeg["time_series"].shape[1])
    roles = [
        role if kind in ("", "eeg") or role == "marker" else "eog" if kind == "eog" else "other"
        for role, kind in zip(roles_of(names), kinds, strict=True)
    ]
    chosen = choose_channels(names, roles, options, notes)
    places = sample_places(clock, sfreq)
    stamps, found = np.array([clock, places / sfreq]), []
    for stream in markers:
        texts = [sample[0] for sample in stream["time_series"]]
        found.append(event_table(by_clock(stream["time_stamps"], stamps), texts))
    for index in () if any(map(len, found)) else np.flatnonzero(np.array(roles) == "marker"):
        if can_hold_cues(names[index], codes := eeg["time_series"][:, index], sfreq, notes):
            events = events_from_column(codes, sfreq)
            rows = (events["onset"] * sfreq).round().astype(int)
            found.append(events.assign(onset=places[rows] / sfreq))
    samples = eeg["time_series"][:, chosen.picks].T.astype(float)
    samples, timeline = open_gaps(samples, places, restarts(clock), sfreq)
    events = pd.concat([event_table([], []), *found]).sort_values("onset", ignore_index=True)
    stated = [parse_unit(units[i]) for i in chosen.picks]
    recording = Recording(samples, chosen, sfreq, events, stated, chosen.left_out(names), notes)
    recording.timeline, recording.stamps = timeline, stamps
    return recording


def _load(path: Path, options: Options, notes: list[str]) -> tuple[Stream, list[Stream]]:
    import pyxdf

    logging.getLogger("pyxdf").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        if lost := path.stat().st_size - (whole := _whole_chunks(path)):
            notes.append(f"It is cut off or damaged. Its last {lost} bytes could not be read.")
            os.truncate(path := Path(shutil.copyfile(path, Path(folder, "whole.xdf"))), whole)
        headers = pyxdf.resolve_streams(str(path))
        chosen = _eeg_stream(headers, options.stream), *_marker_streams(headers, options)
        wanted = [stream["stream_id"] for stream in chosen]
        loaded = pyxdf.load_xdf(path, select_streams=wanted, dejitter_timestamps=False)[0]
    streams = {stream["info"]["stream_id"]: stream for stream in loaded}
    return streams[wanted[0]], [streams[number] for number in wanted[1:]]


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


def _whole_chunks(path: Path) -> int:
    """Where the last whole chunk ends. pyxdf would skip damage quietly, and trust any size."""
    size, channels, values = path.stat().st_size, {}, 0
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise ValueError("it is named as XDF, but its header is not one.")
        while (start := file.tell()) < size:
            end = _number(file)
            end += file.tell()
            if not file.tell() + 2 <= end <= size:
                return start
            tag, stream = int.from_bytes(file.read(2), "little"), file.read(4)
            if tag == 2:
                count = re.search(rb"<channel_count>\s*(\d+)", file.read(end - file.tell()))
                channels[stream] = int(count[1]) if count else 1
                check_values(channels[stream] * 10_000)
            elif tag == 3:
                values += _number(file) * channels.get(stream, 1)
                check_values(values)
            file.seek(end)
    return size


def _number(file: BinaryIO) -> int:
    """XDF writes a number as its width in bytes, then its digits."""
    return int.from_bytes(file.read(int.from_bytes(file.read(1))), "little")
