"""The step that a GPU would replay, on the stand-in for one."""

import warnings
from unittest import mock

import pandas as pd
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from benchmarks import gpu, gpu_parts
from mieeg import Decoder
from mieeg.data.simulated import simulate
from mieeg.models import IFNet, get_recipe
from mieeg.training import Trainer, capture
from tests.training.test_stand_in_device import plugged_in


class Tape(TorchDispatchMode):
    """What a CUDA graph is: a step's operations, repeated on the same tensors without Python."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        name = operation.overloadpacket.__name__
        reads = any(each.device.type != "cpu" for each in tensors_in(args))
        result = operation(*args, **(kwargs or {}))
        leaves_device = any(each.device.type == "cpu" for each in tensors_in(result))
        if reads and (leaves_device or name in ("_local_scalar_dense", "nonzero", "equal")):
            raise RuntimeError(f"{name} waits for the device, which a graph cannot")
        if reads or any(each.device.type != "cpu" for each in tensors_in(result)):
            self.calls.append((operation, args, kwargs or {}, result))
        return result

    @torch.no_grad()
    def replay(self, scores):
        made = {}
        for operation, args, kwargs, result in self.calls:
            given = tree_map_only(torch.Tensor, lambda t: made.get(id(t), t), (args, kwargs))
            again = operation(*given[0], **given[1])
            made.update(zip(map(id, tensors_in(result)), tensors_in(again), strict=True))
        return made[id(scores)].clone()


def tensors_in(value):
    return [leaf for leaf in tree_leaves(value) if isinstance(leaf, torch.Tensor)]


def record_on_tape(step, device):
    with Tape() as tape:
        scores = step()
    return lambda: tape.replay(scores)


def fit(name, **settings):
    """Return the kernels' weights after each of two epochs. The second is all replays."""
    short = {"epochs": 2, "batch_size": 4, "max_batches": 4, "lr": 1e-4}
    trials, weights = simulate(1, trials_per_run=4)[:16].pick(range(6, 12)), []
    run = Trainer.run

    def watched(self, seed, progress, after_epoch=None):
        # A shift before a batch norm has no gradient, so Adam moves it by rounding alone.
        kernels = [each for each in self.network.parameters() if each.ndim > 1]

        def note():
            weights.append(torch.cat([each.detach().cpu().flatten() for each in kernels]))

        return run(self, seed, progress, note)

    with mock.patch.object(Trainer, "run", watched):
        Decoder(name, profile="smoke", overrides=short, **settings).fit(trials)
    return weights


def replay_a_fit(name):
    with plugged_in(), warnings.catch_warnings():
        warnings.filterwarnings("error", ".*CUDA graph")
        halfway, plain = fit(name)
        with mock.patch.object(capture, "record", wraps=record_on_tape) as recorder:
            _, replayed = fit(name, cuda_graph=True)
    assert recorder.call_count == 1
    assert (replayed - plain).norm() < 0.01 * (plain - halfway).norm()


@pytest.mark.parametrize("name", gpu_parts.FIVE)
def test_a_replayed_fit_gives_the_plain_ones_weights(name, there):
    there(replay_a_fit, name)


class Counting(IFNet):
    """Its step depends on a number in Python, which a replay does not advance."""

    calls = 0

    def forward(self, x):
        self.calls += 1
        return super().forward(x) * (1 + self.calls % 3)


class Peeking(IFNet):
    def forward(self, x):
        return super().forward(x / x.abs().max().item())


def fall_back(network, reason):
    with plugged_in(), mock.patch.object(capture, "record", record_on_tape):
        with pytest.warns(UserWarning, match=f"cannot use a CUDA graph: .*{reason}"):
            weights = fit(get_recipe("ifnet").replace(network=network), cuda_graph=True)
        assert weights[-1].isfinite().all()


@pytest.mark.parametrize(("network", "reason"), [(Counting, "differs"), (Peeking, "waits")])
def test_a_step_that_cannot_be_replayed_falls_back_with_a_warning(network, reason, there):
    there(fall_back, network, reason)


def count_operations(name):
    counts = {}
    with plugged_in() as device:
        setup = gpu_parts.Setup(torch.device("standin", 0), smoke=True)
        for mode in ("plain", "default"):
            trainer, rows = gpu_parts._trainer(name, mode, setup), torch.arange(2).to(setup.device)
            trainer.learn(rows, 1e-3)
            before = device.operations
            trainer.learn(rows, 1e-3)
            counts[mode] = device.operations - before
    assert 50 < counts["default"] <= counts["plain"]


@pytest.mark.parametrize("name", gpu_parts.FIVE)
def test_a_default_step_launches_no_more_than_plain_torch(name, there):
    there(count_operations, name)


def check_the_device(out, is_broken):
    right = IFNet.forward

    def forward(self, x):
        return right(self, x if x.is_cpu or not is_broken else x.flip(-1))

    arguments = ["recipes", "steps", "--profile", "smoke", "--models", "ifnet", "eegnet"]
    with plugged_in(), mock.patch.object(IFNet, "forward", forward):
        return gpu.main([*arguments, "--out", str(out)])


@pytest.mark.parametrize("is_broken", [False, True])
def test_the_gpu_check_fails_for_a_network_that_is_wrong_there(is_broken, there, tmp_path):
    assert there(check_the_device, tmp_path / "gpu.csv", is_broken) == is_broken
    rows = pd.read_csv(tmp_path / "gpu.csv").set_index(["part", "model", "mode"])["status"]
    failed = [("recipes", "ifnet", "default")] * is_broken
    assert list(rows.index[rows == "failed"]) == failed
    assert rows["recipes", "eegnet", "default"] == rows["steps", "ifnet", "rewrites"] == "ok"


def test_the_gpu_check_says_what_it_had_no_time_for(capsys):
    assert gpu.main(["recipes", "--device", "cpu", "--models", "ifnet", "--seconds", "0"]) == 1
    said = capsys.readouterr().out
    assert "out of time" in said and "Nothing was stored" in said
