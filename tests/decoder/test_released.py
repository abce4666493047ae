"""What each release stored, and what programs written for it call, still works."""

import contextlib
import copy
import inspect
import pkgutil
import re
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from mieeg.cli import main
from torch import nn

import mieeg
from mieeg.models import MODELS, IFNet, TSFCNet, blocks, fused, get_recipe

RELEASES = [Path(__file__).parents[1] / "fixtures" / name for name in ("0.1.0", "6802c9a")]
DECODERS = [path for release in RELEASES for path in sorted(release.glob("*.mieeg"))]
NETWORKS = [
    name
    for name in MODELS
    if RELEASES[0] / f"{name}.mieeg" in DECODERS and get_recipe(name).network
]
#: The book's own machinery, which no manual described and no chapter imported.
INTERNAL = re.compile(
    r"mieeg\.(book\.orders|models\.released|book\.records:recorded"
    r"|book\.claims:(Finding|judge|show_findings|standing|in_words))"
)


@pytest.mark.parametrize("path", DECODERS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_decoder_gives_the_same_probabilities(path, tmp_path):
    expected = np.load(path.parent / "probabilities.npz")
    mieeg.Decoder.load(path).save(tmp_path / "again")
    for file in path, tmp_path / "again":
        found = mieeg.Decoder.load(file).predict_proba(expected["trials"])
        np.testing.assert_allclose(found, expected[path.stem], rtol=0, atol=1e-5)


def exact_trials():
    """Trials that are the same to the last bit on every machine, as a row's key needs."""
    counts = np.arange(16 * 4 * 1250).reshape(16, 4, 1250) ** 2 % 1009 - 504
    info = mne.create_info(["C3", "Cz", "C4", "Pz"], 250, "eeg")
    sessions = np.repeat(["1", "2"], 8)
    table = {"subject": 1, "session": sessions, "run": "1", "label": 8 * ["left", "right"]}
    return mne.EpochsArray(counts / 2**24, info, tmin=-0.5, metadata=pd.DataFrame(table))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_table_resumes_without_computing_a_row(release, tmp_path, monkeypatch):
    out = Path(shutil.copy(release / "results.csv", tmp_path))
    stored = pd.read_csv(out)
    monkeypatch.setattr(mieeg.Decoder, "fit", lambda *_, **__: pytest.fail("it computed a row"))
    revised = {"cscnn": "cscnn:v1"} | ({"best": "best:v1"} if release.name == "0.1.0" else {})
    models = list(stored["model"].replace(revised))
    table = mieeg.evaluate(models, exact_trials(), profile="smoke", out=out)
    assert list(table["key"]) == list(stored["key"]) and len(table) >= 7


def test_every_released_name_takes_its_arguments_in_their_order():
    for line in (RELEASES[1] / "names.txt").read_text("utf-8").splitlines():
        name, *released = line.split()
        if INTERNAL.match(name):
            continue
        found = pkgutil.resolve_name(name)
        if released:
            parameters = inspect.signature(found).parameters
            by_place = [n for n, p in parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
            by_place = [n for n in by_place if n not in ("self", "cls")]
            assert set(released) <= set(parameters), name
            assert all(map(str.__eq__, released, by_place)), name


def test_every_released_flag_is_still_there(capsys):
    for line in (RELEASES[1] / "flags.txt").read_text("utf-8").splitlines():
        command, *flags = line.split()
        with contextlib.suppress(SystemExit):
            main([command, "--help"])
        assert set(flags) <= set(re.findall(r"-[-\w]+", capsys.readouterr().out)), command


@pytest.mark.parametrize("name", NETWORKS)
def test_the_stem_and_head_are_the_whole_network(name):
    recipe, small = get_recipe(name), {"n_dipoles": 4} if name == "cscnn" else {}
    network = recipe.network(3, 2, 500, **recipe.network_args, **small).eval()
    inputs = [torch.randn(2, *shape) for shape in network.input_shapes]
    expected = network(*inputs)
    torch.testing.assert_close(network.final_layer(network.head(network.stem(*inputs))), expected)
    torch.testing.assert_close(network.final_layer(network.features(*inputs)), expected)

    restored = copy.deepcopy(network)
    restored.head = restored.head
    assert all(key.startswith(("stem.", "head.", "final_layer.")) for key in restored.state_dict())
    network.load_state_dict(restored.state_dict())
    restored.load_state_dict(network.state_dict())
    torch.testing.assert_close(restored(*inputs), expected)


def zero(_layer, _inputs, output):
    return output * 0


class Zero(nn.Module):
    def forward(self, x):
        return x * 0


@pytest.mark.parametrize(
    ("network", "edit"),
    [
        (IFNet, lambda n: setattr(n.stem, "activation", Zero())),
        (IFNet, lambda n: setattr(n.head, "extra", Zero())),
        (IFNet, lambda n: n.head.append(Zero())),
        (IFNet, lambda n: n.head.__setitem__(0, Zero())),
        (IFNet, lambda n: n.stem.register_forward_hook(zero)),
        (IFNet, lambda n: setattr(n, "head", nn.Sequential(Zero(), nn.Flatten()))),
        (TSFCNet, lambda n: n.stem.domains.register_forward_hook(zero)),
        (TSFCNet, lambda n: n.stem.domains.branches.register_forward_hook(zero)),
        (TSFCNet, lambda n: setattr(n.head, "embedding", Zero())),
    ],
)
def test_an_edit_through_the_stem_or_head_takes_effect(network, edit):
    built = network(3, 2, 250)
    edit(built)
    logits = built(torch.randn(2, *built.input_shapes[0]))
    torch.testing.assert_close(logits, built.final_layer.bias.expand(2, -1))


def test_subclasses_as_they_were_written():
    class Doubled(IFNet):
        def features(self, x):
            return 2 * super().features(x)

    class Own(blocks.Network):
        def __init__(self):
            super().__init__()
            self.input_shapes = ((1, 3, 64),)
            self.stem = blocks.temporal_spatial(3, 2, 2, 9, 4)
            self.head = blocks.Stages(fused.convolution, passes_gradient=False, flat=nn.Flatten())
            self.final_layer = nn.Linear(64, 2)
            blocks.set_fused(self, True)

    doubled, usual, x = (
        Doubled(3, 2, 250).eval(),
        IFNet(3, 2, 250).eval(),
        torch.randn(2, 2, 3, 250),
    )
    usual.load_state_dict(doubled.state_dict())
    torch.testing.assert_close(doubled(x), 2 * usual(x))
    own, x = Own(), torch.randn(2, 1, 3, 64)
    torch.testing.assert_close(
        own(x), own.final_layer(own.head(fused.temporal_spatial(own.stem, x)))
    )
