"""A reader's own network is fitted, evaluated, explained, saved, loaded, streamed and exported."""

import functools
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

import mieeg
from mieeg import Decoder, Recipe, explain
from mieeg._helpers import shipped
from mieeg._helpers.values import fingerprint
from mieeg.models import IFNet, get_recipe
from mieeg.training import CentreLoss, RDrop
from mieeg_lab.cli import main
from mieeg_lab.online import LiveDecoder, export

CELL = """
from torch import nn

POOL = 50

def block(n_chans, width):
    return nn.Sequential(nn.Conv1d(n_chans, width, 1), nn.BatchNorm1d(width))

class Base(nn.Module):
    def power(self, x):
        return nn.functional.avg_pool1d(x.square(), POOL).log()

class Mine(Base):
    def __init__(self, n_chans, n_outputs, n_times, width=4, activation=nn.ELU):
        super().__init__()
        self.spatial, self.activation = block(n_chans, width), activation()
        self.classify = nn.Linear(width * (n_times // POOL), n_outputs)

    def forward(self, x):
        return self.classify(self.power(self.activation(self.spatial(x))).flatten(1))
"""


def define(source=CELL):
    """Run a cell as a notebook would, so that the class has no file."""
    scope = {"__name__": "__main__"}
    exec(source, scope)
    return scope["Mine"]


Mine = define()


def fit(small, network, **fields):
    return Decoder(Recipe("mine", network=network, **fields), profile="smoke").fit(small)


@pytest.fixture(scope="module")
def saved(small, tmp_path_factory):
    decoder = fit(small, Mine, network_args={"width": 6})
    decoder.save(path := tmp_path_factory.mktemp("own") / "mine.mieeg")
    return decoder, path


def test_a_new_process_loads_it_and_predicts_the_same(saved, small, tmp_path):
    decoder, path = saved
    np.save(tmp_path / "x.npy", small.get_data()[:4])
    program = f"""{CELL}
import sys, numpy as np, mieeg
decoder = mieeg.Decoder.load(sys.argv[1], network=Mine)
np.save("p.npy", decoder.predict_proba(np.load("x.npy")))"""
    subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", program, path], check=True, cwd=tmp_path
    )
    np.testing.assert_allclose(
        np.load(tmp_path / "p.npy"), decoder.predict_proba(small[:4]), atol=1e-6
    )
    assert b"avg_pool1d" not in path.read_bytes()


@pytest.mark.parametrize("network", [None, "Mine", IFNet, define(CELL.replace("= 50", "= 25"))])
def test_without_the_right_class_the_error_names_it_and_its_arguments(saved, network):
    with pytest.raises(ValueError, match=r"Mine\(n_chans=22, n_outputs=4, n_times=1000, width=6\)"):
        Decoder.load(saved[1], network=network)


def test_a_class_that_fits_but_computes_something_else_is_noticed(saved):
    with pytest.warns(UserWarning, match="answers differently"):
        Decoder.load(saved[1], network=define(CELL.replace("square()", "abs()")))


def lazy():
    return nn.Sequential(nn.LazyConv1d(3, 1), nn.AvgPool1d(50), nn.Flatten(), nn.LazyLinear(4))


@pytest.mark.parametrize(
    ("trained", "given"),
    [
        (functools.partial(Mine, width=3), Mine),
        (Mine(22, 4, 1000, 3), Mine(22, 4, 1000, 3)),
        (lazy, lazy),
        (lazy(), lazy()),
    ],
)
def test_every_way_to_give_a_network(trained, given, small, tmp_path):
    decoder = fit(small, trained)
    assert decoder.recipe_.fingerprint()
    decoder.save(tmp_path / "first")
    Decoder.load(tmp_path / "first", network=given).save(tmp_path / "again")
    loaded = Decoder.load(tmp_path / "again", network=given)
    np.testing.assert_allclose(loaded.predict_proba(small), decoder.predict_proba(small), atol=1e-6)


def test_an_argument_that_is_code_must_be_given_again(small, tmp_path):
    decoder = fit(small, Mine, network_args={"activation": nn.Tanh})
    decoder.save(path := tmp_path / "tanh")
    with pytest.raises(ValueError, match=r"activation=Tanh.*partial\(Mine, activation="):
        Decoder.load(path, network=Mine)
    loaded = Decoder.load(path, network=functools.partial(Mine, activation=nn.Tanh))
    np.testing.assert_allclose(loaded.predict_proba(small), decoder.predict_proba(small), atol=1e-6)


def test_a_subclass_in_the_overrides_and_several_networks(small, tmp_path):
    class Wider(IFNet):
        pass

    members = get_recipe("ifnet").replace(network=Wider), Recipe("mine", network=Mine)
    for decoder, given in (
        (Decoder("ifnet", overrides={"network": Wider}), Wider),
        (Decoder(Recipe("both", members=members)), {"Mine": Mine, "Wider": Wider}),
    ):
        decoder.set_params(profile="smoke").fit(small).save(tmp_path / "d", overwrite=True)
        loaded = Decoder.load(tmp_path / "d", network=given)
        assert type(loaded.network_) is Wider
        np.testing.assert_allclose(
            loaded.predict_proba(small), decoder.predict_proba(small), atol=1e-6
        )


