"""A first download, from a loopback server, with each way in which it can fail."""

import io
import os
import shutil
import zipfile
from types import SimpleNamespace

import edfio
import numpy as np
import pytest

import mieeg
from mieeg.data import download, downloads, labels_of, moabb_files, wbcic
from mieeg.data.public import PUBLIC
from mieeg.data.simulated import simulate
from tests.server import ERROR_PAGE, file_of_2a

FILES = ["A01T.mat", "A01E.mat"]


@pytest.fixture(autouse=True)
def own_settings(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("MNE_DATA", "MOABB"))]:
        monkeypatch.delenv(name)
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path / "home"))
    yield
    assert not list((tmp_path / "home").rglob("*.json"))


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


def stored(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


def put(folder, name, content):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(content)


def test_the_size_is_said_first_and_nothing_is_fetched_twice(graz, data, capsys):
    download("bci_iv_2a", [1, 2], data)
    said = capsys.readouterr().err
    assert said.startswith("Downloading 2 subjects of bci_iv_2a, about 174 MB (783 MB for all 9)")
    assert "A02E.mat: 100%" in said
    download("bci_iv_2a", [1, 2], data)
    epochs, sent = mieeg.load("bci_iv_2a", 1, data), simulate(1, trials_per_run=4)
    assert graz.asked == [*FILES, "A02T.mat", "A02E.mat"] and capsys.readouterr() == ("", "")
    np.testing.assert_allclose(epochs.get_data(), sent.get_data(), atol=1e-9)
    assert labels_of(epochs).tolist() == labels_of(sent).tolist()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("page", "sent as A01E.mat is a web page"),
        ("missing", "answered 404 for A01E.mat"),
    ],
)
def test_a_failure_names_its_file_and_the_next_try_succeeds(graz, data, fault, message):
    graz.faults["A01E.mat"] = fault
    with pytest.raises(OSError, match=message):
        mieeg.load("bci_iv_2a", 1, data)
    assert stored(data) == ["A01T.mat"]
    assert len(mieeg.load("bci_iv_2a", 1, data)) == 48
    assert graz.asked == [*FILES, "A01E.mat"]


@pytest.mark.parametrize("fault", ["cut", "cut unannounced"])
def test_a_download_that_is_cut_twice_goes_on_from_where_it_stopped(graz, data, fault):
    graz.faults["A01E.mat"] = ["cut", "busy", "cut"] if fault == "cut" else [fault]
    download("bci_iv_2a", [1], data)
    whole = file_of_2a("A01E.mat")
    assert stored(data) == sorted(FILES) and next(data.rglob("A01E.mat")).read_bytes() == whole
    if fault == "cut":
        assert np.divide(graz.starts[1:], len(whole)) == pytest.approx([0, 0.5, 0.75], abs=0.05)


def test_a_server_without_ranges_sends_the_whole_file_again(graz, data):
    graz.has_ranges, graz.faults["A01E.mat"] = False, "cut"
    download("bci_iv_2a", [1], data)
    assert next(data.rglob("A01E.mat")).read_bytes() == file_of_2a("A01E.mat")


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_later_call_goes_on_unless_the_file_has_changed(graz, data, is_replaced):
    graz.faults["A01E.mat"] = ["cut", *5 * ["silent"]]
    with pytest.raises(OSError, match=r"transfer of A01E\.mat from 127\.0\.0\.1 was cut off"):
        download("bci_iv_2a", [1], data)
    assert not list(data.rglob("A01E.mat"))
    sent = file_of_2a("A02E.mat" if is_replaced else "A01E.mat")
    graz.content = lambda name: sent
    graz.faults.clear()
    download("bci_iv_2a", [1], data)
    assert (graz.starts[-1] == 0) == is_replaced
    assert stored(data) == sorted(FILES) and next(data.rglob("A01E.mat")).read_bytes() == sent


@pytest.mark.parametrize("fault", [None, "cut unannounced"])
def test_much_more_than_was_announced_is_refused(graz, data, fault):
    graz.faults["A01T.mat"] = fault
    with pytest.raises(OSError, match="more than was announced"):
        downloads.fetch("http://127.0.0.1/A01T.mat", data / "A01T.mat", io.StringIO(), limit=1e5)
    assert stored(data) == []


@pytest.mark.parametrize("when", ["before", "during"])
def test_a_full_disk(graz, data, when, monkeypatch):
    def no_room(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        if when == "before":
            patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2e6))
        else:
            patch.setattr(os, "fsync", no_room)
        with pytest.raises(OSError, match=r"no room for A01T\.mat .*free some space"):
            mieeg.load("bci_iv_2a", 1, data)
    assert not data.exists()
    assert len(mieeg.load("bci_iv_2a", 1, data)) == 48


@pytest.mark.parametrize("content", [ERROR_PAGE, b"", b'{"error": 503}', "half"])
def test_a_bad_file_from_earlier_is_named_and_fetched_again(graz, data, content):
    content = file_of_2a("A01T.mat")[:999_999] if content == "half" else content
    put(data / PUBLIC["bci_iv_2a"].folder, "A01T.mat", content)
    graz.faults["A01T.mat"] = "missing"
    with pytest.raises(OSError, match=r"A01T\.mat on disk is .*answered 404"):
        mieeg.load("bci_iv_2a", 1, data)
    assert (data / PUBLIC["bci_iv_2a"].folder / "A01T.mat").read_bytes() == content
    assert len(mieeg.load("bci_iv_2a", 1, data)) == 48


