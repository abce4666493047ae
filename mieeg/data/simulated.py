"""Simulated motor imagery with the layout and size of BCI Competition IV 2a.

Mu and beta rhythms in five patches of sensorimotor cortex weaken with the task. They reach
the scalp through a four-shell spherical head, together with 1/f background activity and blinks.
"""

from functools import cache

import mne
import numpy as np
import pandas as pd
from scipy import fft, special

from mieeg.data.channels import CHANNELS_2A, scalp_info
from mieeg.data.trials import SPAN, make_epochs

SFREQ = 250.0
SESSIONS = ("0train", "1test")
RUNS = 6
# The electrodes above the patches that each class desynchronises.
SOURCES = {"left_hand": ("C4",), "right_hand": ("C3",), "feet": ("Cz",), "tongue": ("C5", "C6")}

_PATCHES = [name for names in SOURCES.values() for name in names]
_VARIANTS = 8  # slightly displaced versions of each patch; a subject draws one
_TIMES = np.arange(SPAN[0] * SFREQ, SPAN[1] * SFREQ) / SFREQ
_FREQS = fft.rfftfreq(len(_TIMES), 1 / SFREQ)


def simulate(subject: int = 1, *, trials_per_run: int = 48, seed: int = 0) -> mne.EpochsArray:
    """Simulate one subject: two sessions of six runs, four classes, 22 EEG and 3 EOG channels.

    Parameters
    ----------
    subject : int
        Subjects differ in their rhythms' frequencies, sources and depth of desynchronisation.
    trials_per_run : int
        A multiple of four.
    seed : int
        The same seed and subject give the same trials.

    Returns
    -------
    mne.Epochs
        From −1 to 4 s at 250 Hz, in volts.
    """
    if trials_per_run < 4 or trials_per_run % 4:
        raise ValueError(f"trials_per_run must be a multiple of 4, not {trials_per_run}.")
    rng = np.random.default_rng([seed, subject])
    variants, background = lead_fields()
    patches = variants[:, np.arange(len(_PATCHES)), rng.integers(_VARIANTS, size=len(_PATCHES))]
    background = background * rng.lognormal(0, 0.4, background.shape[1])
    peaks = rng.uniform(9, 12.5), rng.uniform(18, 25)
    depth = rng.uniform(0.27, 0.42)
    one_run = np.repeat(list(SOURCES), trials_per_run // 4)
    sessions, tables = [], []
    for session in SESSIONS:
        labels = np.concatenate([rng.permutation(one_run) for _ in range(RUNS)])
        eeg = patches @ _rhythms(labels, peaks, depth, rng)
        eeg += _background(background, len(labels), rng)
        eeg *= rng.lognormal(0, 0.03, (len(CHANNELS_2A), 1))  # the cap sits differently each day
        sessions.append(_add_blinks(eeg, rng))
        runs = np.repeat(np.arange(RUNS), trials_per_run).astype(str)
        tables.append(
            pd.DataFrame({"subject": subject, "session": session, "run": runs, "label": labels})
        )
    names = [*CHANNELS_2A, "EOG1", "EOG2", "EOG3"]
    info = mne.create_info(names, SFREQ, ["eeg"] * len(CHANNELS_2A) + ["eog"] * 3)
    info["description"] = "simulated"
    return make_epochs(np.concatenate(sessions) * 1e-6, info, SPAN[0], pd.concat(tables))


@cache
def lead_fields() -> tuple[np.ndarray, np.ndarray]:
    """Scalp patterns of the patches (channels, patches, variants) and of background dipoles."""
    rng = np.random.default_rng(0)
    info = scalp_info(CHANNELS_2A)
    centre = np.array([0.0, 0.01, 0.04])
    head = mne.make_sphere_model(centre, 0.09, verbose="error")
    above = np.array([info["chs"][CHANNELS_2A.index(name)]["loc"][:3] for name in _PATCHES])
    patches = np.repeat(above - centre, _VARIANTS, axis=0)
    patches += rng.normal(0, 0.003, patches.shape)
    directions = np.vstack([patches, rng.normal(size=(80, 3))])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    dipoles = {"rr": centre + 0.066 * directions, "nn": directions}
    space = mne.setup_volume_source_space(pos=dipoles, verbose="error")
    forward = mne.make_forward_solution(info, None, space, head, verbose="error")
    free = forward["sol"]["data"].reshape(len(CHANNELS_2A), -1, 3)
    radial = np.einsum("csk,sk->cs", free, directions)
    radial /= np.abs(radial).max()
    motor, background = np.split(radial, [len(patches)], axis=1)
    return motor.reshape(len(CHANNELS_2A), len(_PATCHES), _VARIANTS), background


def _noise(spectrum: np.ndarray, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Gaussian noise of unit variance with the given amplitude spectrum."""
    white = rng.standard_normal((*shape, 2 * len(_FREQS)), dtype=np.float32).view(np.complex64)
    noise = fft.irfft(white * spectrum.astype(np.float32), len(_TIMES))
    return noise / noise.std()


def _rhythms(
    labels: np.ndarray, peaks: tuple[float, float], depth: float, rng: np.random.Generator
) -> np.ndarray:
    """Source activity (trials, patches, times) in microvolts at the nearest electrode."""
    mu = np.exp(-0.5 * ((_FREQS - peaks[0]) / 1.2) ** 2)
    beta = 0.35 * np.exp(-0.5 * ((_FREQS - peaks[1]) / 2.5) ** 2)
    shape = (len(labels), len(_PATCHES))
    engaged = np.array([[patch in SOURCES[label] for patch in _PATCHES] for label in labels])
    imagery = special.expit((_TIMES - 0.4) / 0.1)
    envelope = 1 - depth * engaged[..., None] * imagery
    return 6 * rng.lognormal(0, 0.15, (*shape, 1)) * envelope * _noise(mu + beta, shape, rng)


def _background(patterns: np.ndarray, n_trials: int, rng: np.random.Generator) -> np.ndarray:
    # Many independent dipoles sum to noise with this covariance, so one row per channel will do.
    mixing = np.linalg.cholesky(patterns @ patterns.T + 0.02 * np.eye(len(patterns)))
    pink = 1 / np.sqrt(np.maximum(_FREQS, 0.5))
    return 8 * mixing @ _noise(pink, (n_trials, len(patterns)), rng)


def _add_blinks(eeg: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Append three EOG channels. One trial in five has a blink, strongest at the front."""
    n_trials = len(eeg)
    moments = rng.uniform(*SPAN, (n_trials, 1, 1))
    blinks = (rng.random((n_trials, 1, 1)) < 0.2) * np.exp(-0.5 * ((_TIMES - moments) / 0.07) ** 2)
    forward = np.array([channel["loc"][1] for channel in scalp_info(CHANNELS_2A)["chs"]])
    reach = np.r_[60 * np.exp((forward - forward.max()) / 0.04), 120, 200, 120]
    eog = rng.normal(0, 5, (n_trials, 3, len(_TIMES)))
    return np.concatenate([eeg, eog], axis=1) + reach[:, None] * blinks
