"""A decoder as one ONNX graph, from a raw window to class probabilities."""

import copy
import json
import logging
import warnings
from pathlib import Path

import numpy as np
import torch
from sklearn.utils.validation import check_is_fitted
from torch import Tensor, nn
from torch.nn import functional

from mieeg._helpers.checks import import_extra
from mieeg._helpers.files import require_writable, write_atomically
from mieeg.data.signals import Layout
from mieeg.decoder import Decoder
from mieeg.decoder.pipeline import Pipeline
from mieeg.models import set_fused
from mieeg.models.best import AlignedTangent
from mieeg.preprocessing import Scale
from mieeg.preprocessing.alignment import FLAT, SIZE
from mieeg.preprocessing.filters import FilterBank

_NO_EEG = 0.05  # volts; if every channel swings so far, the numbers are in another unit


def export(decoder: Decoder, path: str | Path, *, overwrite: bool = False) -> dict[str, object]:
    """Write an ONNX graph that includes the preprocessing.

    Its input ``eeg`` is float32 volts of shape (batch, channels, times): the decoder's channels
    over its span, at the rate of its training trials. Its output is ``probabilities``, which
    are NaN for a signal that is far too large to be in volts.

    Parameters
    ----------
    decoder : Decoder
        Fitted.
    path : str or Path
    overwrite : bool
        Whether a file that is there may be replaced.

    Returns
    -------
    dict
        ``channels``, ``sfreq``, ``tmin``, ``n_times``, ``unit`` and ``classes``, which the file's
        metadata also hold, as JSON.
    """
    check_is_fitted(decoder)
    require_writable(Path(path), overwrite)
    sfreq = decoder.layout_.sfreq
    if not all(map(_can_export, decoder.pipelines_)):
        raise ValueError(
            f"{decoder.recipe_.name} cannot be exported. That takes networks after linear "
            "filters, such as ifnet, mfanet, stgf, tsfcnet, eegnet or best."
        )
    if decoder.must_adapt_:
        warnings.warn(
            "A graph cannot adapt, and this decoder has not met its user yet. It does better if "
            "you export decoder.adapt(epochs), or the result of mieeg train --init.",
            stacklevel=2,
        )
    import_extra("onnxscript", "onnx")
    start, end = (round(seconds * sfreq) for seconds in decoder.span_)
    layout = Layout(decoder.ch_names_, sfreq, start / sfreq, end - start)
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        program = torch.onnx.export(
            _Graph(decoder, layout).eval(),
            (torch.zeros(2, len(layout.ch_names), layout.n_times),),
            input_names=["eeg"],
            output_names=["probabilities"],
            dynamic_shapes=({0: torch.export.Dim("batch")},),
            dynamo=True,
            verbose=False,
        )
    model = program.model_proto  # type: ignore[union-attr]
    for node in model.graph.node:  # the exporter records source files' paths here
        del node.metadata_props[:]
    described = {"channels": list(layout.ch_names), "sfreq": sfreq, "tmin": layout.tmin}
    described |= {"n_times": layout.n_times, "unit": "V", "classes": decoder.classes_.tolist()}
    for key, value in described.items():
        model.metadata_props.add(key=key, value=json.dumps(value))
    write_atomically(Path(path), model.SerializeToString())
    return described


def _can_export(pipeline: Pipeline) -> bool:
    steps = pipeline.recipe.preprocessing
    bank = next((i for i, step in enumerate(steps) if isinstance(step, FilterBank)), len(steps))
    commute = all(step.axis == "channels" or isinstance(step, Scale) for step in steps[bank + 1 :])
    known = pipeline.network is not None or isinstance(pipeline.recipe.classifier, AlignedTangent)
    return known and commute and all(step.axis for step in steps)


