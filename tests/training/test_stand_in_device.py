"""Every recipe on a stand-in for a GPU. Each check runs in one other process, which has it."""

import warnings

import numpy as np
import pytest
import torch
from torch.nn import functional

import mieeg
from mieeg import Decoder, explain
from mieeg.data.simulated import simulate
from mieeg.evaluation.table import read_table
from mieeg.models import RECIPES
from mieeg.training import Augmentation

MISTAKES = [
    ("two devices", lambda x: x + torch.ones(42)),
    ("two devices", lambda x: torch.ones(3)[x.long()]),
    ("numpy", lambda x: x.numpy()),
    ("double precision", lambda x: x.double()),
    ("no kernel", lambda x: torch.linalg.eig(x[0, :, :2])),
    ("one fixed pool", lambda x: functional.adaptive_max_pool2d(x, (None, 40))),
    ("one fixed pool", lambda x: functional.adaptive_max_pool1d(x[..., :32], 40)),
    ("one fixed pool", lambda x: functional.adaptive_avg_pool1d(x, 40)),
    ("overlapping view", lambda x: x.repeat(1, 1, 9).flatten().unfold(0, 99, 1)[x[0, 0].long()]),
]


def plugged_in(**options):
    from tests import stand_in_device

    torch.set_num_threads(1)
    warnings.filterwarnings("ignore", ".*(source imaging|ICA removal)")
    return stand_in_device.plugged_in(**options)


def make_a_mistake(number):
    reason, mistake = MISTAKES[number]
    with plugged_in(), pytest.raises((RuntimeError, TypeError), match=reason):
        mistake(torch.ones(1, 2, 42, device="standin"))


@pytest.mark.parametrize("number", range(len(MISTAKES)))
def test_the_device_refuses(number, there):
    there(make_a_mistake, number)


def use_a_recipe(name, path):
    trials = simulate(1, trials_per_run=4)
    train, test = trials[:16], trials[24:28]
    with plugged_in() as device:
        before = torch.get_rng_state(), device.get_rng_state()
        decoder = Decoder(name, profile="smoke").fit(train)
        assert all(map(torch.equal, before, (torch.get_rng_state(), device.get_rng_state())))
        probabilities = decoder.predict_proba(test)
        decoder.save(path)
        loaded = Decoder.load(path)
        np.testing.assert_allclose(loaded.predict_proba(test), probabilities, atol=1e-6)
        for part in (*decoder.pipelines_, *loaded.pipelines_):
            assert not part.network or next(part.network.parameters()).device.type == "standin"
        explained = decoder.network_ is not None
        if explained:
            features = explain.features(decoder, test)
            (importance,) = explain.attribution(decoder, test[:1], steps=2).values()
    on_the_cpu = Decoder.load(path, device="cpu")
    np.testing.assert_allclose(on_the_cpu.predict_proba(test), probabilities, atol=1e-4)
    if explained:
        np.testing.assert_allclose(explain.features(on_the_cpu, test), features, atol=1e-5)
        (expected,) = explain.attribution(on_the_cpu, test[:1], steps=2).values()
        np.testing.assert_allclose(importance, expected, atol=1e-6)


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_is_fitted_explained_saved_and_loaded(name, there, tmp_path):
    there(use_a_recipe, name, tmp_path / "me.mieeg")


def follow_a_paper(name):
    short = {"epochs": 2, "max_batches": 1, "batch_size": 4}
    short |= {"second_epochs": 1} if RECIPES[name].training.stopping else {}
    decoder, curves = Decoder(name, profile="paper", overrides=short), []
    with plugged_in() as device:
        for earlier in (1, 2):  # whatever was drawn before, the seed decides
            device.manual_seed(earlier)
            curves.append(decoder.fit(simulate(1, trials_per_run=4)[:12]).history_)
    assert np.isfinite(curves[0]["loss"]).all() and curves[0].equals(curves[1])


@pytest.mark.parametrize("name", ["ifnet", "mfanet", "stgf", "tsfcnet", "cscnn"])
def test_a_papers_own_schedule_repeats(name, there):
    there(follow_a_paper, name)


def crop_at_random():
    x, y = torch.randn(6, 2, 3, 400), torch.arange(6) % 2
    crop = Augmentation(copies=3, crop=True)
    with plugged_in() as device:
        device.manual_seed(0)
        cropped = crop(x.to("standin"), y.to("standin"), slice(50, 350))[0].cpu()
    torch.manual_seed(0)
    assert torch.equal(cropped, crop(x, y, slice(50, 350))[0])


def test_a_device_takes_the_same_crops_as_the_cpu(there):
    there(crop_at_random)


def run_out_of_memory(path):
    trials = simulate(1, trials_per_run=4)
    models = {size: Decoder("ifnet", overrides={"batch_size": size}) for size in (2, 24)}
    with plugged_in(largest_tensor=8e6):
        with pytest.raises(torch.OutOfMemoryError, match="Lower the batch"):
            models[24].set_params(profile="smoke").fit(trials[:24])
        with pytest.warns(UserWarning, match=r"Failed: ifnet \(24\).*Lower the batch"):
            mieeg.evaluate(models, trials, profile="smoke", out=path)
    assert read_table(path)[["variant", "device"]].to_numpy().tolist() == [["2", "standin"]]


def test_a_full_device_says_what_to_lower_and_loses_no_row(there, tmp_path):
    there(run_out_of_memory, tmp_path / "results.csv")
