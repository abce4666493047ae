"""What the code says is what runs: every edit takes effect, and the rest stays fast."""

import copy
import pickle
import random

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional
from torch.utils.checkpoint import checkpoint

import mieeg
from mieeg import accelerate, explain
from mieeg.models import MODELS, IFNet, MFANet, get_recipe, set_fused
from mieeg_fast import NoFastFormError, activations, pooling, switch

pytestmark = pytest.mark.usefixtures("any_size")
NETWORKS = [name for name in MODELS if get_recipe(name).network is not None] + ["stgf:dense"]
SMALL = {
    "atcnet": {"n_times": 336},
    "conformer": {"blocks": 1},
    "cscnn": {"n_times": 16, "n_dipoles": 2},
    "deepconvnet": {"n_times": 441},
    "fbmsnet": {"n_chans": 20, "n_bands": 4, "sfreq": 250},
    "tsfcnet": {"n_bands": 3, "width": 4},
}


def build(name):
    torch.manual_seed(0)
    recipe = get_recipe(name)
    arguments = {"n_chans": 4, "n_outputs": 2, "n_times": 128, "sfreq": 64} | SMALL.get(name, {})
    network = recipe.network(**arguments, **recipe.network_args).double()
    with torch.no_grad():  # away from the start, where some layers do nothing
        for parameter in network.parameters():
            parameter.add_(0.1 * torch.randn_like(parameter))
    return network, [torch.randn(3, *shape).double() for shape in network.input_shapes]


def in_place(network, inputs, fused):
    """The output, every gradient and the running statistics of one step, which is then undone."""
    set_fused(network, fused)
    buffers, parameters = list(network.buffers()), list(network.parameters())
    before = [each.clone() for each in buffers]
    torch.default_generator.manual_seed(1)
    out = network(*inputs)
    weights = torch.arange(out.numel()).view(out.shape).cos().to(out.dtype)
    gradients = torch.autograd.grad(out, parameters, weights, materialize_grads=True)
    found = [torch.cat([t.flatten() for t in each]) for each in ([out], gradients, [out, *buffers])]
    for buffer, old in zip(buffers, before, strict=True):
        buffer.copy_(old)
    return [each.detach() for each in found]


def step(network, inputs, fused=True):
    return in_place(copy.deepcopy(network), inputs, fused)


def assert_as_plain(network, inputs, fused=True):
    found, expected = step(network, inputs, fused), step(network, inputs, False)
    for ours, theirs in zip(found, expected, strict=True):
        torch.testing.assert_close(ours, theirs, rtol=1e-6, atol=1e-8)
    return found[0]


def bend(output):
    return (
        [bend(each) for each in output] if isinstance(output, list) else output + 0.3 * output.sin()
    )


def bent(layer):
    """A layer of another class, with the same weights and attributes."""
    other = copy.copy(layer)
    forward = type(layer).forward
    other.__class__ = type("Bent", (type(layer),), {"forward": lambda *a: bend(forward(*a))})
    return other


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n in ("atcnet", "tcformer"))) for n in NETWORKS],
)
def test_every_layer_can_be_hooked_and_replaced(name):
    network, inputs = build(name)
    unedited = assert_as_plain(network, inputs)
    for path, layer in list(network.named_modules())[1:]:
        with layer.register_forward_hook(lambda _, given, output: bend(output)):
            hooked, plain = in_place(network, inputs, True), in_place(network, inputs, False)
        network.set_submodule(path, bent(layer))
        for found in hooked, in_place(network, inputs, True):
            torch.testing.assert_close(found, plain, rtol=1e-6, atol=1e-8, msg=path)
        network.set_submodule(path, layer)
        assert not torch.equal(hooked[0], unedited), f"{path} is never called"


@pytest.mark.parametrize("name", NETWORKS)
def test_a_subclass_with_its_own_forward_runs_it(name):
    network, inputs = build(name)

    class Edited(type(network)):
        def forward(self, *inputs):
            return super().forward(*inputs[:-1], inputs[-1].flip(-1))

    edited = copy.deepcopy(network)
    edited.__class__ = Edited
    flipped = [*inputs[:-1], inputs[-1].flip(-1)]
    torch.testing.assert_close(assert_as_plain(edited, inputs), step(network, flipped, False)[0])


@pytest.mark.parametrize(
    ("path", "setting", "value"),
    [
        ("activation", "approximate", "tanh"),
        ("pool", "padding", (1,)),
        ("bands.0.temporal", "padding_mode", "reflect"),
        ("bands.0.spatial", "bias", nn.Parameter(torch.ones(64).double())),
        ("bands.0.spatial_norm", "eps", 0.5),
        ("bands.0.spatial_norm", "momentum", None),
        ("bands.0.spatial_norm", "training", False),
        ("bands.0.temporal_norm", "track_running_stats", False),
        ("bands.1.temporal_norm", "weight", None),
    ],
)
def test_a_changed_setting_takes_effect(path, setting, value):
    network, inputs = build("ifnet")
    before = step(network, inputs)
    setattr(network.get_submodule(path), setting, value)
    assert_as_plain(network, inputs)
    assert not all(
        torch.equal(a, b) for a, b in zip(before[::2], step(network, inputs)[::2], strict=True)
    )


