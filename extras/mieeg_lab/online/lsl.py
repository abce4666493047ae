"""Decoding a live stream, or a file as if it were one."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mieeg.decoder import Decoder
from mieeg_lab.online.commands import Rule
from mieeg_lab.online.control import Control
from mieeg_lab.online.inlets import STALL as STALL
from mieeg_lab.online.inlets import Amplifier
from mieeg_lab.online.live import Decision
from mieeg_lab.online.sources import Replay
from mieeg_lab.readers import Options


def stream(
    decoder: Decoder,
    name: str,
    *,
    markers: str | None = None,
    events: Collection[str] | None = None,
    step: float = 0.25,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    outlet: str = "mieeg",
    timeout: float = 10.0,
    duration: float | None = None,
    adapt: bool = False,
    rule: Rule | None = None,
    udp: int | str | None = None,
    _until: Callable[[int], bool] | None = None,
    _connected: Callable[[], None] | None = None,
) -> Iterator[Decision]:
    """Decode an LSL stream, publishing each decision and yielding it.

    A stream that is lost is waited for, by its name.

    Parameters
    ----------
    decoder : Decoder
    name : str
        The name of the EEG stream.
    markers : str, optional
        The name of a marker stream. With it, decide once per marker instead of continuously.
    events : list of str, optional
        The markers that start a trial. By default those that the decoder was trained on, and its
        classes' names.
    step : float
        Seconds between continuous decisions.
    channels : list of str, optional
        Names for the channels of a stream that has none.
    unit : str, optional
        By default the stream's own, or else LSL's convention, microvolts.
    sfreq : float, optional
        The true rate in hertz, if the stream states another.
    outlet : str
        The name of the stream to publish, which has one channel for each class. They are NaN
        where the decoder abstains. Commands are a marker stream with ``-commands`` after the name.
    timeout : float
        Seconds to wait for each stream to appear.
    duration : float, optional
        Stop after this many seconds.
    adapt : bool
        Align to the signal as it arrives; see :class:`LiveDecoder`.
    rule : Rule, optional
        When continuous decisions become a command.
    udp : int or str, optional
        A port on this machine, or ``HOST:PORT``, to send each command's name to.
    """
    described = {"channels": channels, "unit": unit, "sfreq": sfreq, "markers": markers}
    source = Amplifier(name, Options(**described, needed=decoder.needed_), timeout)  # type: ignore[arg-type]
    control = Control(
        decoder,
        source,
        step=None if markers else step,
        events=events,
        adapt=adapt,
        rule=rule,
        outlet=outlet,
        udp=udp,
    )
    if _connected:
        _connected()
    yield from _decisions(control, duration, _until)


def replay(
    decoder: Decoder,
    file: str | Path,
    *,
    per_marker: bool = False,
    speed: float = 1.0,
    reading: Options | None = None,
    **settings: Any,
) -> Iterator[Decision]:
    """Decode a recording as :func:`stream` would. It is read directly, and no window is skipped.

    Each decision's ``time`` is in seconds from the start of the file.

    Parameters
    ----------
    decoder : Decoder
        Fitted.
    file : str or Path
    per_marker : bool
        Decide once after each cue, and not continuously.
    speed : float
        How many times as fast as life.
    reading : Options, optional
        The options of :func:`mieeg.read`.
    **settings
        Those of :func:`stream`.
    """
    options = replace(reading or Options(), needed=decoder.needed_)
    options = replace(options, channels=settings.pop("channels", None) or options.channels)
    settings.pop("timeout", None)  # a file need not be waited for
    duration = settings.pop("duration", None)
    if per_marker:
        settings["step"] = None
    source = Replay(file, options, speed)
    for decision in _decisions(
        Control(decoder, source, **{"outlet": "mieeg", **settings}), duration
    ):
        count = source.recording.timeline.count(decision.sample - 1)
        yield decision._replace(time=float(count) / source.sfreq)


def _decisions(
    control: Control, duration: float | None, until: Callable[[int], bool] | None = None
) -> Iterator[Decision]:
    source, count = control.source, 0
    source.start()
    started = time.monotonic()
    while not source.has_ended and (duration is None or time.monotonic() - started < duration):
        samples, stamps = source.pull()
        for decision, _ in control.push((samples, stamps)):
            yield decision
        count += len(stamps)
        if until is not None and until(count):
            return
        if len(stamps) < source.sfreq:
            time.sleep(0.002)
