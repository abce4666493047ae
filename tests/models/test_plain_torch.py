"""A network is an ordinary module: what torch can do with one, it does right with ours."""

import copy

import pytest
import torch
from torch import nn
from torch.func import functional_call, vmap

from mieeg.models import set_fused
from tests.fast.test_edits import NETWORKS, build

pytestmark = pytest.mark.parametrize("name", NETWORKS)


def test_nothing_stands_between_the_reader_and_forward(name):
    network, inputs = build(name)
    assert type(network).__call__ is nn.Module.__call__
    assert type(network).__getattr__ is nn.Module.__getattr__
    assert "forward" not in vars(network) and not hasattr(type(network).forward, "__wrapped__")
    assert type(network(*inputs)) is torch.Tensor


def test_a_second_derivative_is_the_slope_of_the_first(name):
    network, inputs = build(name)
    weights = list(network.eval().parameters())
    direction = [torch.randn_like(each) for each in weights]

    def gradient(step):
        moved = [each + step * along for each, along in zip(weights, direction, strict=True)]
        named = dict(zip(dict(network.named_parameters()), moved, strict=True))
        loss = functional_call(network, named, tuple(inputs)).square().sum()
        return torch.autograd.grad(loss, weights, create_graph=True, materialize_grads=True)

    def flat(tensors):
        return torch.cat([each.flatten() for each in tensors])

    with nn.attention.sdpa_kernel(nn.attention.SDPBackend.MATH):
        product = torch.autograd.grad(
            flat(gradient(0)) @ flat(direction), weights, materialize_grads=True
        )
        slope = (flat(gradient(1e-8)) - flat(gradient(-1e-8))) / 2e-8
    assert (flat(product) - slope).norm() < 1e-3 * slope.norm()


def test_an_activation_kept_in_a_dictionary_has_its_gradient(name):
    network, inputs = build(name)
    kept = {}
    first = next(m for m in network.modules() if isinstance(m, nn.BatchNorm1d | nn.BatchNorm2d))
    first.register_forward_hook(lambda _, given, output: kept.update(maps=output))
    slope, by_shift = torch.autograd.grad(network(*inputs).sum(), [kept["maps"], first.bias])
    assert slope.any()
    torch.testing.assert_close(slope.transpose(0, 1).flatten(1).sum(dim=1), by_shift)


def test_vmap_gives_each_trial_its_own_answer(name):
    network, inputs = build(name)
    found = vmap(network.eval())(*(x[:, None] for x in inputs))
    torch.testing.assert_close(found[:, 0], network(*inputs))


@pytest.mark.parametrize("fused", [None, True])
def test_a_replica_runs_its_own_layers(name, fused):
    network, inputs = build(name)
    if fused:
        set_fused(network, fused)
    replica = network.eval()._replicate_for_data_parallel()  # as DataParallel makes them
    replica.final_layer = copy.deepcopy(network.final_layer)
    replica.final_layer.register_forward_hook(lambda _, given, output: -output)
    torch.testing.assert_close(replica(*inputs), -network(*inputs))