class Reverse(torch.autograd.Function):
    @staticmethod
    def forward(ctx, x):
        return x.view_as(x)

    @staticmethod
    def backward(ctx, grad):
        return -grad


class Own(nn.Module):
    """A reader's network, with a line of theirs between the batch norm and the activation."""

    def __init__(self, line):
        super().__init__()
        self.line = line
        self.spatial, self.norm = nn.Conv1d(3, 4, 1), nn.BatchNorm1d(4)
        self.temporal = nn.Conv1d(4, 4, 5, padding="same", groups=4)

    def forward(self, x):
        x = x.clone()
        maps = self.line(self, x, self.norm(self.spatial(x)))
        return functional.avg_pool1d(functional.elu(self.temporal(maps)), 8)


def without_gradient(self, x, maps):
    with torch.no_grad():
        scale = maps.abs().mean()
    return maps / scale


def with_mixed_precision(self, x, maps):
    with torch.autocast("cpu"):
        return maps * 2


def changing_a_view(self, x, maps):
    later = maps.flatten(1)
    maps[:, 0] = 0
    return later.view(maps.shape)


LINES = {
    "nothing": lambda self, x, maps: maps,
    "in place": lambda self, x, maps: functional.relu(maps, inplace=True),
    "a view": changing_a_view,
    "used twice": lambda self, x, maps: maps + self.temporal(maps),
    "a shared norm": lambda self, x, maps: maps + self.norm(self.spatial(2 * x)),
    "an unused norm": lambda self, x, maps: self.spatial(x),
    "running statistics": lambda self, x, maps: maps * self.norm.running_var.clone()[:, None],
    "weights changed later": lambda self, x, maps: (self.temporal.weight.data.mul_(2), maps)[1],
    "a custom function": lambda self, x, maps: Reverse.apply(maps),
    "a gradient hook": lambda self, x, maps: (maps.register_hook(torch.neg), maps)[1],
    "no_grad": without_gradient,
    "autocast": with_mixed_precision,
    "checkpoint": lambda self, x, maps: checkpoint(self.temporal, maps, use_reentrant=False),
    "numpy": lambda self, x, maps: maps * float(maps.detach().numpy().std()),
    "printing": lambda self, x, maps: maps * len(repr(maps.detach())),
    "max pooling": lambda self, x, maps: functional.max_pool1d((-1 * maps).relu() + maps, 3, 1, 1),
}


@pytest.mark.parametrize("line", LINES)
def test_whatever_a_forward_does_with_a_tensor(line):
    torch.manual_seed(0)
    assert_as_plain(Own(LINES[line]).double(), [torch.randn(3, 3, 40).double()], fused=True)


def test_an_input_that_is_overwritten_later_is_read_in_time():
    network, x = Own(lambda self, x, maps: (x.zero_(), maps)[1]).eval(), torch.randn(3, 3, 40)
    with torch.no_grad():
        expected = network(x)
        set_fused(network, True)
        torch.testing.assert_close(network(x), expected)


@pytest.mark.parametrize("keeps", ["attribute", "dictionary"])
def test_a_kept_tensor_has_its_gradient_or_raises(keeps):
    kept, x = {}, torch.randn(3, 3, 40)

    def keep(self, x, maps):
        kept["maps"] = maps
        if keeps == "attribute":
            self.kept = maps
        return maps

    network = Own(keep)
    (expected,) = torch.autograd.grad(network(x).sum(), kept["maps"])
    out = accelerate(network)(x)
    assert kept["maps"].std().item() == pytest.approx(1, abs=0.01)
    try:
        (found,) = torch.autograd.grad(out.sum(), getattr(network, "kept", kept["maps"]))
    except RuntimeError:
        return
    torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("name", ["ifnet", "mfanet", "stgf", "tsfcnet", "cscnn"])
def test_a_second_derivative_raises(name):
    network, inputs = build(name)
    weights = list(network.parameters())
    with pytest.raises(NoFastFormError):
        loss = accelerate(network)(*inputs).square().sum()
        first = torch.autograd.grad(loss, weights, create_graph=True, materialize_grads=True)
        torch.autograd.grad(sum(each.square().sum() for each in first), weights, allow_unused=True)


def test_accelerating_leaves_the_network_plain_and_shares_its_weights():
    network, (x,) = build("ifnet")
    fast = accelerate(network, x)
    assert type(network) is IFNet and uses_torchs_convolution(network, x)
    assert not uses_torchs_convolution(fast, x)
    fast(x).sum().backward()
    assert network.final_layer.weight.grad is not None


