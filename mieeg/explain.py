"""What a fitted decoder has learned, as arrays. These work for any network."""

import copy
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.manifold import TSNE
from torch import Tensor, nn

from mieeg.data import labels_of
from mieeg.decoder import Decoder
from mieeg.fast import fast_layers, set_fused
from mieeg.training.losses import last_layer


def plain_network(decoder: Decoder) -> nn.Module:
    """Return a copy of the decoder's network, on the CPU, in which every layer really runs.

    Parameters
    ----------
    decoder : Decoder
        Fitted, with one network.

    Returns
    -------
    torch.nn.Module
        In evaluation mode.
    """
    if decoder.network_ is None:
        raise ValueError(f"{decoder.recipe_.name} has no network to explain.")
    network = copy.deepcopy(decoder.network_).cpu().eval()
    set_fused(network, False)
    return network


def network_inputs(decoder: Decoder, X: Any) -> tuple[Tensor, ...]:
    """Return trials as the network sees them, on the CPU: a row for each trial or window.

    Parameters
    ----------
    decoder : Decoder
        Fitted, with one network.
    X : mne.Epochs or ndarray of shape (trials, channels, times)
        As for :meth:`mieeg.Decoder.predict`.

    Returns
    -------
    tuple of Tensor
        One for each of the network's inputs, preprocessed.
    """
    pipeline = decoder.pipelines_[0]
    examples = pipeline.examples(pipeline.signal(*decoder.unpack(X)))
    return tuple(tensor.cpu() for tensor in examples.plain(slice(None)))


def layer_signals(decoder: Decoder, X: Any, layer: str, side: str = "output") -> np.ndarray:
    """Return the ``"output"`` or ``"input"`` of the layer of this dotted name.

    Parameters
    ----------
    decoder : Decoder
        Fitted, with one network.
    X : mne.Epochs or ndarray of shape (trials, channels, times)
        As for :meth:`mieeg.Decoder.predict`.
    layer : str
        As ``named_modules`` gives it.
    side : {"output", "input"}

    Returns
    -------
    ndarray of shape (trials or windows, ...)
    """
    network, seen = plain_network(decoder), []
    network.get_submodule(layer).register_forward_hook(
        lambda _, inputs, output: seen.append(output if side == "output" else inputs[0])
    )
    with torch.no_grad():
        for batch in zip(*(x.split(16) for x in network_inputs(decoder, X)), strict=True):
            network(*batch)
    return torch.cat(seen).numpy()