class _Graph(nn.Module):
    """The members' weighted mean, at the decoder's temperature and with its class weights."""

    log_weights: Tensor

    def __init__(self, decoder: Decoder, layout: Layout) -> None:
        super().__init__()
        self.members = nn.ModuleList(_Member(each, layout) for each in decoder.pipelines_)
        total = sum(each.weight for each in decoder.pipelines_)
        self.shares = [each.weight / total for each in decoder.pipelines_]
        self.temperature = decoder.temperature_
        weights = (
            np.ones(len(decoder.classes_))
            if decoder.class_weight_ is None
            else decoder.class_weight_
        )
        self.register_buffer("log_weights", torch.tensor(weights).log().float())

    def forward(self, eeg: Tensor) -> Tensor:
        # Subtracting the first sample is exact, and keeps a large offset out of the products.
        eeg = eeg - eeg[..., :1]
        each = [share * part(eeg) for share, part in zip(self.shares, self.members, strict=True)]
        mean = torch.stack(each).sum(dim=0)
        logits = mean.clamp_min(1e-12).log() / self.temperature + self.log_weights
        quietest = eeg.abs().amax(dim=-1).amin(dim=-1, keepdim=True)
        return torch.where(quietest < _NO_EEG, logits.softmax(dim=1), torch.nan)


class _Member(nn.Module):
    """Linear preprocessing is measured, not rewritten: each step is given unit impulses."""

    across_time: Tensor
    across_channels: Tensor
    bank: Tensor | None

    def __init__(self, pipeline: Pipeline, layout: Layout) -> None:
        super().__init__()
        context, one = pipeline.context, Layout(("0",), layout.sfreq, layout.tmin, layout.n_times)
        time = pipeline.read(np.eye(layout.n_times)[:, None], one, ["0"], pipeline.span)
        channels = np.zeros((1, len(context.ch_names), len(layout.ch_names)))
        for name, row in pipeline.reads.items():
            channels[0, row, layout.ch_names.index(name)] = 1
        bank = None
        for step, state in zip(pipeline.recipe.preprocessing, pipeline.states, strict=False):
            if isinstance(step, FilterBank):  # causal, so its impulse responses say everything
                impulse = np.eye(1, time.shape[-1])[None]
                bank = torch.tensor(step.apply(impulse, state, context)[0]).flip(-1)
            elif step.axis == "times":
                time = step.apply(time, state, context)
            else:  # after a bank, this gives each band its own matrix
                channels = step.apply(channels, state, context)
        self.register_buffer("across_time", torch.tensor(time[:, 0].copy()).float())
        self.register_buffer("across_channels", torch.tensor(channels).float())
        self.register_buffer("bank", bank)
        self.crops = pipeline.crops(time.shape[-1])
        self.network = copy.deepcopy(pipeline.network or _Tangent(pipeline)).cpu()
        set_fused(self.network, False)

    def forward(self, eeg: Tensor) -> Tensor:
        x = eeg @ self.across_time
        if self.bank is not None:
            rows = functional.pad(x, (x.shape[-1] - 1, 0))
            x = functional.conv2d(rows[:, None], self.bank[:, None])
        x = self.across_channels @ x
        each = [self.network(x[..., crop]).softmax(dim=1) for crop in self.crops]
        return torch.stack(each).mean(dim=0)


class _Tangent(nn.Module):
    """The logits of :class:`AlignedTangent`, from products alone: ONNX has no eigenvectors."""

    weights: Tensor
    identity: Tensor

    def __init__(self, pipeline: Pipeline) -> None:
        super().__init__()
        step = pipeline.recipe.classifier
        self.shrinkage, self.pieces = step.shrinkage, step.pieces
        self.register_buffer("weights", torch.tensor(pipeline.states[-1]["weights"]).float())
        self.register_buffer("identity", torch.eye(len(pipeline.context.ch_names)))

    def forward(self, x: Tensor) -> Tensor:
        one, length = self.identity, x.shape[-1]
        sizes = [len(each) for each in np.array_split(range(length), self.pieces)]
        parts = [part - part.mean(dim=-1, keepdim=True) for part in x.split(sizes, dim=-1)]
        each = torch.stack([p @ p.transpose(-1, -2) / (p.shape[-1] * SIZE**2) for p in parts], 1)
        each = (1 - self.shrinkage) * (each + one * (each <= FLAT)) + self.shrinkage * one
        trace = (each * one).sum(dim=(-1, -2), keepdim=True)
        # Four square roots by Newton and Schulz bring it near the identity, where a series holds.
        root = each / trace
        for iterations in (20, 12, 8, 6):
            inverse = one
            for _ in range(iterations):
                step = 1.5 * one - 0.5 * (inverse @ root)
                root, inverse = root @ step, step @ inverse
        rest, series = one - root, 0 * one
        for power in range(16, 0, -1):
            series = rest @ (series + one / power)
        return (one * trace.log() - 2**4 * series).flatten(1) @ self.weights
