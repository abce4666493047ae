"""Check that every recipe works on a GPU, and time it. This ends within eight minutes.

It installs nothing and needs no network. Each row is stored as it ends, and a failure does not
stop the rest. On a CPU, or with the smoke profile, it is a test and stores nothing.
"""

import argparse
import contextlib
import csv
import datetime
import os
import platform
import signal
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import mne
import torch

import mieeg
from benchmarks import gpu_parts
from benchmarks.gpu_parts import Check, Setup, SkippedError
from mieeg.evaluation.stored import RESULTS
from mieeg.training import choose_device

#: Each part's checks, and its share of the time. What it leaves goes to the next.
PARTS = {
    "recipes": (gpu_parts.recipes, 100),
    "chapters": (gpu_parts.chapters, 110),
    "subject": (gpu_parts.subject, 30),
    "steps": (gpu_parts.steps, 90),
    "fits": (gpu_parts.fits, 110),
}
SECONDS = sum(share for _, share in PARTS.values())  # of the 480, with some left to start
COLUMNS = [
    *("part", "model", "mode", "status", "value", "unit", "seconds", "note"),
    *("card", "cores", "torch", "cuda", "mieeg", "profile", "date"),
]


class _OutOfTime(BaseException):
    """Stops a check, whatever errors it catches."""


def main(arguments: Sequence[str] = ()) -> int:
    """Run the parts, and return 1 if a check failed."""
    given = _parse(arguments)
    try:
        device = choose_device(given.device or "auto")
    except ValueError as error:
        raise SystemExit(str(error)) from None
    if device.type == "cpu" and not given.device:
        raise SystemExit("torch finds no GPU here. To test this check: DEVICE=cpu PROFILE=smoke.")
    is_test = given.profile == "smoke" or device.type not in ("cuda", "mps")
    out = given.out or (None if is_test else RESULTS / "gpu.csv")
    setup = Setup(device, given.profile == "smoke", given.recordings, tuple(given.models))
    machine = _machine(device) | {"profile": given.profile}
    print(f"Checking {machine['card']} with torch {machine['torch']}", flush=True)
    mne.set_log_level("error")

    parts = given.parts or list(PARTS)
    scale = given.seconds / sum(PARTS[part][1] for part in parts)
    deadline, counts = time.monotonic(), dict.fromkeys(["ok", "failed", "skipped"], 0)
    for part in parts:
        checks, share = PARTS[part]
        deadline += scale * share
        for model, mode, check in checks(setup):
            row = {"part": part, "model": model, "mode": mode, **_run(check, deadline)}
            counts[row["status"]] += 1
            print(_in_words(row), flush=True)
            if out is not None:
                _store(out, row | machine)
    print(", ".join(f"{count} {status}" for status, count in counts.items()) + ".")
    print(
        "Nothing was stored." if out is None else f"The rows are in {out}; make tables draws them."
    )
    return 1 if counts["failed"] or not counts["ok"] else 0


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    def setting(name: str) -> str | None:
        return os.environ.get(f"BOOK_{name}") or None

    parser = argparse.ArgumentParser("python -m benchmarks gpu", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    add("--device", default=setting("DEVICE"), help="default: the first GPU that works")
    add("--profile", default=setting("PROFILE") or "quick", help="quick, or smoke for a test")
    add("--recordings", default=setting("RECORDINGS"), help="a folder of one person's real EEG")
    add("--models", nargs="+", default=[], help="only these")
    add("--seconds", type=float, default=SECONDS, help=f"to spend in all (default: {SECONDS})")
    add("--out", type=Path, help="the table to add to (default: book/results/gpu.csv)")
    given = parser.parse_args(arguments)
    for kind, wanted, known in (
        ("part", given.parts, PARTS),
        ("profile", [given.profile], ("quick", "smoke")),
        ("model", given.models, mieeg.models.RECIPES),
    ):
        if unknown := [name for name in wanted if name not in known]:
            parser.error(f"Unknown {kind} {unknown[0]!r}. Choose from: {', '.join(known)}.")
    if given.recordings and not Path(given.recordings).expanduser().is_dir():
        parser.error(f"There is no folder of recordings at {given.recordings}.")
    return given


def _run(check: Check, deadline: float) -> dict[str, Any]:
    start = time.monotonic()
    try:
        with _until(deadline), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # A fit that falls back still ends well, but it has not done what was to be checked.
            warnings.filterwarnings("error", ".*(CUDA graph|does not match its plain|Failed: )")
            value, unit, note = check()
        row = {"status": "ok", "value": f"{value:.4g}", "unit": unit, "note": note}
    except SkippedError as reason:
        row = {"status": "skipped", "note": str(reason)}
    except _OutOfTime:
        row = {"status": "skipped", "note": "out of time; run this part alone, or give --seconds"}
    except Exception as error:  # whatever a device can raise
        cause = " ".join(str(error).split())[:200]
        row = {"status": "failed", "note": f"{type(error).__name__}: {cause}"}
    return row | {"seconds": round(time.monotonic() - start, 1)}


@contextlib.contextmanager
def _until(deadline: float) -> Iterator[None]:
    """Interrupt the block at the deadline. Windows has no such alarm, and lets it finish."""

    def ring(*_: Any) -> None:
        raise _OutOfTime

    if (left := deadline - time.monotonic()) <= 0:
        raise _OutOfTime
    with contextlib.ExitStack() as undo:
        if hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread():
            undo.callback(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, ring))
            undo.callback(signal.setitimer, signal.ITIMER_REAL, 0)
            signal.setitimer(signal.ITIMER_REAL, left, 1)
        yield


def _machine(device: torch.device) -> dict[str, Any]:
    is_cuda = device.type == "cuda"
    return {
        "card": torch.cuda.get_device_name(device)
        if is_cuda
        else f"{device.type} ({platform.machine()})",
        "cores": os.cpu_count(),
        "torch": torch.__version__,
        "cuda": f"{torch.version.cuda}, cuDNN {torch.backends.cudnn.version()}" if is_cuda else "",
        "mieeg": mieeg.__version__,
        "date": datetime.date.today().isoformat(),
    }


def _in_words(row: dict[str, Any]) -> str:
    measured = f"{row['value']} {row['unit']}" if "value" in row else ""
    found = "; ".join(filter(None, [measured, row["note"]]))
    return f"{row['status']:8}{row['part']:9}{row['model']:18}{row['mode']:22}{found}"


def _store(out: Path, row: dict[str, Any]) -> None:
    with out.open("a", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        if not file.tell():
            writer.writeheader()
        writer.writerow(row)
