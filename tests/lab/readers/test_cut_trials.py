"""Trials that come already cut, and dead channels and gaps in every format."""

import mne
import numpy as np
import pytest
from scipy.io import savemat

import mieeg
from tests.helpers import NAMES, write_raw
from tests.sessions import Session, read, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore:This filename")
S = Session()


def as_epochs(session, start=-1, names=NAMES):
    events = np.column_stack([session.cues, 0 * session.cues, session.codes])
    info = mne.create_info(names, 128, "eeg")
    return mne.EpochsArray(
        session.trials(start) * 1e-6, info, events, start, {"left": 1, "right": 2}
    )


@pytest.mark.parametrize("start", [0, -1, -0.25])
@pytest.mark.parametrize("without", [[], ["epoch"], ["time"]])
@pytest.mark.parametrize("unit", [None, "ms"])
def test_trials_one_below_another(start, without, unit, tmp_path):
    table = as_epochs(S, start).to_data_frame(time_format=unit).drop(columns=without)
    told = {"sfreq": 128, "tmin": start} if "time" in without else {}
    epochs = mieeg.read(save(table, tmp_path / "a.csv"), **told)
    S.check(epochs)
    assert epochs.tmin == start


def test_a_stacked_trial_that_ends_early_is_dropped(tmp_path):
    table = as_epochs(S).to_data_frame().drop(index=range(1000, 1280))
    epochs, said = read(save(table, tmp_path / "a.csv"))
    S.check(epochs, kept=[0, 2, 3, 4, 5])
    assert "Dropped 1 of 6" in said


def test_eeglab_epochs_take_the_event_at_time_zero(tmp_path):
    events = []
    for number, code in enumerate(S.codes):
        for name, second in (("fix", -0.5), ("trial", 0), (float(code), 0), ("left", 1)):
            events.append((name, 640 * number + 128 * (1 + second) + 1.0, number + 1.0))
    fields = {"nbchan": 4.0, "trials": 6.0, "pnts": 640.0, "srate": 128.0, "xmin": -1.0}
    fields |= {"xmax": 4 - 1 / 128, "data": S.trials(-1).transpose(1, 2, 0)}
    fields["chanlocs"] = np.array([(name,) for name in NAMES], [("labels", object)])
    fields["event"] = np.array(events, [(name, object) for name in ("type", "latency", "epoch")])
    savemat(tmp_path / "a.set", fields, appendmat=False)
    S.check(mieeg.read(tmp_path / "a.set"), S.codes)


def test_epochs_under_any_name_and_as_a_laplacian(tmp_path):
    as_epochs(S).save(tmp_path / "trials.fif")
    S.check(mieeg.read(tmp_path / "trials.fif"))
    laplacian = mne.preprocessing.compute_current_source_density(
        as_epochs(S).set_montage("standard_1020"), sphere=(0, 0, 0, 0.095)
    )
    laplacian.save(tmp_path / "a-epo.fif", fmt="double")
    epochs = mieeg.read(tmp_path / "a-epo.fif")
    decoder = mieeg.Decoder("tangent-space").fit(epochs)
    np.testing.assert_allclose(decoder.predict_proba(laplacian), decoder.predict_proba(epochs))


@pytest.mark.parametrize("y", [S.codes, np.array(S.codes, float)[:, None], np.eye(3)[S.codes]])
def test_npy_with_its_labels(y, tmp_path):
    np.save(tmp_path / "X_train.npy", S.trials())
    np.save(tmp_path / "y_train.npy", y)
    S.check(
        mieeg.read(tmp_path / "X_train.npy", labels=tmp_path / "y_train.npy", sfreq=128), S.codes
    )
    epochs, said = read(tmp_path, sfreq=128)
    S.check(epochs, S.codes)
    assert "from y_train.npy" in said


def test_matlabs_training_and_test_arrays(tmp_path):
    x, path = S.trials().transpose(2, 1, 0), tmp_path / "a.mat"
    variables = {"x_train": x, "y_train": S.codes, "x_test": x[..., ::-1], "fs": 128}
    savemat(path, variables)
    epochs, said = read(path)
    S.check(epochs, S.codes)
    assert "--variable" in said
    decoder = mieeg.Decoder("tangent-space").fit(epochs)
    table = mieeg.predict(decoder, path, variable="x_test")
    assert table["label"].isna().all()
    assert table["predicted"].tolist() == decoder.predict(epochs)[::-1].tolist()
    savemat(path, variables | {"y_test": S.codes[::-1]})
    with pytest.raises(ValueError, match=r"x_train, x_test. Name one with --variable"):
        mieeg.read(path)
    S.check(mieeg.read(path, variable="x_test"), S.codes, slice(None, None, -1))


