"""Sending probabilities and commands to other programs, by LSL and by UDP."""

import contextlib
import socket
from collections.abc import Sequence
from typing import Any

import numpy as np

from mieeg_lab.online.live import Decision


class Outlets:
    """Where decisions go.

    Parameters
    ----------
    classes : list
    name : str or None
        Of the LSL stream of probabilities. That of commands has ``-commands`` after it. With
        None, or without MNE-LSL, there are no LSL streams.
    udp : int or str, optional
        A port on this machine, or ``HOST:PORT``, that gets each command's name in UTF-8.
    is_on_lsl_clock : bool
        Whether the decisions' times are LSL's. Otherwise they count from now.
    """

    def __init__(
        self,
        classes: Sequence[Any],
        name: str | None,
        udp: int | str | None = None,
        is_on_lsl_clock: bool = True,
    ) -> None:
        self._address = None if udp is None else udp_address(udp)
        self._probabilities = self._commands = None
        self._origin = 0.0
        if name is None:
            return
        try:
            from mne_lsl import lsl
        except ImportError:  # a replay needs no LSL
            return
        labels = [str(label) for label in classes]
        self._probabilities = _outlet(lsl, name, "Probabilities", labels, "float64")
        self._commands = _outlet(lsl, f"{name}-commands", "Markers", ["command"], "string")
        self._origin = 0.0 if is_on_lsl_clock else lsl.local_clock()

    def send(self, decision: Decision, command: Any) -> None:
        """Publish a window's probabilities, as NaN if the decoder abstained, and its command."""
        stamp = self._origin + decision.time
        if self._probabilities is not None:
            blank = np.nan if decision.predicted is None else 0.0
            self._probabilities.push_sample(decision.probabilities + blank, timestamp=stamp)
        if command is None:
            return
        if self._commands is not None:
            self._commands.push_sample([str(command)], timestamp=stamp)
        if self._address is not None:
            # A game that is not running yet is no reason to stop decoding.
            with socket.socket(type=socket.SOCK_DGRAM) as sender, contextlib.suppress(OSError):
                sender.sendto(str(command).encode(), self._address)


def udp_address(text: int | str) -> tuple[str, int]:
    """Turn ``5005`` or ``HOST:5005`` into an address."""
    host, _, port = str(text).rpartition(":")
    if not (port.isdecimal() and 0 < int(port) < 65_536):
        raise ValueError(f"--udp takes a port from 1 to 65535, or HOST:PORT, not {text!r}.")
    try:
        return socket.gethostbyname(host or "127.0.0.1"), int(port)
    except OSError as error:
        raise ValueError(f"--udp names the host {host!r}, which cannot be found.") from error


def _outlet(lsl: Any, name: str, kind: str, channels: list[str], dtype: str) -> Any:
    info = lsl.StreamInfo(name, kind, len(channels), 0.0, dtype, source_id=f"mieeg-{name}")
    info.set_channel_names(channels)
    return lsl.StreamOutlet(info)