def features(decoder: Decoder, X: Any) -> np.ndarray:
    """Return what the last layer sees, as (trials, features), averaged over a trial's windows.

    Parameters
    ----------
    decoder : Decoder
        Fitted, with one network.
    X : mne.Epochs or ndarray of shape (trials, channels, times)
        As for :meth:`mieeg.Decoder.predict`.

    Returns
    -------
    ndarray of shape (trials, features)
    """
    seen = layer_signals(decoder, X, last_layer(plain_network(decoder)), "input")
    return seen.reshape(len(X), len(seen) // len(X), -1).mean(axis=1)


def tsne(decoder: Decoder, X: Any, seed: int = 0) -> np.ndarray:
    """Return a t-SNE embedding (trials, 2) of :func:`features`.

    Parameters
    ----------
    decoder : Decoder
        Fitted, with one network.
    X : mne.Epochs or ndarray of shape (trials, channels, times)
        As for :meth:`mieeg.Decoder.predict`.
    seed : int

    Returns
    -------
    ndarray of shape (trials, 2)
    """
    embedding = TSNE(perplexity=min(30, (len(X) - 1) / 3), random_state=seed)
    return embedding.fit_transform(features(decoder, X))


def attribution(decoder: Decoder, epochs: Any, steps: int = 8) -> dict[Any, np.ndarray]:
    """Return each class's Integrated Gradients: absolute, averaged over time and trials.

    The path runs from a flat signal to the trial, and the target is how far the trial's own class
    stands above the others. Each map has the shape ([bands,] channels) of the network's input.

    Parameters
    ----------
    decoder : Decoder
        Fitted, with one network.
    epochs : mne.Epochs
        Labelled trials, in volts.
    steps : int
        Points along the path.

    Returns
    -------
    dict
        A map for each class, in logits.
    """
    from captum.attr import IntegratedGradients

    network = plain_network(decoder)
    method = IntegratedGradients(lambda *inputs: _contrast(network(*inputs)))

    def explain(inputs: tuple[Tensor, ...], target: int) -> Tensor:
        return method.attribute(inputs, target=target, n_steps=steps)[-1].abs().mean(dim=-1)

    return _by_class(decoder, epochs, explain, batch=max(16 // steps, 1))


def grad_cam(decoder: Decoder, epochs: Any, layer: str) -> dict[Any, np.ndarray]:
    """Return each class's Grad-CAM (channels,) at a layer that gives (maps, channels, times).

    An oscillation's gradient changes sign with its phase, so the usual average gradient of a map
    is near zero. This is the element-wise form (HiResCAM), which multiplies before averaging.

    Parameters
    ----------
    decoder : Decoder
        Fitted, with one network.
    epochs : mne.Epochs
        Labelled trials, in volts.
    layer : str
        As ``named_modules`` gives it.

    Returns
    -------
    dict
        A map of shape (channels,) for each class.
    """
    from captum.attr import LayerGradientXActivation

    network = plain_network(decoder)
    method = LayerGradientXActivation(
        lambda *inputs: _contrast(network(*inputs)), network.get_submodule(layer)
    )

    def explain(inputs: tuple[Tensor, ...], target: int) -> Tensor:
        products: Any = method.attribute(inputs, target=target)
        return products.sum(dim=1).relu().mean(dim=-1)

    return _by_class(decoder, epochs, explain, batch=16)


def layer_table(network: Any, *inputs: Tensor) -> pd.DataFrame:
    """Return the output shape and parameters of each of a network's layers, as they run.

    ``inputs`` are a batch. One of mieeg's networks needs none, since it knows their shapes.

    Parameters
    ----------
    network : torch.nn.Module
    *inputs : Tensor of shape (batch, ...)

    Returns
    -------
    DataFrame
        A row for each layer. The shapes are those of one trial.
    """
    network, rows = copy.deepcopy(network).cpu().eval(), []
    set_fused(network, False)

    def watch(name: str, layer: nn.Module) -> None:
        def record(_: nn.Module, inputs: Any, output: Any) -> None:
            shape = (
                (len(output), *output[0].shape[1:])
                if isinstance(output, list)
                else output.shape[1:]
            )
            count = sum(parameter.numel() for parameter in layer.parameters())
            rows.append([name, " × ".join(map(str, shape)), count])

        layer.register_forward_hook(record)

    for name, stage in network.named_children():
        if type(stage) is not nn.Identity:
            watch(name, stage)
    with torch.no_grad():
        network(*(inputs or (torch.zeros(1, *shape) for shape in network.input_shapes)))
    return pd.DataFrame(rows, columns=["stage", "output", "parameters"])


def fast_parts(network: Any, *inputs: Tensor) -> pd.DataFrame:
    """Return which of a network's layers run in a fast form during training, and why others do not.

    Parameters
    ----------
    network : torch.nn.Module
        One that is not mieeg's is judged as a decoder would run it.
    *inputs : Tensor
        A batch. For one of mieeg's networks, by default 16 examples of the shapes it was built for.

    Returns
    -------
    DataFrame
        A row for each layer, in the order they run: ``layer``, ``kind``, ``fast`` and ``why_not``.
    """
    if not inputs and not hasattr(network, "input_shapes"):
        raise ValueError(f"{type(network).__name__} has no input_shapes, so give a batch too.")
    like = next(network.parameters())
    inputs = inputs or tuple(like.new_ones(16, *shape) for shape in network.input_shapes)
    rows = [(name, kind, not why, why) for name, kind, why in fast_layers(network, inputs)]
    return pd.DataFrame(rows, columns=["layer", "kind", "fast", "why_not"])


def count_parameters(network: nn.Module) -> int:
    """Return the number of trainable weights.

    Parameters
    ----------
    network : torch.nn.Module
    """
    return sum(parameter.numel() for parameter in network.parameters() if parameter.requires_grad)


def _contrast(logits: Tensor) -> Tensor:
    """What raises every class alike decides nothing, so leave it out."""
    return logits - logits.mean(dim=1, keepdim=True)


def _by_class(decoder: Decoder, epochs: Any, explain: Any, batch: int) -> dict[Any, np.ndarray]:
    labels, maps = labels_of(epochs), {}
    for target, label in enumerate(decoder.classes_.tolist()):
        if (labels == label).any():
            inputs = network_inputs(decoder, epochs[labels == label])
            batches = zip(*(tensor.split(batch) for tensor in inputs), strict=True)
            parts = [
                explain(tuple(x.requires_grad_() for x in each), target).detach()
                for each in batches
            ]
            maps[label] = torch.cat(parts).mean(dim=0).numpy()
    return maps
