"""The mean and variance of a temporal filter's output, without running the filter."""

from typing import Any

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional

from mieeg_fast import bridge
from mieeg_fast.rows import Array, kernel


def filtered_moments(x: Tensor, taps: Tensor, padding: tuple[int, int]) -> tuple[Tensor, Tensor]:
    """Return each filter's output mean and variance over all trials, channels and times.

    Parameters
    ----------
    x : Tensor of shape (batch, [bands,] channels, times)
    taps : Tensor of shape (filters, [bands,] length)
        With bands, each filter's output is its sum over them.
    padding : tuple of int
        Zeros before and after, each fewer than ``length``.
    """
    if x.ndim == 3:
        x, taps = x[:, None], taps[:, None]
    n_taps = taps.shape[2]
    size = 64 * next_fast_len(-(-(x.shape[3] + n_taps) // 64), real=True)
    # The convolution never computes the outputs that hang this far over each end.
    cuts = [n_taps - 1 - kept for kept in padding]
    power, column, *grams = _Summaries.apply(x, size, cuts)
    # With those, the output's energy would be the filter's gain times the input's power.
    gain = torch.fft.rfft(taps, size).permute(2, 1, 0)
    energy = (gain.conj() * (power[..., None] * gain[:, None]).sum(dim=2)).real.sum((0, 1))
    for gram, from_end, cut in zip(grams, (taps, taps.flip(2)), cuts, strict=True):
        if cut:
            partial = functional.pad(from_end, (0, cut - 1))[..., n_taps - cut :].unfold(2, cut, 1)
            partial = partial.transpose(1, 2).flatten(2)
            energy = energy - ((partial @ gram) * partial).sum(dim=(1, 2))
    running = functional.pad(column, (padding[0] + 1, padding[1])).cumsum(dim=1)
    samples = len(x) * x.shape[2] * (running.shape[1] - n_taps)
    mean = taps.flatten(1) @ (running[:, -n_taps:] - running[:, :n_taps]).flatten() / samples
    return mean, energy / samples - mean**2


@kernel
def _cross_spectra(spectra: Array) -> Array:
    """(bands, rows, hertz) to (bands, bands, hertz), summed over the rows."""
    n_bands, n_rows, n_hertz = spectra.shape
    power = np.zeros((n_bands, n_bands, n_hertz), spectra.dtype)
    for r, i, j in np.ndindex(n_rows, n_bands, n_bands):
        total, a, b = power[i, j], spectra[i, r], spectra[j, r]
        for k in range(n_hertz):
            total[k] += a[k] * np.conj(b[k])
    return power


class _Summaries(torch.autograd.Function):
    """Of bands of rows: their cross-spectra, their sums, and the Gram matrix of each end."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, size: int, cuts: list[int]) -> tuple[Tensor, ...]:
        ctx.shape, ctx.size, ctx.cuts = x.shape, size, cuts
        spectra = torch.fft.rfft(x.transpose(0, 1), size).flatten(1, 2)  # (bands, rows, hertz)
        if len(spectra) == 1:
            power = torch.view_as_real(spectra[0]).square().sum(dim=0).sum(dim=1)[:, None, None]
        elif len(spectra) <= 3 and x.is_cpu:  # torch is slow at many tiny complex matrices
            power = torch.from_numpy(_cross_spectra(spectra.contiguous().numpy())).permute(2, 0, 1)
            spectra = spectra.permute(2, 0, 1)
        else:
            spectra = spectra.permute(2, 0, 1).contiguous()
            power = spectra @ spectra.mH
        power[1:-1] *= 2  # for the negative frequencies
        ends = x[..., : cuts[0]], x[..., max(x.shape[3] - cuts[1], 0) :].flip(3)
        head, tail = (
            functional.pad(end, (0, cut - end.shape[3])).transpose(1, 2).flatten(2).flatten(0, 1)
            for end, cut in zip(ends, cuts, strict=True)
        )
        ctx.save_for_backward(spectra, head, tail)
        return power / size, x.sum(dim=2).sum(dim=0), head.T @ head, tail.T @ tail

    @staticmethod
    @bridge.first_order
    def backward(ctx: Any, power: Tensor, column: Tensor, *grams: Tensor) -> tuple[Any, ...]:
        (spectra, *ends), (batch, n_bands, n_chans, n_times) = ctx.saved_tensors, ctx.shape
        response = power + power.mH
        spectra = (
            spectra * response[:, 0, 0] if n_bands == 1 else (response @ spectra).permute(1, 2, 0)
        )
        grad = torch.fft.irfft(spectra, ctx.size)[..., :n_times].add_(column[:, None])
        head, tail = (
            (end @ (gram + gram.T)).view(len(end), n_bands, cut).transpose(0, 1)[..., :n_times]
            for end, gram, cut in zip(ends, grams, ctx.cuts, strict=True)
        )
        grad[..., : head.shape[2]] += head
        grad[..., n_times - tail.shape[2] :] += tail.flip(2)
        return grad.unflatten(1, (batch, n_chans)).transpose(0, 1), None, None
