"""Choosing a device, and preparing it for a fit."""

import contextlib
import ctypes
import os
import platform
import traceback
import warnings
from collections.abc import Iterator

import torch

from mieeg._helpers.checks import listing

_PROVEN = {"cpu"}  # a failure is not remembered, since a busy card may come free


class DeviceMemoryError(torch.OutOfMemoryError, MemoryError):
    """The device ran out of memory. The message says what to lower."""


def available_devices() -> list[str]:
    """Return the devices that torch sees, best first. It may be unable to use some of them."""
    gpus = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    return [*gpus, *(["mps"] if torch.backends.mps.is_available() else []), "cpu"]


def choose_device(name: str = "auto") -> torch.device:
    """Return the named device, after trying it.

    ``"auto"`` takes the first that works of CUDA, MPS and the CPU, and warns of any that failed.
    The environment variable ``MIEEG_DEVICE`` may name another meaning for it.
    """
    return torch.device(next(working_devices(name)))


def working_devices(name: str = "auto") -> Iterator[str]:
    """Yield the devices that a name allows, best first. Each is tried only when it is reached."""
    name = str(name)
    if name == "auto":
        name = os.environ.get("MIEEG_DEVICE") or name
    present = available_devices()
    allowed = [each for each in present if name in ("auto", each, each.partition(":")[0])]
    if not allowed:
        raise ValueError(
            f"Device {name!r} is not available here. Choose from: auto, {listing(present)}."
        )
    faults, found = [], False
    advice = "Install a build of torch that suits the card and its driver, or choose device cpu."
    for device in allowed:
        if fault := _fault(device):
            faults.append(f"torch {torch.__version__} cannot use {device} ({fault}).")
            continue
        if faults and not found:
            warnings.warn(f"Running on {device}: {' '.join(faults)} {advice}", stacklevel=3)
        found = True
        yield device
    if not found:
        raise ValueError(f"{' '.join(faults)} {advice}")


def _fault(device: str) -> str | None:
    """Why a device cannot compute, or None if it can."""
    if device not in _PROVEN:
        try:
            with warnings.catch_warnings(action="ignore"):  # torch's own advice fills a screen
                _compute_on(device)
        except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
            return str(error).strip().partition("\n")[0] or type(error).__name__
        _PROVEN.add(device)
    return None


def _compute_on(device: str) -> None:
    """Use torch's own kernels, cuDNN and cuBLAS, each of which can fail alone."""
    x = torch.ones(1, 2, 4, device=device)
    (torch.nn.functional.conv1d(x, x[..., :2])[0] @ x[0, :1, :3].T).sum().item()


@contextlib.contextmanager
def seeded(seed: int, device: torch.device, deterministic: bool = True) -> Iterator[None]:
    """Seed the CPU and ``device`` inside the block, and leave the caller's settings as they were.

    ``torch.manual_seed`` would seed every other device too, and ``cudnn.flags`` would reset the
    caller's choice of precision. Unless ``deterministic``, cuDNN picks its fastest algorithms.
    """
    cudnn, backend = torch.backends.cudnn, getattr(torch, device.type, torch.cpu)
    with contextlib.ExitStack() as undo:
        for flag, value in (("benchmark", not deterministic), ("deterministic", deterministic)):
            undo.callback(setattr, cudnn, flag, getattr(cudnn, flag))
            setattr(cudnn, flag, value)
        undo.callback(torch.set_rng_state, torch.get_rng_state())
        torch.default_generator.manual_seed(int(seed))
        if hasattr(backend, "get_rng_state"):
            if device.type == "cuda":
                undo.enter_context(torch.cuda.device(device))
            undo.callback(backend.set_rng_state, backend.get_rng_state(device), device)
            backend.manual_seed(int(seed))
        yield


@contextlib.contextmanager
def within_memory() -> Iterator[None]:
    """Turn a device's lack of memory into an error that says what to lower."""
    try:
        yield
    except DeviceMemoryError:
        raise
    except RuntimeError as error:  # MPS and CUDA's libraries raise no class of their own
        signs = ("out of memory", "_ALLOC_FAILED", "Invalid buffer size")
        if not (isinstance(error, torch.OutOfMemoryError) or any(s in str(error) for s in signs)):
            raise
        traceback.clear_frames(error.__traceback__)  # they hold the tensors that filled it
        raise DeviceMemoryError(
            "The device ran out of memory. Lower the batch, as with overrides={'batch_size': 8}; "
            "or the training trials, which all stay on the device (max_train, --max-train, or "
            "fewer subjects); or the jobs that share it (n_jobs, --jobs). Or choose device cpu."
        ) from error


@contextlib.contextmanager
def keeping_memory() -> Iterator[None]:
    """Make glibc reuse large blocks inside the block. Elsewhere this does nothing.

    By default it hands them back to the system after every step, and the page faults that
    follow cost as much as the arithmetic.
    """
    if platform.libc_ver()[0] != "glibc":
        yield
        return
    libc, trim_threshold, mmap_threshold = ctypes.CDLL(None), -1, -3
    libc.mallopt(mmap_threshold, 2**28)
    libc.mallopt(trim_threshold, 2**30)
    try:
        yield
    finally:  # where glibc's own adjustment would have left them after such blocks
        libc.mallopt(mmap_threshold, 2**25)
        libc.mallopt(trim_threshold, 2**26)
        libc.malloc_trim(0)
