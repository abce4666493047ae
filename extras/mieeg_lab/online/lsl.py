"""Lab Streaming Layer: EEG and markers in, class probabilities out."""

import contextlib
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mieeg._helpers.checks import import_extra
from mieeg.decoder import Decoder
from mieeg_lab.online.live import Decision, LiveDecoder
from mieeg_lab.readers import Options, Recording, open_recording
from mieeg_lab.readers.recording import marker_name, parse_unit
from mieeg_lab.readers.roles import choose_channels

STALL = 2.0  # seconds without a sample
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # how MNE-LSL states a unit


def stream(
    decoder: Decoder,
    name: str,
    *,
    markers: str | None = None,
    events: Collection[str] | None = None,
    step: float = 0.25,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    outlet: str = "mieeg",
    timeout: float = 10.0,
    duration: float | None = None,
    adapt: bool = False,
    _until: Callable[[int], bool] | None = None,
    _connected: Callable[[], None] | None = None,
) -> Iterator[Decision]:
    """Decode an LSL stream, publishing each decision's probabilities and yielding it.

    Parameters
    ----------
    decoder : Decoder
    name : str
        The name of the EEG stream.
    markers : str, optional
        The name of a marker stream. With it, decide once per marker instead of continuously.
    events : list of str, optional
        The markers that start a trial. By default those that the decoder was trained on.
    step : float
        Seconds between continuous decisions.
    channels : list of str, optional
        Names for the channels of a stream that has none.
    unit : str, optional
        By default the stream's own, or else LSL's convention, microvolts.
    outlet : str
        The name of the stream to publish, which has one channel for each class.
    timeout : float
        Seconds to wait for each stream to appear.
    duration : float, optional
        Stop after this many seconds.
    adapt : bool
        Align to the signal as it arrives; see :class:`LiveDecoder`.
    """
    lsl = import_extra("mne_lsl.lsl", "live")
    signal = _connect(lsl, name, timeout)
    live = _live_decoder(
        decoder, signal.get_sinfo(timeout), channels, unit, None if markers else step, adapt
    )
    cues = _connect(lsl, markers, timeout) if markers else None
    wanted = set(map(marker_name, events or decoder.markers_))
    out = _outlet(lsl, outlet, "Probabilities", [str(label) for label in decoder.classes_], 0.0)
    if _connected:
        _connected()
    started = heard = time.monotonic()
    stalled, count = False, 0
    while duration is None or time.monotonic() - started < duration:
        finished = _until is not None and _until(count)
        samples, stamps = signal.pull_chunk(timeout=0.0)
        decisions, count = live.push(samples, stamps), count + len(stamps)
        for sample, stamp in zip(*cues.pull_chunk(), strict=True) if cues else ():
            if marker_name(sample[0]) in wanted or not wanted:
                decisions += live.mark(marker_name(sample[0]), float(stamp))
        for decision in decisions:
            out.push_sample(decision.probabilities, timestamp=decision.time)
            yield decision
        if finished:
            return
        if len(stamps):
            if stalled:
                warnings.warn(f"The stream {name} has resumed.", stacklevel=2)
            stalled, heard = False, time.monotonic()
            continue
        if not stalled and time.monotonic() - heard > STALL:
            warnings.warn(f"The stream {name} has stalled. Waiting for it.", stacklevel=2)
            live.interrupt()
            stalled = True
        time.sleep(0.002)


def replay(
    decoder: Decoder,
    file: str | Path,
    *,
    per_marker: bool = False,
    speed: float = 1.0,
    reading: Options | None = None,
    **settings: Any,
) -> Iterator[Decision]:
    """Play a recording into LSL, ``speed`` times as fast as life, and :func:`stream` from that.

    Each decision's ``time`` is in seconds from the start of the file. ``reading`` holds the
    options of :func:`mieeg.read`, and other keywords go to :func:`stream`.

    Parameters
    ----------
    decoder : Decoder
        Fitted.
    file : str or Path
    per_marker : bool
        Decide once after each cue, and not continuously.
    speed : float
    reading : Options, optional
    **settings
    """
    if not speed > 0:
        raise ValueError(f"speed must be positive, not {speed}.")
    lsl = import_extra("mne_lsl.lsl", "live")
    options = Options(**{**vars(reading or Options()), "needed": decoder.needed_})
    recording = open_recording(file, options)
    if recording.signal.ndim != 2:
        raise ValueError(f"{file} holds trials that are already cut, so it cannot be replayed.")
    player = _Player(lsl, recording, speed)
    markers = f"{player.name}-markers" if per_marker else None
    hooks: dict[str, Any] = {"_connected": player.start, "_until": player.has_delivered}
    try:
        for decision in stream(
            decoder, player.name, markers=markers, unit="V", **hooks, **settings
        ):
            yield decision._replace(
                time=float(recording.timeline.count(decision.sample - 1)) / recording.sfreq
            )
    finally:
        player.stop.set()


