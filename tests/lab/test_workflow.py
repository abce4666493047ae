"""Scores that would mislead."""

import mne
import pytest

import mieeg
from tests.helpers import write_raw
from tests.sessions import WORDS, Session

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_copies_of_trials_are_left_out_of_training(tmp_path):
    raw = Session(words=WORDS * 3).raw()
    write_raw(raw, tmp_path / "a.edf")
    copy = mne.Epochs(raw.filter(8, 30), *mne.events_from_annotations(raw), -0.5, 4, None)
    copy.save(tmp_path / "b-epo.fif")
    with pytest.warns(UserWarning, match="18 of 36 trials are copies"):
        trained = mieeg.train(mieeg.read(tmp_path), "tangent-space")
    assert trained.table["n_test"].sum() == 18


@pytest.mark.parametrize(
    ("runs", "caution", "separate"),
    [
        (["llllll", "rrrrrr"], "a recording of their own", 12),
        (["lrlrlr", "ffffff"], "'feet' each fill", 12),
        (["lll", "lll", "rrr", "rrr"], "whole recordings were held out", 4),
        (["llllllrrrrrr"], "one block", 12),
    ],
)
def test_classes_that_go_with_their_recordings_are_called_out(runs, caution, separate, tmp_path):
    names = {"l": "left", "r": "right", "f": "feet"}
    for seed, letters in enumerate(runs):
        session = Session(words=[names[letter] for letter in letters], seed=seed)
        session.x[0] *= 1 + seed
        write_raw(session.raw(), tmp_path / f"{seed}_raw.fif")
    with pytest.warns(UserWarning, match=caution):
        trained = mieeg.train(mieeg.read(tmp_path), "tangent-space")
    assert trained.n_separate == separate
    assert "is better than chance" not in str(trained)
