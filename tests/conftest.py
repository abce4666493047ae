import os
import socket
from pathlib import Path

import matplotlib
import mne
import pytest
import torch
from hypothesis import settings

from mieeg.data import downloads
from mieeg.data.simulated import simulate
from tests.server import serving_2a
from tools import loopback

matplotlib.use("agg")
mne.set_log_level("error")
torch.set_num_threads(1)
# For pytest's workers and all that they start: threads that share a core spin against each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Make any attempt to reach another machine fail before it is made."""
    resolve = socket.getaddrinfo

    def guarded(host, *arguments, **keywords):
        if host not in ("127.0.0.1", "localhost", "::1"):
            raise OSError("tests have no network")
        return resolve(host, *arguments, **keywords)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session", autouse=True)
def no_downloads():
    """Send every download, in other processes too, to a port of ours that refuses it."""
    with socket.socket() as closed, pytest.MonkeyPatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        patch.setenv("MIEEG_MIRROR", f"http://127.0.0.1:{closed.getsockname()[1]}")
        yield


@pytest.fixture(scope="session", autouse=True)
def lsl_on_loopback(tmp_path_factory):
    loopback.confine_lsl(tmp_path_factory.mktemp("lsl"))


@pytest.fixture(scope="session")
def lsl():
    """Real LSL, which looks for streams on this machine's loopback alone."""
    from mne_lsl import lsl

    return lsl


@pytest.fixture
def graz(monkeypatch):
    """A loopback server with stand-ins for BCI IV 2a's files, to which downloads go."""
    monkeypatch.setattr(downloads, "RETRIES", downloads.RETRIES.new(backoff_factor=0))
    with serving_2a() as server:
        yield server


@pytest.fixture(scope="session")
def real_eeg():
    """The folder of real recordings, which is not part of the project."""
    folder = os.environ.get("MIEEG_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real EEG: set MIEEG_TEST_DATA to its folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def small():
    """48 simulated trials: two sessions of six runs, with one trial of each class in a run."""
    return simulate(1, trials_per_run=4)


@pytest.fixture
def run(capsys):
    """Run the command line in this process, and return its status, output and errors."""
    from mieeg_lab.cli import main

    def command(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return command