def test_its_file_can_start_another_fit(saved, small):
    decoder, path = saved
    tuned = Decoder(decoder.model, profile="smoke", init=path, overrides={"lr": 1e-9}).fit(small)
    torch.testing.assert_close(tuned.network_.classify.weight, decoder.network_.classify.weight)


@pytest.mark.parametrize("loss", [RDrop(), CentreLoss()])
def test_every_loss_takes_it(loss, small):
    assert np.isfinite(fit(small, Mine, loss=loss).history_["loss"]).all()


def test_explained_streamed_and_exported(saved, small, tmp_path):
    runtime = pytest.importorskip("onnxruntime")
    decoder = Decoder.load(saved[1], network=Mine)
    assert explain.features(decoder, small).shape == (len(small), 6 * 20)
    assert all(each.shape == (22,) for each in explain.attribution(decoder, small[:4]).values())
    trial = small[:1].get_data(list(decoder.ch_names_), tmin=0, tmax=4)
    export(decoder, tmp_path / "mine.onnx")
    [found] = runtime.InferenceSession(tmp_path / "mine.onnx").run(None, {"eeg": np.float32(trial)})
    np.testing.assert_allclose(found, decoder.predict_proba(small[:1]), atol=1e-4)
    live = LiveDecoder(decoder, decoder.ch_names_, 250, step=1)
    [decision] = live.push(1e6 * trial[0].T, np.arange(1000) / 250)
    np.testing.assert_allclose(decision.probabilities, found[0], atol=1e-4)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("flatten(1)", "flatten(1).abs()"),  # its forward
        ("square()", "abs()"),  # its base class
        ("width, 1)", "width, 1, bias=False)"),  # a helper
        ("POOL = 50", "POOL = 25"),  # a setting
        ("activation=nn.ELU", "activation=nn.GELU"),  # a default
    ],
)
def test_any_edit_changes_the_fingerprint(before, after):
    edited = define(CELL.replace(before, after))
    assert fingerprint(define()) == fingerprint(Mine) != fingerprint(edited)

    def ready_made(cls):
        torch.manual_seed(0)
        return fingerprint(nn.Sequential(cls(3, 2, 100)))

    assert ready_made(define()) == ready_made(Mine) != ready_made(edited)


def test_evaluate_computes_again_after_an_edit_and_only_then(tmp_path):
    def rows(network):
        options = {"subjects": 1, "profile": "smoke", "max_train": 16, "out": tmp_path / "rows.csv"}
        return mieeg.evaluate(Recipe("mine", network=network), "simulated", **options)

    first = rows(Mine)
    assert rows(define()).equals(first)
    assert (
        rows(define(CELL.replace("square()", "abs()")))["recipe"].item() != first["recipe"].item()
    )


def test_the_command_line_takes_the_class_from_a_file(saved, small, tmp_path, capsys):
    (tmp_path / "mine.py").write_text(CELL)
    (tmp_path / "broken.py").write_text("1 / 0")
    small.save(trials := tmp_path / "trials-epo.fif")
    command = ["predict", str(saved[1]), str(trials), "--network"]
    assert not main([*command, f"{tmp_path / 'mine.py'}:Mine"])
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(printed["predicted"]) == list(saved[0].predict(small))
    for named, said in {
        "mine.py": "takes FILE.py:NAME",
        "absent.py:Mine": "no file",
        "mine.py:Yours": "called Yours",
        "broken.py:Mine": "ZeroDivisionError",
    }.items():
        assert main([*command, str(tmp_path / named)])
        assert said in capsys.readouterr().err


def test_the_shipped_networks_count_as_unedited():
    """After changing one, run `python -m mieeg._helpers.shipped`; see "Adding a paper"."""
    assert json.loads(shipped.RECORD.read_text()).items() <= shipped.digests().items()


def test_editing_a_shipped_file_outdates_the_rows_of_the_networks_that_use_it(tmp_path):
    names = "eegnet", "atcnet", "tcformer", "tangent-space"
    unwanted = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(mieeg.__file__).parent, tmp_path / "mieeg", ignore=unwanted)
    file = tmp_path / "mieeg/models/baselines/atcnet.py"
    file.write_text(file.read_text("utf-8").replace("nn.ELU()", "nn.ReLU()"), "utf-8")
    code = f"from mieeg.models import *; print(*(get_recipe(n).fingerprint() for n in {names}))"
    codes = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    same = [get_recipe(name).fingerprint() == code for name, code in zip(names, codes, strict=True)]
    assert same == [True, False, False, True]


def test_a_subclass_that_passes_its_arguments_on_gets_its_parents(small):
    class Passing(IFNet):
        def __init__(self, *args, slope=0.1, **kwargs):
            super().__init__(*args, **kwargs)
            self.activation = nn.LeakyReLU(slope)

    recipe = get_recipe("ifnet").replace(network=Passing)
    assert recipe.network_accepts() == ["slope", *get_recipe("ifnet").network_accepts()]
    decoder = Decoder(recipe, profile="smoke").fit(small)
    assert decoder.predict_proba(small).shape == (len(small), len(small.event_id))