def test_an_error_page_is_not_called_a_bad_edf_file(data):
    put(data / PUBLIC["physionet"].folder / "S001", "S001R04.edf", ERROR_PAGE)
    with pytest.raises(OSError, match=r"run\(s\) 4, 8, 12 .*S001R04\.edf on disk is a web page"):
        mieeg.load("physionet_lr", 1, data)


@pytest.mark.parametrize("name", ["bci_iv_2a", "BNCI2014_001"])
def test_an_error_names_the_folder_in_use(name, tmp_path, monkeypatch):
    (tmp_path / "own").mkdir()
    monkeypatch.setenv("MNE_DATA", str(tmp_path / "general"))
    monkeypatch.setenv("MNE_DATASETS_BNCI_PATH", str(tmp_path / "own"))
    for data_dir, used in ((None, "own"), (tmp_path / "chosen", "chosen")):
        with pytest.raises(OSError) as caught:
            mieeg.load(name, 1, data_dir)
        assert f"go in {tmp_path / used / PUBLIC['bci_iv_2a'].folder};" in str(caught.value)


@pytest.fixture
def nemar(graz, data, monkeypatch):
    """Stand in for MOABB's mirror, and make the loopback server the dataset's own."""
    from moabb.datasets import base
    from moabb.datasets.download import NemarDownloadError

    mirror = SimpleNamespace(asked=0, works=True, store=data / "NEMAR/nm000139/sourcedata")

    def fill(dataset, subject):
        mirror.asked += 1
        if not mirror.works:
            raise NemarDownloadError("it is down")
        for name in (f"A0{subject}T.mat", f"A0{subject}E.mat"):
            put(mirror.store, name, file_of_2a(name))

    monkeypatch.setattr(base.BaseDataset, "sourcedata_path", fill)
    monkeypatch.setattr(moabb_files, "MIRROR", "NOT_SET")
    monkeypatch.setattr(moabb_files, "_MIRROR_FAILED", set())
    return mirror


@pytest.mark.parametrize(
    ("provider", "works", "asked", "own_files"),
    [("auto", True, 2, 0), ("auto", False, 1, 4), ("nemar", True, 2, 0), ("upstream", True, 0, 4)],
)
def test_the_users_provider_is_kept(provider, works, asked, own_files, nemar, graz, monkeypatch):
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", provider)
    nemar.works = works
    for _ in range(2):  # the second time, nobody is asked
        assert len(mieeg.load("bci_iv_2a", [1, 2], nemar.store.parents[2])) == 96
        assert (nemar.asked, len(graz.asked)) == (asked, own_files)


def test_a_chosen_mirror_is_not_passed_over(nemar, graz, data, monkeypatch):
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "nemar")
    nemar.works = False
    with pytest.raises(OSError, match="provider is nemar, which failed: it is down"):
        mieeg.load("bci_iv_2a", 1, data)
    assert not graz.asked


def test_what_the_mirror_gave_earlier_is_found(nemar, graz, data):
    for name in FILES:
        put(nemar.store, name, file_of_2a(name))
    assert len(mieeg.load("bci_iv_2a", 1, data)) == 48
    assert not nemar.asked and not graz.asked


def wbcic_archive():
    """Two subjects with three sessions of three trials."""
    scale = {"physical_dimension": "nV", "physical_range": (-1e6, 1e6)}
    noise = np.random.default_rng(0).normal(0, 1e4, 28_000)
    signal = edfio.Bdf([edfio.BdfSignal(noise, 1000, label="Cz", **scale)])
    notes = [edfio.EdfAnnotation(2 + 8 * n, None, code) for n, code in enumerate("123")]
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for subject, session in np.ndindex(2, 3):
            home = f"{wbcic.UNPACKED}/sourcedata/3C dataset/sub-00{subject + 1}/ses-0{session + 1}"
            archive.writestr(f"{home}/eeg/data.bdf", signal.to_bytes())
            archive.writestr(f"{home}/eeg/evt.bdf", edfio.Bdf([], annotations=notes).to_bytes())
    return file.getvalue()


def test_an_interrupted_unzip_is_finished(graz, data):
    graz.content, folder = lambda _: wbcic_archive(), data / PUBLIC["wbcic_mi"].folder
    with pytest.raises(FileNotFoundError, match="large=True"):
        download("wbcic_mi", data_dir=data)
    download("wbcic_mi", data_dir=data, large=True)
    whole = mieeg.load("wbcic_mi", 1, data).get_data()
    first, _, last = sorted(folder.rglob("data.bdf"))  # of this subject alone

    def interrupt():
        first.write_bytes(first.read_bytes()[:40_000])
        shutil.rmtree(last.parent)

    interrupt()
    np.testing.assert_array_equal(mieeg.load("wbcic_mi", 1, data).get_data(), whole)
    assert len(whole) == 9 and len(graz.asked) == 1
    interrupt()
    (folder / wbcic.ARCHIVE).unlink()
    with pytest.raises(OSError, match=r"data\.bdf is cut short"):
        mieeg.load("wbcic_mi", 1, data)


def test_a_damaged_archive_is_named(data):
    put(data / PUBLIC["wbcic_mi"].folder, wbcic.ARCHIVE, wbcic_archive()[:9999])
    with pytest.raises(OSError, match=r"dataset\.zip is damaged"):
        mieeg.load("wbcic_mi", 1, data)


@pytest.mark.slow
def test_no_real_file_is_taken_for_damaged(real_eeg):
    files = list((real_eeg / "mne_data").rglob("*.edf"))
    assert files and not any(map(downloads.flaw, files))
