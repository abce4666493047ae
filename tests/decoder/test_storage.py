import errno
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import torch

from mieeg import Decoder
from mieeg.decoder import storage
from mieeg.models.best import LINEAR
from mieeg_lab.workflow import trial_markers

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def saved(small, tmp_path):
    Decoder("csp-lda").fit(small).save(tmp_path / "me.mieeg")
    return tmp_path / "me.mieeg"


def test_format_1_still_opens_and_predicts_the_same():
    """The file holds every kind of preprocessing step and classifier, and several networks."""
    decoder = Decoder.load(FIXTURES / "decoder-format-1.mieeg")
    with np.load(FIXTURES / "decoder-format-1.npz") as stored:
        np.testing.assert_allclose(
            decoder.predict_proba(stored["trials"]), stored["probabilities"], atol=1e-5
        )
    assert decoder.classes_.tolist() == ["left_hand", "right_hand"]
    assert decoder.markers_ == {"T1": "left_hand", "T2": "right_hand"}


class Tiny(torch.nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.linear = torch.nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.linear(x.std(dim=-1) / 10)


def test_format_2_still_opens_and_predicts_the_same():
    """The file holds best's shared members, a user's network with less say, and a cap's needs."""
    decoder = Decoder.load(FIXTURES / "decoder-format-2.mieeg", network=Tiny)
    with np.load(FIXTURES / "decoder-format-2.npz") as stored:
        with pytest.warns(UserWarning, match="Let it adapt"):
            fixed = decoder.predict_proba(stored["trials"])
        adapted = decoder.predict_proba(stored["trials"], adapt=True)
        np.testing.assert_allclose([fixed, adapted], stored["probabilities"], atol=1e-5)
    assert decoder.needs_ == (("C3",), ("C4",))
    assert [each.weight for each in decoder.pipelines_] == [1, 1, 0.25]


def test_format_3_still_opens_and_predicts_the_same():
    """The file holds a skip, weights for the classes, and the name of a user's optimiser."""
    decoder = Decoder.load(FIXTURES / "decoder-format-3.mieeg")
    with np.load(FIXTURES / "decoder-format-3.npz") as stored:
        found = decoder.predict_proba(stored["trials"])
        np.testing.assert_allclose(found, stored["probabilities"], atol=1e-5)
    assert (decoder.skip, decoder.class_weight["feet"], decoder.span_[0]) == (0.5, 2, 0.5)


def test_a_file_is_replaced_only_on_request_and_only_whole(saved, small, monkeypatch):
    before, other = saved.read_bytes(), Decoder("tangent-space").fit(small)
    with pytest.raises(FileExistsError, match="overwrite"):
        other.save(saved)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full_disk)
        other.save(saved, overwrite=True)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
    other.save(saved, overwrite=True)
    assert Decoder.load(saved).model == "tangent-space"


def full_disk(_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[: len(content) // 2],
        lambda content: content[:-1] + bytes([content[-1] ^ 1]),
        lambda content: content.replace(b"feet", b"foot"),
        lambda content: b"",
        lambda content: pickle.dumps({"weights": 1}),
        lambda content: safetensors.numpy.save({"weights": np.ones(1)}),
    ],
)
def test_damage_is_named(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(ValueError, match=r"damaged|not a mieeg decoder"):
        Decoder.load(saved)


@pytest.mark.parametrize(
    ("old", "new", "message"), [(1, 2, "damaged"), (2, 1, "damaged"), (2, 9, "format 9.*Upgrade")]
)
def test_another_version_is_damage_or_asks_for_an_upgrade(old, new, message, tmp_path):
    labels = [f'"format_version":"{version}"'.encode() for version in (old, new)]
    content = (FIXTURES / f"decoder-format-{old}.mieeg").read_bytes()
    (tmp_path / "relabelled").write_bytes(content.replace(*labels))
    with pytest.raises(ValueError, match=message):
        Decoder.load(tmp_path / "relabelled")


def test_what_needs_nothing_new_is_written_in_format_1(small, tmp_path):
    def stored(path):
        with safetensors.safe_open(path, "numpy") as file:
            return file.metadata()["format_version"], json.loads(file.metadata()["description"])

    released = FIXTURES / "0.1.0" / "tangent-space.mieeg"
    Decoder.load(released).save(tmp_path / "again")
    (version, again), (_, original) = stored(tmp_path / "again"), stored(released)
    assert version == "1"
    assert all(again[key] == original[key] for key in ("arguments", "recipe", "layout"))
    Decoder(LINEAR).fit(small).save(tmp_path / "newer")
    assert stored(tmp_path / "newer")[0] == "2"


@pytest.mark.parametrize("nonsense", [None, -1, "x", [], [[1]], {}, {"a": 1}, 1e99])
def test_a_senseless_description_is_refused_in_one_line(saved, small, nonsense):
    """Its checksum is right. A value that does no harm may pass, if the decoder then works."""
    with safetensors.safe_open(saved, "numpy") as file:
        metadata, arrays = file.metadata(), safetensors.numpy.load_file(saved)
    whole, refused = json.loads(metadata["description"]), 0
    changed = [{**whole, name: nonsense} for name in whole]
    changed += [
        {**whole, "pipelines": [{**whole["pipelines"][0], name: nonsense}]}
        for name in whole["pipelines"][0]
    ]
    for description in [nonsense, *changed]:
        text = json.dumps(description)
        checksum = storage._checksum(text, arrays, int(metadata["format_version"]))
        safetensors.numpy.save_file(
            arrays, saved, metadata | {"description": text, "sha256": checksum}
        )
        try:
            decoder = Decoder.load(saved)
        except ValueError as error:
            assert "cannot build" in str(error) and "\n" not in str(error)
            refused += 1
        else:
            assert set(decoder.predict(small[:2])) <= set(small.metadata["label"]), description
            assert all(isinstance(marker, str) for marker in trial_markers(decoder))
    assert refused > 8
