"""The saved decoder: one safetensors file of arrays, with a JSON description and no code."""

import copy
import dataclasses
import hashlib
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import safetensors.numpy
import torch
from safetensors import SafetensorError, safe_open

from mieeg import __version__
from mieeg._compat import formats
from mieeg._helpers.checks import require_choice
from mieeg._helpers.files import require_writable, write_atomically
from mieeg._helpers.values import decode, encode
from mieeg.decoder import own_networks
from mieeg.decoder.pipeline import Pipeline
from mieeg.preprocessing import Context
from mieeg.training import choose_device
from mieeg.training.devices import seeded

# Format 2 names a user's networks, has the layers' names without `stem.` and `head.`, and holds
# the members' weights and what a decoder for unseen subjects needs. Format 3 adds the skip,
# CS-CNN's scaled pool, and the names of a user's optimiser, loss and augmentation.
FORMAT_VERSION = 3
_NOT_SAVED = ("device", "init", "cuda_graph", "deterministic")  # the training machine's
Arrays = dict[str, np.ndarray]
PRETRAINED = "pretrained:"
SHIPPED = Path(__file__).with_name("pretrained")


def locate(path: str | Path) -> Path:
    """Return a decoder's file. ``pretrained:NAME`` is one that comes with mieeg."""
    if not str(path).startswith(PRETRAINED):
        return Path(path)
    name = str(path).removeprefix(PRETRAINED)
    require_choice("pre-trained decoder", name, sorted(p.stem for p in SHIPPED.glob("*.mieeg")))
    return SHIPPED / f"{name}.mieeg"


def save(decoder: Any, path: Path, overwrite: bool) -> None:
    """Write a fitted decoder."""
    require_writable(path, overwrite)
    arrays: Arrays = {}
    arguments = {k: v for k, v in decoder.get_params(deep=False).items() if k not in _NOT_SAVED}
    for name in formats.ADDED_ARGUMENTS:
        if arguments[name] is None:
            del arguments[name]
    if arguments["ch_names"] is not None:
        arguments["ch_names"] = list(arguments["ch_names"])
    notes, left_out = own_networks.describe(decoder.pipelines_)
    description = {
        "arguments": encode(arguments, left_out=left_out),
        "recipe": encode(decoder.recipe_, left_out=left_out),
        "layout": encode(decoder.layout_),
        "classes": decoder.classes_.tolist(),
        "markers": decoder.markers_,
        "temperature": decoder.temperature_,
        "needs": decoder.needs_,
        "must_adapt": decoder.must_adapt_,
        "sizes": dict(decoder.sizes_),  # earlier releases pass it over
        "pipelines": [
            _pack(part, f"{i}/", arrays, left_out) for i, part in enumerate(decoder.pipelines_)
        ],
    }
    if decoder.class_weight_ is not None:
        description["class_weight"] = decoder.class_weight_.tolist()
    if notes:
        description |= {"own_networks": notes, "on_noise": _try_out(decoder).tolist()}
    text, version = formats.in_oldest(json.dumps(description), FORMAT_VERSION, decoder)
    metadata = {
        "format": "mieeg-decoder",
        "format_version": str(version),
        "mieeg_version": __version__,
        "description": text,
        "sha256": _checksum(text, arrays, version),
    }
    write_atomically(path, safetensors.numpy.save(arrays, metadata))


def load(cls: Any, path: Path, device: str, network: Any = None) -> Any:
    """Rebuild a fitted decoder of class ``cls``, with the user's ``network`` if it has one."""
    choose_device(device)
    text, arrays = _read(path)
    notes: own_networks.Notes = {}
    try:
        description = json.loads(text)
        notes = description.get("own_networks", {})
        decoder = _rebuild(
            cls, description, arrays, device, own_networks.supply(notes, network, path)
        )
        on_noise = _try_out(decoder)
        unchanged = not notes or np.allclose(on_noise, description["on_noise"], atol=2e-3)
    except own_networks.NetworkNeededError:
        raise
    except (
        LookupError,
        TypeError,
        ValueError,
        RuntimeError,
        AttributeError,
        ArithmeticError,
        MemoryError,
    ) as error:
        if notes and network is not None:
            raise own_networks.NetworkNeededError(
                f"This network does not fit the weights in {path}. {own_networks.advice(notes)} "
                f"What failed: {' '.join(str(error).split())[:300]}"
            ) from error
        raise ValueError(
            f"{path} describes a decoder that mieeg {__version__} cannot build ({error!r}). "
            "It is damaged, or a later release wrote it; if so, upgrade mieeg."
        ) from error
    if not unchanged:
        warnings.warn(
            f"This network fits the weights in {path}, but answers differently than the one that "
            f"was saved. Has its code changed? {own_networks.advice(notes)}",
            stacklevel=3,
        )
    return decoder


