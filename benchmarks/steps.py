"""Forward and backward through every network: plain, fast, and braindecode's where it has one."""

import argparse
import functools
import importlib.util
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import MagicMock

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.timing import interleaved
from mieeg.models import get_recipe
from mieeg.recipe import Recipe
from mieeg.training import Examples, Trainer, choose_device
from mieeg.training.devices import keeping_memory

#: Each network, and its name in braindecode. Its filter-bank networks need torchaudio.
MODELS = {
    "ifnet": None,
    "mfanet": None,
    "stgf": None,
    "stgf:dense": None,
    "tsfcnet": None,
    "cscnn": None,
    "eegnet": "EEGNet",
    "eegnex": "EEGNeX",
    "fbcnet": None,
    "fbmsnet": None,
    "atcnet": "ATCNet",
    "tcformer": "TCFormer",
    "sccnet": "SCCNet",
    "deepconvnet": "Deep4Net",
    "conformer": "EEGConformer",
}
LARGE_BATCH = "ifnet", "stgf"  # their recipes repeat each trial five times
#: What keeps torch, oneDNN, MKL and Numba to the instructions of most laptops.
AVX2_ALONE = {
    "ATEN_CPU_CAPABILITY": "avx2",
    "ONEDNN_MAX_CPU_ISA": "AVX2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma,+avx",
}


def stepper(
    recipe: Recipe, network: Any, shapes: Any, trials: int | None = None
) -> Callable[[], Any]:
    """Return a function that takes one step: augmentation, loss, gradient and update."""
    device, spare = (
        choose_device(),
        round(2 * recipe.margin * recipe.sfreq) * recipe.augmentation.crop,
    )
    trials = trials or recipe.training.batch_size
    inputs = tuple(torch.randn(trials, *s[:-1], s[-1] + spare, device=device) for s in shapes)
    examples, settings = (
        Examples(inputs, slice(shapes[0][-1])),
        (recipe.training, recipe.augmentation, recipe.loss),
    )
    trainer = Trainer(network.to(device), examples, np.arange(trials) % 4, *settings)
    return lambda: trainer.step(torch.arange(trials, device=device))


def multiply_adds(network: Any) -> float:
    """Count the plain network's multiply-adds for one prediction."""
    with FlopCounterMode(display=False) as counter, torch.no_grad():
        network.eval()(*(torch.zeros(1, *shape) for shape in network.input_shapes))
    network.train()
    return counter.get_total_flops() / 2


def matrix_rate() -> float:
    """Return the GFLOPS of a large matrix product, through the faster of torch's two libraries."""
    a = torch.randn(1024, 1024, device=choose_device())
    image = a.T[None, :, :, None].contiguous(memory_format=torch.channels_last)
    ways = {"blas": lambda: a @ a, "onednn": lambda: torch.conv2d(image, a[..., None, None])}
    return 2 * 1024**3 / min(interleaved(ways).values()) / 1e9


def peer(name: str, n_times: int) -> Any:
    """Return braindecode's network of this name, or None without one."""
    if (kind := MODELS.get(name)) is None or importlib.util.find_spec("braindecode") is None:
        return None
    # It imports these, which fail beside the CPU build of torch. No network here calls them.
    for unused in "torchaudio", "linear_attention_transformer", "wfdb":
        for part in "", ".functional", ".transforms":
            sys.modules.setdefault(unused + part, MagicMock())
    models = importlib.import_module("braindecode.models")
    return getattr(models, kind)(n_chans=22, n_outputs=4, n_times=n_times, sfreq=250)


def passes(network: Any, shapes: Any, batch: int) -> Callable[[], Any]:
    """Return a function that runs one batch forward and backward."""
    inputs = [torch.randn(batch, *shape, device=choose_device()) for shape in shapes]
    network.to(choose_device())

    def work() -> None:
        network.zero_grad()
        network(*inputs).square().mean().backward()

    return work


def rows(names: list[str], n_chans: int = 22, rounds: int = 9) -> Iterator[dict[str, Any]]:
    """Yield each network's milliseconds per example, with this process's instructions."""
    rate = matrix_rate()
    for name in names:
        recipe, batch = get_recipe(name), 160 if name in LARGE_BATCH else 16
        build: Any = functools.partial(recipe.network, n_chans=n_chans, **recipe.network_args)  # type: ignore[arg-type]
        plain = build(fused=False)
        work, shapes = multiply_adds(plain), plain.input_shapes
        works = {
            "plain": passes(plain, shapes, batch),
            "fused": passes(build(fused=True), shapes, batch),
        }
        if n_chans == 22 and (other := peer(name, shapes[0][-1])):
            works["braindecode"] = passes(other, [(22, shapes[0][-1])], batch)
        with keeping_memory():
            ms = {
                key: 1e3 * value / batch for key, value in interleaved(works, rounds, 0.15).items()
            }
        yield {
            "model": name,
            "instructions": torch.backends.cpu.get_cpu_capability(),
            "n_chans": n_chans,
            "threads": torch.get_num_threads(),
            **{f"{key}_ms": ms.get(key) for key in ("plain", "fused", "braindecode")},
            "speedup": ms["plain"] / ms["fused"],
            "million_multiply_adds": work / 1e6,
            # Both ways are about three passes. Algebra can take this above the machine's rate.
            "effective_gflops": 6 * work / ms["fused"] / 1e6,
            "matrix_gflops": rate,
        }


def measure() -> Iterator[dict[str, Any]]:
    """Yield every row. Instructions are chosen at import, so each setting has its own process."""
    narrower = torch.backends.cpu.get_cpu_capability() == "AVX512"
    laptop = AVX2_ALONE if narrower else {}
    runs = [(laptop, []), (laptop, ["--threads", "2"]), (laptop, ["--channels", "3"])]
    for variables, options in runs + [({}, [])] * narrower:
        command = [sys.executable, "-m", "benchmarks.steps", *options]
        printed = subprocess.check_output(command, env=os.environ | variables, text=True)
        yield from map(json.loads, printed.splitlines())


def main() -> None:
    """Print a line of JSON for each network."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--channels", type=int, default=22)
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    warnings.simplefilter("ignore")  # the peer's
    for row in rows(arguments.models, arguments.channels):
        print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main()