@pytest.mark.parametrize(
    "variables",
    [
        {"data": S.x, "trig": S.pulses(S.codes, 0).astype(int)},
        {"X": S.x.T, "y": S.held(S.codes, 0).astype(int)},
        {"cnt": S.x.T, "mrk": {"pos": S.cues + 1, "y": S.codes}},
        {"EEG": np.vstack([S.times, S.x, S.pulses(S.codes, 0).astype(int)])},
    ],
    ids=",".join,
)
def test_a_continuous_matrix(variables, tmp_path):
    savemat(tmp_path / "a.mat", variables | {"fs": 128})
    S.check(mieeg.read(tmp_path / "a.mat"), S.codes)


@pytest.mark.parametrize(
    "form", ["{word}/{number}.csv", "{number}_{word}.npy", "{word}/r{number}.txt"]
)
def test_a_file_for_each_trial(form, tmp_path):
    for number, (x, word) in enumerate(zip(S.trials(), S.words, strict=True)):
        path = tmp_path / form.format(word=word, number=number)
        path.parent.mkdir(exist_ok=True)
        np.save(path, x) if path.suffix == ".npy" else np.savetxt(path, x if "txt" in form else x.T)
    epochs, said = read(tmp_path, sfreq=128)
    S.check(epochs, kept=np.argsort(S.words, kind="stable") if "/" in form else slice(None))
    assert said.count("and 5 more: With no markers") == 1
    trained = mieeg.train(epochs, "tangent-space")
    assert not trained.cautions
    assert len(mieeg.predict(trained.decoder, path, sfreq=128)) == 1


def test_folders_of_people_are_no_classes(tmp_path):
    for name in ("s1/a", "s1/b", "s2/a", "s2/b"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        save(S.table(), tmp_path / f"{name}.csv")
    with pytest.raises(ValueError, match="no markers"):
        mieeg.read(tmp_path)


def test_channels_in_rows_with_their_names(tmp_path):
    path = save(
        S.table(marker=S.pulses()).T, tmp_path / "a.csv", "Monday\n", index=True, header=False
    )
    epochs, said = read(path)
    S.check(epochs)
    assert epochs.ch_names == NAMES and "transposed" in said


def write(session, path, names):
    if path.suffix == ".npz":
        np.savez(path, X=session.trials(-1), y=session.words, fs=128, ch_names=names, tmin=-1)
    elif "epo" in path.name:
        as_epochs(session, -1, names).save(path)
    else:
        write_raw(session.raw(names), path)
    return path


@pytest.mark.parametrize("name", ["a.csv", "a_raw.fif", "a-epo.fif", "a.npz"])
def test_dead_channels_and_gaps_are_treated_alike(name, tmp_path):
    told = {"axes": "trials,channels,times"} if name == "a.npz" else {}
    session, names = Session(6), [*NAMES, "Oz", "Fz"]
    decoder = mieeg.Decoder("tangent-space").fit(as_epochs(session, names=names))
    session.x[4], session.x[5, 700:] = 7, np.nan
    session.x[1, session.cues[1] + 99], session.x[:4, session.cues[2] :][:, :30] = np.nan, 0
    session.x[0, session.cues[3] - 65], session.x[2, session.cues[5] :] = np.nan, 400
    epochs, said = read(path := write(session, tmp_path / name, names), **told)
    session.x = session.x[:4]
    session.check(epochs, kept=[0, 3, 4, 5])
    assert epochs.tmin == -0.5
    assert all(text in said for text in ("flat channel(s): Oz", "blank channel(s): Fz", "C4 ("))
    assert "Dropped 2 of 6" in said
    with pytest.raises(ValueError, match="needs Oz, which is flat"):
        mieeg.predict(decoder, path, **told)
    assert len(mieeg.predict(mieeg.Decoder("tangent-space").fit(epochs), path, **told)) == 4


def test_a_channel_marked_bad(tmp_path):
    raw, decoder = S.raw(), mieeg.Decoder("tangent-space").fit(as_epochs(S))
    raw.info["bads"] = ["Cz"]
    path = write_raw(raw, tmp_path / "a_raw.fif")
    assert "marks as bad: Cz" in read(path)[1]
    with pytest.raises(ValueError, match=r"marks as bad.*--channels C3,Cz,C4,Pz"):
        mieeg.predict(decoder, path)
    assert len(mieeg.predict(decoder, path, channels=NAMES)) == 6