def test_an_untested_torch_keeps_the_plain_network(monkeypatch):
    monkeypatch.setattr(switch, "TESTED_TORCH", ())
    network = IFNet(3, 2, 250)
    with pytest.warns(UserWarning, match="not tested with torch"):
        assert accelerate(network) is network


def uses_torchs_convolution(network, *inputs):
    with torch.profiler.profile() as profile:
        network(*inputs)
    return any(event.name == "aten::convolution" for event in profile.events())


def test_hooks_get_ordinary_tensors_and_backward_hooks_take_effect():
    (network, inputs), seen = build("ifnet"), []
    layer = network.bands[0].temporal
    layer.register_forward_hook(lambda _, given, output: seen.extend([given[0], output]))
    layer.register_full_backward_hook(lambda _, grads, __: (2 * grads[0],))
    assert_as_plain(network, inputs)
    assert {type(each) for each in seen} == {torch.Tensor}


def test_a_network_survives_pickling_and_an_error():
    network, inputs = build("eegnet")
    set_fused(network, True)
    with (
        network.filters.spatial.register_forward_hook(lambda *_: 1 / 0),
        pytest.raises(ZeroDivisionError),
    ):
        network(*inputs)
    assert_as_plain(pickle.loads(pickle.dumps(network)), inputs)


def test_two_passes_share_only_what_is_not_random():
    network, x, calls = MFANet(4, 2, 128, 64), torch.randn(3, 9, 4, 128), []
    for name in ("filters", "separable"):
        first = next(getattr(network, name).children())
        first.register_forward_hook(lambda *_, name=name: calls.append(name))
    torch.manual_seed(0)
    shared = network.twice(x)
    assert calls == ["filters", "separable", "separable"]
    torch.manual_seed(0)
    torch.testing.assert_close(shared, (network(x), network(x)))
    network.attention.norm = nn.Dropout()
    calls.clear()
    network.twice(x)
    assert calls == 2 * ["filters", "separable"]


@pytest.mark.parametrize("name", NETWORKS)
def test_accelerated_no_convolution_runs_as_torchs_own(name):
    small = {"n_dipoles": 13} if name == "cscnn" else {}
    network = get_recipe(name).network(**get_recipe(name).network_args, **small)
    inputs = [torch.randn(2, *shape) for shape in network.input_shapes]
    assert not uses_torchs_convolution(accelerate(network), *inputs)


def test_a_reader_can_ask_what_runs_fast():
    network = IFNet(3, 2, 250)
    parts = explain.fast_parts(network).set_index("layer")
    assert list(parts.index[~parts["fast"]]) == ["dropout", "flatten", "final_layer"]
    network.activation = nn.Tanh()
    parts = explain.fast_parts(network).set_index("layer")
    assert parts.loc["activation", "why_not"] == "it has no fast form"
    assert parts.loc["dropout", "why_not"] == "it has no fast form"
    assert parts.loc["pool", "why_not"] == "it follows a plain layer"
    assert parts.loc["bands.0.temporal", "fast"]
    assert explain.fast_parts(Own(LINES["nothing"]), torch.randn(3, 3, 40))["fast"].all()
    assert not explain.fast_parts(IFNet(3, 2, 250, fused=False))["fast"].any()


def test_a_fit_notices_a_wrong_fast_form_and_trains_as_the_plain_one(small, monkeypatch):
    right = pooling.activate_and_pool
    monkeypatch.setattr(
        pooling, "activate_and_pool", lambda t, _, *a: right(t, activations.ELU, *a)
    )
    with pytest.warns(UserWarning, match="IFNet does not match its plain layers"):
        decoder = mieeg.Decoder("ifnet", profile="smoke").fit(small)
    plain = mieeg.Decoder("ifnet", profile="smoke", fused=False).fit(small)
    np.testing.assert_array_equal(decoder.predict_proba(small), plain.predict_proba(small))


@pytest.mark.filterwarnings("error")
def test_a_gradient_that_is_not_a_number_is_not_blamed_on_the_fast_form():
    class Rooted(nn.Module):
        def __init__(self):
            super().__init__()
            self.zero, self.rest = nn.Parameter(torch.zeros(1)), IFNet(3, 2, 250)

        def forward(self, x):
            return self.rest(x) + self.zero.square().sqrt()

    network = Rooted()
    assert accelerate(network, torch.randn(4, 2, 3, 250)) is not network


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NETWORKS)
def test_the_check_passes_and_leaves_no_trace(name):
    network, inputs = build(name)
    network.float().register_forward_hook(lambda *_: (random.random(), None)[1])

    def state():
        tensors = [torch.get_rng_state(), *network.state_dict().values()]
        return [each.tolist() for each in tensors], random.getstate(), network.training

    before = state()
    inputs = [x.float() for x in inputs]
    assert accelerate(network, *inputs) is not network and state() == before
    assert all(parameter.grad is None for parameter in network.parameters())
