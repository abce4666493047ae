"""Nothing before the skip reaches a decoder, in training or in testing."""

import numpy as np
import pytest

import mieeg
from mieeg import Decoder
from mieeg.data import labels_of
from mieeg.models import MODELS, get_recipe

pytestmark = pytest.mark.filterwarnings("ignore:.*(source imaging|ICA removal)")


def with_a_sign(epochs, until):
    """Replace the samples before a time with a wave of 1 mV, whose sign and place are the label."""
    signed, early = epochs.copy(), epochs.times < until - 1e-9
    classes = np.unique(labels_of(epochs), return_inverse=True)[1]
    places = np.arange(len(epochs.ch_names)) % 4 == classes[:, None]
    wave = 1e-3 * (1 + np.sin(2 * np.pi * 12 * epochs.times[early]))
    signed._data[..., early] = places[..., None] * wave
    return signed


def probabilities(name, epochs, skip):
    decoder = Decoder(name, profile="smoke", skip=skip).fit(epochs[:16])
    return decoder.predict_proba(epochs[24:28])


@pytest.mark.parametrize("name", [*MODELS, "tsfcnet:openbmi"])
def test_a_sign_before_the_skip_changes_no_probability(name, small):
    expected = probabilities(name, small, 0.5)
    np.testing.assert_array_equal(probabilities(name, with_a_sign(small, 0.5), 0.5), expected)


@pytest.mark.parametrize("name", ["ifnet", "eegnet", "tangent-space"])
def test_without_the_skip_the_same_sign_gets_through(name, small):
    signed = probabilities(name, with_a_sign(small, 0.5), None)
    assert not np.array_equal(signed, probabilities(name, small, None))


def test_the_first_sample_after_the_skip_is_read(small):
    signed = probabilities("eegnet", with_a_sign(small, 0.501), 0.5)
    assert not np.array_equal(signed, probabilities("eegnet", small, 0.5))


def test_a_saved_decoder_keeps_its_skip(small, tmp_path):
    decoder = Decoder("ifnet", profile="smoke", skip=0.5).fit(small[:16])
    decoder.save(tmp_path / "me.mieeg")
    found = Decoder.load(tmp_path / "me.mieeg").predict_proba(with_a_sign(small[24:], 0.5))
    np.testing.assert_allclose(found, decoder.predict_proba(small[24:]), atol=1e-6)


@pytest.mark.parametrize("skip", [-0.5, 9, "half"])
def test_a_skip_that_cannot_be_is_named(skip, small):
    with pytest.raises(ValueError, match="skip"):
        Decoder("mfanet", profile="smoke", skip=skip).fit(small)


def test_a_row_says_what_was_skipped_and_is_not_taken_for_one_without(small, tmp_path):
    for skip in (None, 0.5):
        mieeg.evaluate("csp-lda", small, skip=skip, n_seeds=2, out=tmp_path / "rows.csv")
    table = mieeg.evaluation.read_table(tmp_path / "rows.csv")
    assert table["setting"].tolist() == ["", "", "skip 0.5", "skip 0.5"]
    assert table["seed"].tolist() == [0, 1, 0, 1]


def test_a_recipe_without_a_pooled_profile_falls_back_to_quick():
    recipe = get_recipe("atcnet")
    assert recipe.for_profile("pooled") == recipe.for_profile("quick")
