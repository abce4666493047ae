"""The live loop, in Chromium: from a sample to the screen, and the memory of an hour's play."""

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tools import loopback

# How old the newest sample of each decision is, when the frame after its own begins.
_WATCH = """() => {
  window.ages = [];
  let last = null;
  states.addEventListener("message", async () => {
    const time = state.decision?.time;
    if (!time || time === last) return;
    last = time;
    ages.push((await draw(() => null)) - time);
  });
}"""
_GO_ON = "document.querySelector('#buttons:not([hidden]) #start')?.click()"
_SPEED = 6


def latency() -> Iterator[dict[str, Any]]:
    """Yield the milliseconds from a sample's stamp to the screen, for the pre-trained decoder."""
    with tempfile.TemporaryDirectory() as folder:
        loopback.confine_lsl(Path(folder))
        playing = "play", "--lsl", "cap", "--out", Path(folder, "play_raw.fif")
        with (
            loopback.amplifier("cap"),
            loopback.serving(*playing) as (_, url),
            loopback.browser() as page,
        ):
            page.goto(url)
            page.click("#start")
            page.wait_for_timeout(5000)
            page.evaluate(_WATCH)
            page.wait_for_timeout(60_000)
            ages = 1e3 * np.array(page.evaluate("ages"))
    median, high = np.quantile(ages, [0.5, 0.95])
    yield {"decisions": len(ages), "median_ms": median, "p95_ms": high, "worst_ms": ages.max()}


def memory() -> Iterator[dict[str, Any]]:
    """Yield the memory of ``mieeg play`` and of its page, through a simulated hour. Needs Linux."""
    with tempfile.TemporaryDirectory() as folder, loopback.browser() as page:
        out = Path(folder, "play_raw.fif")
        with loopback.serving("play", "--simulated", "--speed", _SPEED, "--out", out) as served:
            page.goto(served[1])
            inspector = page.context.new_cdp_session(page)
            for minutes in range(10, 61, 10):
                while not out.exists() or os.path.getsize(out) < minutes * 60 * 250 * 8 * 4:
                    page.evaluate(_GO_ON)
                    time.sleep(0.2)
                status = Path(f"/proc/{served[0].pid}/status").read_text()
                inspector.send("HeapProfiler.collectGarbage")
                yield {
                    "minutes": minutes,
                    "targets": page.evaluate("state.done"),
                    "mieeg_mb": int(status.split("RssAnon:")[1].split()[0]) / 1024,
                    "page_mb": inspector.send("Runtime.getHeapUsage")["usedSize"] / 2**20,
                }
