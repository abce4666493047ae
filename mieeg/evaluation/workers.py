"""Where fits run: in this process, on local cores or GPUs, or on a Dask cluster."""

import contextlib
import os
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any

import joblib
import torch
from joblib.externals import loky

from mieeg._helpers.checks import import_extra
from mieeg.decoder import Decoder
from mieeg.evaluation.fits import Fit, Row, run_fit
from mieeg.training.devices import within_memory, working_devices

#: In bytes: a process's own share of a card, its trials, and the largest paper's batch.
MEMORY_FOR_A_FIT = 4e9


@dataclass
class Workers:
    """A way to start a fit, and how many may run at once.

    Attributes
    ----------
    submit : callable
        Takes a fit and the GPU that it must use, or None to leave that to its decoder.
    size : int
    gpus : dict
        For each name of a device, the GPUs that it allows.
    shared : bool
        Whether any number of fits may share a GPU.
    room : dict
        Otherwise, how many fits each GPU holds.
    """

    submit: Callable[[Fit, str | None], Future]
    size: int
    gpus: dict[str, list[str]] = field(default_factory=dict)
    shared: bool = False
    room: dict[str, int] = field(default_factory=dict)

    def free(self, device: str, busy: Sequence[str | None]) -> list[str | None]:
        """Return where a fit for ``device`` may start, best first, given where the others run."""
        if not (gpus := self.gpus.get(device)):
            return [None]
        by_load = sorted(gpus, key=busy.count)
        return [gpu for gpu in by_load if self.shared or busy.count(gpu) < self.room.get(gpu, 1)]


def device_of(decoder: Decoder) -> str:
    """Return the name of the device that a decoder trains on. A classical one needs no GPU."""
    has_network = any(part.network is not None for part in decoder.get_recipe().parts())
    return str(decoder.device) if has_network else "cpu"


def local_workers(n_jobs: int, devices: Iterable[str]) -> Workers:
    """Share this machine among fits that ask for these devices.

    A number of jobs is granted up to the number of cores, even if they must share a GPU.
    -1 gives each GPU as many as it has room for, and fills the other cores if some fits need none.
    """
    if n_jobs == 0 or n_jobs < -1:
        raise ValueError(f"n_jobs must be at least 1, or -1 for all cores or GPUs, not {n_jobs}.")
    if n_jobs == 1:
        return Workers(_run_here, 1)
    gpus = {name: [each for each in working_devices(name) if each != "cpu"] for name in devices}
    cards = {gpu for allowed in gpus.values() for gpu in allowed}
    most = max(joblib.cpu_count(), len(cards))
    if n_jobs != -1:
        return Workers(_run_here, min(n_jobs, most), gpus, shared=True)
    room = {gpu: fits_on(gpu) for gpu in cards}
    if all(gpus.values()):
        most = min(most, sum(room.values()))
    return Workers(_run_here, most, gpus, room=room)


def fits_on(gpu: str) -> int:
    """Return how many fits a GPU has memory for. Only CUDA says what is free."""
    try:
        free, _ = torch.cuda.mem_get_info(gpu)
    except (AssertionError, RuntimeError, ValueError):
        return 1
    return max(int(free // MEMORY_FOR_A_FIT), 1)


@contextlib.contextmanager
def start_workers(
    n_jobs: int, devices: str | Iterable[str], scheduler: str | None
) -> Iterator[Workers]:
    """Start the workers, and stop them and their fits on leaving."""
    if scheduler is not None:
        with _cluster(scheduler) as workers:
            yield workers
        return
    workers = local_workers(n_jobs, [devices] if isinstance(devices, str) else devices)
    if workers.size == 1:
        yield workers
        return
    # One pool per worker, so that if it is killed only its own fit fails.
    pools: dict[int, Any] = {}
    running: dict[int, Future] = {}
    held: dict[int, str] = {}  # a process keeps memory on each GPU that it has used

    def submit(fit: Fit, device: str | None) -> Future:
        idle = (i for i in range(workers.size) if i not in running or running[i].done())
        index = min(idle, key=lambda i: (held.get(i) != device, i in held))
        if device:
            held[index] = device
        if index not in running or isinstance(running[index].exception(), loky.BrokenProcessPool):
            pools[index] = _single_process()
        running[index] = pools[index].submit(_run, fit, device)
        return running[index]

    try:
        yield replace(workers, submit=submit)
    finally:
        for index, pool in pools.items():
            pool.shutdown(kill_workers=index not in running or not running[index].done())


def _run(fit: Fit, device: str | None) -> tuple[list[Row], set[str]]:
    try:
        with within_memory():
            return run_fit(fit, device)
    except Exception as error:  # it is kept until the run ends, and must not keep the fit's data
        traceback.clear_frames(error.__traceback__)
        raise


def _run_here(fit: Fit, device: str | None) -> Future:
    future: Future = Future()
    try:
        future.set_result(_run(fit, device))
    except Exception as error:  # reported with the others' failures
        future.set_exception(error)
    return future


def _single_process() -> Any:
    return loky.ProcessPoolExecutor(
        1, initializer=_follow, initargs=(os.getpid(),), env={"OMP_NUM_THREADS": "1"}
    )


def _follow(parent: int) -> None:
    """Make a worker stop when its parent does, however that happens, and not before."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"No Dask scheduler answers at {address}.") from error
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # the trials go with each fit
        executor = client.get_executor(pure=False)

        def submit(fit: Fit, device: str | None) -> Future:
            # A batch system starts workers over time. One spare fit keeps each of them busy.
            workers.size = max(workers.size, len(client.nthreads()) + 1)
            return executor.submit(_run, fit, device)

        workers = Workers(submit, 1)
        yield workers
