"""Trying the live loop on one machine: LSL that stays on loopback, an amplifier and a browser."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mieeg_lab.online.sources import Simulator

_CONFIGURATION = """[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {{127.0.0.1}}
AddressesOverride = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
[log]
level = -3
"""


def confine_lsl(folder: Path) -> None:
    """Keep LSL, in this process and its children, from looking beyond this machine."""
    if "mne_lsl" in sys.modules:
        raise RuntimeError("LSL reads its configuration only once, and has done so.")
    path = folder / "lsl_api.cfg"
    path.write_text(_CONFIGURATION.format(session=uuid.uuid4().hex))
    os.environ["LSLAPICFG"] = str(path)


@contextlib.contextmanager
def amplifier(name: str) -> Iterator[Simulator]:
    """Send a simulated person's EEG by LSL. A last channel holds each stamp, modulo 1000 s."""
    from mne_lsl import lsl

    person, stop = Simulator(seed=0), threading.Event()
    origin = lsl.local_clock() - person.clock()
    info = lsl.StreamInfo(name, "EEG", len(person.ch_names) + 1, person.sfreq, "float64", name)
    info.set_channel_names([*person.ch_names, "EOG ramp"])
    outlet = lsl.StreamOutlet(info)

    def send() -> None:
        while not stop.wait(0.02):
            samples, stamps = person.pull()
            for sample, stamp in zip(samples, origin + stamps, strict=True):
                outlet.push_sample(np.r_[sample, stamp % 1000], timestamp=stamp)

    thread = threading.Thread(target=send, daemon=True)
    thread.start()
    try:
        yield person
    finally:
        stop.set()
        thread.join()


@contextlib.contextmanager
def serving(*arguments: Any) -> Iterator[tuple[subprocess.Popen, str]]:
    """Run ``mieeg record`` or ``mieeg play``, and yield its process and its page's address."""
    command = [sys.executable, "-m", "mieeg", *map(str, arguments), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().split()[-1]
        finally:
            process.kill()


@contextlib.contextmanager
def browser() -> Iterator[Any]:
    """Yield a Playwright page in the Chromium that is on PATH."""
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        raise FileNotFoundError("This needs Chromium on PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--disable-quic"]
        ).new_page()
