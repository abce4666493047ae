"""The checks of ``make gpu-check``. Each part yields a model, a mode, and what measures them."""

import contextlib
import functools
import importlib.util
import json
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import mne
import numpy as np
import torch

import mieeg
from mieeg import Decoder, explain, fast
from mieeg.data import open_dataset
from mieeg.data.simulated import simulate
from mieeg.data.trials import join
from mieeg.evaluation import train_test_split
from mieeg.evaluation.workers import local_workers
from mieeg.models import RECIPES
from mieeg.training import Examples, Trainer
from mieeg.training.capture import WARM_UP
from mieeg.training.devices import seeded

ROOT = Path(__file__).parents[1]
FIVE = ("ifnet", "mfanet", "stgf", "tsfcnet", "cscnn")
#: The parameters of a decoder in each mode. The first is torch as anyone would run it.
MODES: dict[str, dict[str, Any]] = {
    "plain": {"fused": False, "deterministic": False},
    "default": {},
    "rewrites": {"fused": "always", "deterministic": False},
    "graph": {"cuda_graph": True, "deterministic": False},
    "graph and rewrites": {"cuda_graph": True, "fused": "always", "deterministic": False},
}
# TF32 keeps ten bits of each factor, which moves a probability by about a thousandth.
TOLERANCE = 0.01

#: Returns a figure, its unit and a note.
Check = Callable[[], tuple[float, str, str]]
Checks = Iterator[tuple[str, str, Check]]


class SkippedError(Exception):
    """A check cannot run here. The message says why."""


@dataclass(frozen=True)
class Setup:
    """What to check. ``smoke`` makes everything small, and ``models`` may name only some."""

    device: torch.device
    smoke: bool
    recordings: str | None = None
    models: tuple[str, ...] = ()

    def among(self, names: Sequence[str]) -> list[str]:
        """Return those of the names that were chosen."""
        return [name for name in names if name in self.models or not self.models]

    def decoder(self, name: str, mode: str = "default") -> Decoder:
        """Return a decoder for a whole fit."""
        self.require(mode)
        profile = "smoke" if self.smoke else "quick"
        return Decoder(name, profile=profile, device=str(self.device), **MODES[mode])

    def require(self, mode: str) -> None:
        """Skip a mode that this device does not have."""
        if "graph" in mode and self.device.type in ("cpu", "mps"):
            raise SkippedError("only CUDA has graphs")
        if "rewrites" in mode and not fast.is_available():
            raise SkippedError("the rewrites need Numba, and a torch that they were tested with")


@functools.cache
def _trials(per_run: int) -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
    return train_test_split(simulate(1, trials_per_run=per_run))


def recipes(setup: Setup) -> Checks:
    """Every recipe is fitted, asked, explained, saved and loaded, and must agree with the CPU."""

    def check(name: str) -> tuple[float, str, str]:
        train, test = (part[:count] for part, count in zip(_trials(4), (16, 4), strict=True))
        decoder = Decoder(name, profile="smoke", device=str(setup.device)).fit(train)
        with tempfile.TemporaryDirectory() as folder:
            decoder.save(path := Path(folder, "decoder.mieeg"))
            again, on_cpu = (Decoder.load(path, device=d) for d in (str(setup.device), "cpu"))
        expected = on_cpu.predict_proba(test)
        gap = max(np.abs(each.predict_proba(test) - expected).max() for each in (decoder, again))
        for ours, theirs in zip(decoder.pipelines_, on_cpu.pipelines_, strict=True):
            if ours.network is not None:
                inputs = theirs.examples(theirs.signal(*on_cpu.unpack(test))).plain(slice(2))
                _require_same_gradients(ours.network, theirs.network, inputs)
        explained = [] if decoder.network_ is None else [explain.features(decoder, test)]
        if explained and has_captum:
            explained += explain.attribution(decoder, test[:1], steps=2).values()
        if not all(np.isfinite(each).all() for each in explained):
            raise ValueError("its explanation is not finite")
        if not gap < TOLERANCE:
            raise ValueError(f"its probabilities differ from the CPU's by {gap:.2g}")
        note = "" if has_captum else "no attribution, for lack of Captum"
        return gap, "from the CPU's probabilities", note

    has_captum = importlib.util.find_spec("captum") is not None
    for name in setup.among(RECIPES):
        yield name, "default", functools.partial(check, name)


