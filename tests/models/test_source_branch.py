"""CS-CNN's source branch can tell where a source is."""

import mne
import numpy as np
import pytest

from mieeg import Decoder
from mieeg.data.channels import CHANNELS_2A, locate
from mieeg.preprocessing.cross_space import scaled_pool
from mieeg.preprocessing.head import lead_field

pytestmark = pytest.mark.filterwarnings("ignore:.*(source imaging|ICA removal)")


def planted(n_trials, rng):
    """A mu rhythm under C4 and one under C3, of which each class weakens one."""
    names = list(CHANNELS_2A)
    field, places = lead_field(names, locate(names))
    close = np.linalg.norm(places - locate(["C4", "C3"])[:, None], axis=-1).argsort()[:, :30]
    strength = np.linalg.norm(field, axis=0)
    patterns = field[:, [each[strength[each].argmax()] for each in close]]
    label = np.arange(n_trials) % 2
    mu = mne.filter.filter_data(rng.normal(size=(n_trials, 2, 384)), 128, 9, 13, method="iir")
    mu[np.arange(n_trials), label] *= 0.4
    noise = field[:, :: len(places) // 100][:, :100] @ rng.normal(size=(n_trials, 100, 384))
    signal = 10 * patterns / abs(patterns).max(axis=0) @ mu / mu.std() + 3 * noise / noise.std()
    events = np.column_stack([np.arange(n_trials), 0 * label, label + 1])
    info = mne.create_info(names, 128, "eeg")
    return mne.EpochsArray(1e-6 * signal, info, events, event_id={"left": 1, "right": 2})


@pytest.mark.slow
def test_alone_it_tells_a_left_source_from_a_right_one():
    rng = np.random.default_rng(0)
    decoder = Decoder("cscnn", overrides={"branches": ("source",), "sfreq": 128})
    assert decoder.fit(planted(120, rng)).score(planted(100, rng)) >= 0.9


@pytest.mark.parametrize("n_dipoles", [8, 26, 39, 100])
def test_the_pool_never_spans_a_thinned_region(n_dipoles):
    assert scaled_pool(n_dipoles)[0] < n_dipoles / 2