class _Player(threading.Thread):
    """Stands in for an amplifier and a stimulus program."""

    def __init__(self, lsl: Any, recording: Recording, speed: float) -> None:
        super().__init__(name=f"mieeg-replay-{uuid.uuid4().hex[:8]}", daemon=True)
        self.recording, self.speed, self.clock = recording, speed, lsl.local_clock
        self.stop, self.received = threading.Event(), 0
        self.signal = _outlet(lsl, self.name, "EEG", recording.channels.names, recording.sfreq)
        self.markers = _outlet(lsl, f"{self.name}-markers", "Markers", ["marker"], 0.0)

    def has_delivered(self, received: int) -> bool:
        self.received = received
        return received >= self.recording.signal.shape[1]

    def run(self) -> None:
        signal, sfreq, origin = self.recording.signal, self.recording.sfreq, self.clock()
        cues = pd.Series(self.recording.index(self.recording.events["onset"]))
        chunk = max(round(0.04 * sfreq * min(self.speed, 25)), 2)
        for start in range(0, signal.shape[1], chunk):
            index = np.arange(start, min(start + chunk, signal.shape[1]))
            # Never so far ahead of the decoder that LSL's buffer would drop samples.
            while (
                self.clock() < origin + index[-1] / sfreq / self.speed
                or start > self.received + 20 * sfreq
            ):
                if self.stop.wait(0.002):
                    return
            for row in cues.index[cues.between(index[0], index[-1])]:
                name = self.recording.events["name"].iloc[row]
                self.markers.push_sample([name], timestamp=origin + cues[row] / sfreq)
            if len(index) > 1:
                self.signal.push_chunk(signal[:, index].T, timestamp=origin + index / sfreq)
            else:
                self.signal.push_sample(signal[:, start].copy(), timestamp=origin + start / sfreq)


def _connect(lsl: Any, name: str, timeout: float) -> Any:
    found = lsl.resolve_streams(timeout=timeout, name=name)
    if len(found) != 1:
        raise ConnectionError(
            f"Found {len(found) or 'no'} LSL streams named {name!r} in {timeout:g} s."
        )
    inlet = lsl.StreamInlet(found[0], processing_flags=["clocksync"])
    inlet.open_stream(timeout)
    with contextlib.suppress(TimeoutError):
        inlet.time_correction(timeout)  # the first estimate is slow; better now than mid-stream
    return inlet


def _live_decoder(
    decoder: Decoder,
    info: Any,
    channels: Sequence[str] | None,
    unit: str | None,
    step: float | None,
    adapt: bool = False,
) -> LiveDecoder:
    if not info.sfreq:
        raise ValueError(f"The stream {info.name} has no regular rate, so it is not EEG.")
    names = info.get_channel_names() or [None] * info.n_channels
    names = [name or f"Ch{number}" for number, name in enumerate(names, 1)]
    chosen = choose_channels(
        names, ["eeg"] * len(names), Options(channels=channels, needed=decoder.needed_)
    )
    names = [
        dict(zip(chosen.picks, chosen.names, strict=True)).get(i, "") for i in range(len(names))
    ]
    stated = (info.get_channel_units() or [None] * len(names))[chosen.picks[0]]
    unit = unit or parse_unit(stated) or _POWERS.get(stated, "uV")
    return LiveDecoder(decoder, names, info.sfreq, unit, step, adapt=adapt)


def _outlet(lsl: Any, name: str, kind: str, channels: list[str], sfreq: float) -> Any:
    dtype = "string" if kind == "Markers" else "float64"
    info = lsl.StreamInfo(name, kind, len(channels), sfreq, dtype, source_id=f"mieeg-{name}")
    info.set_channel_names(channels)
    return lsl.StreamOutlet(info)