def _require_same_gradients(ours: Any, theirs: Any, inputs: Sequence[torch.Tensor]) -> None:
    """A barely trained network answers near chance, so its gradients say more.

    Those of its inputs say most, since they pass through every layer and no bias.
    """
    found = []
    for network in (ours, theirs):
        weights = [each for each in network.parameters() if each.requires_grad]
        given = [x.detach().to(weights[0].device).requires_grad_() for x in inputs]
        # TF32's rounding could change which sample is a pool's maximum.
        with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):
            logits = network.eval()(*given)
            slopes = torch.autograd.grad(
                logits[:, 0].sum(), given + weights, materialize_grads=True
            )
        parts = [logits.detach()], slopes[: len(given)], slopes[len(given) :]
        found.append([torch.cat([each.cpu().flatten() for each in part]) for part in parts])
    names = "logits", "inputs' gradients", "weights' gradients"
    for what, here, on_cpu in zip(names, *found, strict=True):
        gap, size = float((here - on_cpu).norm()), float(on_cpu.norm())
        if not gap <= 5 * TOLERANCE * size:
            raise ValueError(f"its {what} differ from the CPU's by {gap:.2g} in {size:.2g}")


def chapters(setup: Setup) -> Checks:
    """The papers' chapters run through papermill, on simulated EEG, as many at once as may."""
    waiting, running = setup.among(FIVE), {}

    def start(name: str) -> subprocess.Popen:
        given = {"dataset": "simulated", "profile": "smoke", "device": str(setup.device)}
        command = [sys.executable, "-m", "papermill", ROOT / "notebooks" / f"{name}.ipynb"]
        command += [f"{name}.ipynb", "-k", "check", "--no-progress-bar", "-y", json.dumps(given)]
        folders = os.pathsep.join([str(ROOT), str(ROOT / "extras"), os.getenv("PYTHONPATH", "")])
        variables = {"PYTHONPATH": folders, "JUPYTER_PATH": folder, "OMP_NUM_THREADS": "1"}
        log = stack.enter_context(Path(folder, f"{name}.log").open("w"))  # noqa: SIM115
        process = subprocess.Popen(
            command, cwd=folder, env=os.environ | variables, stdout=log, stderr=log
        )
        stack.callback(process.wait)
        stack.callback(process.terminate)
        return process

    def check(name: str) -> tuple[float, str, str]:
        if missing := [n for n in ("papermill", "ipykernel") if not importlib.util.find_spec(n)]:
            raise SkippedError(f"{missing[0]} is not installed")
        if setup.device.type not in ("cpu", "cuda", "mps"):
            raise SkippedError("another process would not have this device")
        while waiting and sum(each.poll() is None for each in running.values()) < most:
            following = waiting.pop(0)
            running[following] = start(following)
        if running[name].wait():
            raise ValueError(Path(folder, f"{name}.log").read_text().strip()[-200:])
        done = Path(folder, f"{name}.ipynb").read_text("utf-8")
        return float(re.findall(r"This page ran in (\d+) s", done)[0]), "s", "smoke profile"

    most = min(joblib.cpu_count(), len(FIVE))
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        kernel = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        Path(folder, "kernels", "check").mkdir(parents=True)
        described = {"argv": kernel, "display_name": "check", "language": "python"}
        Path(folder, "kernels", "check", "kernel.json").write_text(json.dumps(described))
        for name in list(waiting):
            yield name, "default", functools.partial(check, name)


def subject(setup: Setup) -> Checks:
    """Each of the five is fitted to the first person in a folder of real EEG."""

    @functools.cache
    def trials() -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
        if not setup.recordings:
            raise SkippedError("no folder of real EEG was given (RECORDINGS=, --recordings)")
        folder = Path(setup.recordings).expanduser()
        subset = folder / "bci-iv-2b-subset"  # as `make record` lays them out
        dataset = open_dataset(subset if subset.is_dir() else folder)
        return train_test_split(dataset.load(dataset.subjects[:1]))

    def check(name: str) -> tuple[float, str, str]:
        train, test = trials()
        score = setup.decoder(name).fit(train).score(test)
        return 100 * score, "%", f"real EEG: {train.info['description']}, {len(test)} test trials"

    for name in setup.among(FIVE) if setup.recordings else ["all"]:
        yield name, "default", functools.partial(check, name)