def _rebuild(cls: Any, description: Any, arrays: Arrays, device: str, supplied: Any) -> Any:
    decoder = cls(**decode(description["arguments"], supplied), device=device)
    decoder.recipe_ = decode(description["recipe"], supplied)
    decoder.layout_ = decode(description["layout"])
    decoder.classes_ = np.array(description["classes"])
    decoder.markers_ = dict(description["markers"])
    decoder.temperature_ = float(description["temperature"])
    if "class_weight" in description:
        decoder.class_weight_ = np.array(description["class_weight"], dtype=float)
        if isinstance(decoder.class_weight, dict):  # JSON's keys are text, and a class may not be
            pairs = zip(description["classes"], description["class_weight"], strict=True)
            decoder.class_weight = dict(pairs)
    decoder.sizes_ = {name: float(size) for name, size in description.get("sizes", {}).items()}
    decoder.needs_ = tuple(map(tuple, description.get("needs", ())))
    decoder.must_adapt_ = description.get("must_adapt", False)
    decoder.pipelines_ = [
        _unpack(part, f"{i}/", arrays, decoder, supplied)
        for i, part in enumerate(description["pipelines"])
    ]
    return decoder


def _try_out(decoder: Any) -> np.ndarray:
    """Decode noise, so that parts which do not fit each other fail now and not in use."""
    layout = decoder.layout_
    ramp = np.arange(len(layout.ch_names) * layout.n_times, dtype=float)
    noise = 14 * np.sin(ramp**2).reshape(1, -1, layout.n_times)  # the same in every NumPy
    decoder = copy.copy(decoder)
    decoder.must_adapt_ = False
    with seeded(0, torch.device("cpu")):
        found = decoder.probabilities(noise, dataclasses.replace(layout, unit="uV"))
    if found.shape != (1, *decoder.classes_.shape) or not decoder.temperature_ > 0:
        raise ValueError(f"its outputs do not fit its {len(decoder.classes_)} classes")
    return found


def _read(path: Path) -> tuple[str, Arrays]:
    if not path.is_file():
        raise FileNotFoundError(f"There is no saved decoder at {path}.")
    try:
        with safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
            version = metadata.get("format_version", "")
            if metadata.get("format") != "mieeg-decoder" or not version.isdecimal():
                raise ValueError(f"{path} is a safetensors file, but not a mieeg decoder.")
            if int(version) > FORMAT_VERSION:
                raise ValueError(
                    f"{path} has decoder format {version}, which is newer than the "
                    f"{FORMAT_VERSION} that mieeg {__version__} reads. Upgrade mieeg."
                )
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except SafetensorError as error:
        raise ValueError(f"{path} is damaged, or is not a mieeg decoder ({error}).") from error
    text = metadata.get("description", "")
    if metadata.get("sha256") != _checksum(text, arrays, int(version)):
        raise ValueError(f"{path} is damaged: its contents do not match their checksum.")
    return text, arrays


def _checksum(text: str, arrays: Arrays, version: int) -> str:
    digest = hashlib.sha256((text if version == 1 else f"{version}{text}").encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _pack(pipeline: Pipeline, prefix: str, arrays: Arrays, left_out: Any) -> dict[str, Any]:
    context = pipeline.context
    groups = {f"step{i}": state for i, state in enumerate(pipeline.states)}
    groups["context"] = {"positions": context.positions}
    if pipeline.network is not None:
        groups["network"] = {k: v.cpu().numpy() for k, v in pipeline.network.state_dict().items()}
    for group, members in groups.items():
        for name, array in members.items():
            arrays[f"{prefix}{group}/{name}"] = np.array(array, order="C")
    return {
        "recipe": encode(pipeline.recipe, left_out=left_out),
        "ch_names": context.ch_names,
        "reads": pipeline.reads,
        "window": [context.window.start, context.window.stop],
        "seed": context.seed,
        "span": pipeline.span,
        "n_states": len(pipeline.states),
        "history": pipeline.history.to_dict("list"),
        "levelled_off": pipeline.levelled_off,
        "weight": pipeline.weight,
    }


def _unpack(
    part: dict[str, Any], prefix: str, arrays: Arrays, decoder: Any, supplied: Any
) -> Pipeline:
    def group(name: str) -> Arrays:
        start = f"{prefix}{name}/"
        return {k.removeprefix(start): v for k, v in arrays.items() if k.startswith(start)}

    recipe, positions = decode(part["recipe"], supplied), group("context")["positions"]
    window = slice(*part["window"])
    context = Context(tuple(part["ch_names"]), recipe.sfreq, window, positions, seed=part["seed"])
    pipeline = Pipeline(
        recipe, context, part["reads"], tuple(part["span"]), decoder.classes_.tolist()
    )
    pipeline.states = [group(f"step{i}") for i in range(part["n_states"])]
    pipeline.history, pipeline.levelled_off = pd.DataFrame(part["history"]), part["levelled_off"]
    pipeline.weight = part.get("weight", 1.0)
    if recipe.network is not None:
        with torch.random.fork_rng([]), warnings.catch_warnings(action="ignore"):
            network = pipeline.build_network(decoder.fused)
        network.load_state_dict({k: torch.tensor(v) for k, v in group("network").items()})
        pipeline.network = network.to(choose_device(decoder.device)).eval()
    return pipeline
