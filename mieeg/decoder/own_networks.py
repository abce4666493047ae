"""A user's network in a saved decoder. The file names it, and whoever loads it supplies it."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from torch import nn

from mieeg._helpers.values import NotSaved, can_encode, decode, encode, name_of
from mieeg.decoder.pipeline import Pipeline

#: What the file says of each network, under its name.
Notes = dict[str, dict[str, Any]]


class NetworkNeededError(ValueError):
    """A saved decoder needs a network that was not given, or another than was given."""


def describe(pipelines: Sequence[Pipeline]) -> tuple[Notes, dict[int, Any]]:
    """Return notes on the user's networks, and a name for each object that the file leaves out."""
    notes: Notes = {}
    names: dict[int, Any] = {}
    for pipeline in pipelines:
        recipe = pipeline.recipe
        for part in (recipe.training.optimiser, recipe.loss, recipe.augmentation):
            if not can_encode(part):  # no prediction needs these
                names[id(part)] = NotSaved(name_of(part))
        network, given = pipeline.recipe.network, pipeline.recipe.network_args
        name = names.get(id(network)) or name_of(network)
        if id(network) not in names and name in notes:
            name = f"{name} ({len(notes) + 1})"
        lost = {key: value for key, value in given.items() if not can_encode(value)}
        if can_encode(network) and not lost:
            continue
        bound = network.keywords if isinstance(network, functools.partial) else {}
        arguments = ", ".join(
            f"{k}={_brief(v)}" for k, v in (bound | pipeline.network_args()).items()
        )
        notes[name] = {
            "call": f"a ready-made {name}"
            if isinstance(network, nn.Module)
            else f"{name}({arguments})",
            "bound": encode({key: value for key, value in bound.items() if can_encode(value)}),
            "lost": [*lost, *(key for key, value in bound.items() if not can_encode(value))],
        }
        names |= {id(network): name} | {id(value): f"{name}.{key}" for key, value in lost.items()}
    return notes, names


def supply(notes: Notes, given: Any, path: object) -> dict[str, Any]:
    """Match the networks that the caller gave to those that the file names."""
    if isinstance(given, Mapping):
        by_name = dict(given)
    else:
        several = (
            [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
        )
        by_name = dict(zip(notes, several, strict=True)) if len(several) == len(notes) else {}
    objects: dict[str, Any] = {}
    for name, note in notes.items():
        network = by_name.get(name)
        if not callable(network):
            raise NetworkNeededError(
                f"{path} holds a network's weights, but no code. {advice(notes)}"
            )
        own = network.keywords if isinstance(network, functools.partial) else {}
        if not isinstance(network, nn.Module):
            if missing := [key for key in note["lost"] if key not in own]:
                raise NetworkNeededError(
                    f"{path} could not store the argument {missing[0]} of {note['call']}. Give it "
                    f"as network=functools.partial({name}, {missing[0]}=...)."
                )
            if bound := decode(note["bound"]):
                network = functools.partial(network, **(bound | own))
        objects |= {name: network} | {f"{name}.{key}": own.get(key) for key in note["lost"]}
    return objects


def advice(notes: Notes) -> str:
    """Say which classes, with which arguments, a file needs."""
    wanted = ", ".join(notes) if len(notes) == 1 else f"[{', '.join(notes)}]"
    return (
        f"It needs {' and '.join(note['call'] for note in notes.values())}: load it with "
        f"Decoder.load(path, network={wanted}), or on the command line with --network FILE.py:NAME."
    )


def _brief(value: Any) -> str:
    text = " ".join(getattr(value, "__name__", repr(value)).split())
    return text if len(text) <= 40 else "..."