def steps(setup: Setup) -> Checks:
    """One training step of each network, at its paper's sizes, in every mode."""

    def check(name: str, mode: str) -> tuple[float, str, str]:
        setup.require(mode)
        with seeded(0, setup.device, MODES[mode].get("deterministic", True)):
            trainer = _trainer(name, mode, setup)
            rows = torch.arange(trainer.training.batch_size, device=setup.device)

            def milliseconds(count: int) -> float:
                start = time.perf_counter()
                scores = [trainer.learn(rows, trainer.training.lr) for _ in range(count)]
                if not np.isfinite(scores[-1][0].item()):  # which waits for the device
                    raise ValueError("its loss is not finite")
                return 1e3 * (time.perf_counter() - start) / count

            milliseconds(WARM_UP + 2 if trainer.captured else 1 if setup.smoke else 3)
            found = [milliseconds(1)] if setup.smoke else [milliseconds(5) for _ in range(3)]
        return statistics.median(found), "ms a step", f"batches of {len(rows)}"

    others = [n for n in RECIPES if ":" not in n and RECIPES[n].network and n not in FIVE]
    for name in setup.among([*FIVE, *(() if setup.smoke else others)]):
        for mode in MODES:
            yield name, mode, functools.partial(check, name, mode)


def _trainer(name: str, mode: str, setup: Setup) -> Trainer:
    recipe, sizes = RECIPES[name], {}
    if setup.smoke:
        recipe = recipe.replace(batch_size=2)
        sizes = {"n_dipoles": 8} if "n_dipoles" in recipe.network_accepts() else {"n_chans": 3}
    network = recipe.network(**recipe.network_args, **sizes).to(setup.device)
    if "fused" in MODES[mode]:
        fast.set_fused(network, bool(MODES[mode]["fused"]))
    network = fast.for_predicting(network, setup.device).train()  # what a fit has after its check
    count, shapes = recipe.training.batch_size, [list(each) for each in network.input_shapes]
    window = slice(shapes[0][-1])
    shapes[0][-1] += round(2 * recipe.margin * recipe.sfreq) * recipe.augmentation.crop
    inputs = tuple(torch.randn(count, *shape, device=setup.device) for shape in shapes)
    settings = recipe.training, recipe.augmentation, recipe.loss
    examples, classes = Examples(inputs, window), np.arange(count) % 4
    return Trainer(network, examples, classes, *settings, cuda_graph="graph" in mode)


def fits(setup: Setup) -> Checks:
    """Whole fits to a simulated person of BCI IV 2a's size: one at a time, then several at once."""

    def check(names: list[str], mode: str, n_jobs: int) -> tuple[float, str, str]:
        decoders = [setup.decoder(name, mode) for name in names]
        if n_jobs != 1 and setup.device.type not in ("cpu", "cuda", "mps"):
            raise SkippedError("another process would not have this device")
        at_once = local_workers(n_jobs, [str(setup.device)]).size
        n_seeds = 1
        if at_once > 1 and not setup.smoke:  # two rounds, so that starting up counts for less
            n_seeds = math.ceil(2 * at_once / len(names))
        epochs = join(_trials(4 if setup.smoke else 48))
        start = time.perf_counter()
        table = mieeg.evaluate(decoders, epochs, n_seeds=n_seeds, n_jobs=n_jobs, progress=False)
        rate = 3600 * len(table) / (time.perf_counter() - start)
        return rate, "fits an hour", f"{len(table)} fits, {at_once} at a time"

    names = setup.among(FIVE)
    for mode in ("default", "plain", "graph"):
        for name in names:
            yield name, mode, functools.partial(check, [name], mode, 1)
        if names and mode != "plain":
            yield "the five", f"{mode}, several", functools.partial(check, names, mode, -1)
