"""Fused layers compute the same function as the plain ones, from the same state."""

import copy
import os
import subprocess
import sys

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn

from benchmarks.steps import AVX2_ALONE
from mieeg import accelerate
from mieeg.models import CSCNN, MODELS, STGF, IFNet, MFANet, TSFCNet, get_recipe, set_fused
from mieeg.models.blocks import Stages, TimeConv, temporal_spatial
from mieeg.models.ifnet import OPERATORS
from mieeg_fast import session, simd

pytestmark = pytest.mark.usefixtures("any_size")
NETWORKS = [name for name in MODELS if get_recipe(name).network is not None]
SIGNAL = {
    "n_chans": st.integers(1, 9),
    "n_outputs": st.integers(2, 4),
    "n_times": st.integers(70, 300),
    "sfreq": st.sampled_from([64, 100, 128]),
}


def assert_same(fused, shapes, batch=3, input_gradient=False, dtype=torch.float64, tolerance=1e-8):
    torch.manual_seed(0)
    fused = fused.to(dtype)
    set_fused(fused, True)
    with torch.no_grad():  # away from the start, where zero shifts would hide the edge terms
        for parameter in fused.parameters():
            parameter.add_(0.2 * torch.randn_like(parameter))
    plain = copy.deepcopy(fused)
    set_fused(plain, False)
    for training in (True, True, False):
        inputs = [torch.randn(batch, *shape, dtype=dtype) + 0.5 for shape in shapes]
        results = []
        for network in (fused, plain):
            torch.manual_seed(1)
            network.train(training).zero_grad()
            own = [x.clone().requires_grad_(input_gradient) for x in inputs]
            out = network(*own)
            (out * torch.arange(out.numel()).view(out.shape).cos()).sum().backward()
            leaves = [*network.parameters(), *(own if input_gradient else [])]
            gradients = torch.cat([leaf.grad.flatten() for leaf in leaves])
            results.append([out.detach(), gradients, *network.state_dict().values()])
        assert list(fused.state_dict()) == list(plain.state_dict())
        for ours, theirs in zip(*results, strict=True):
            scale = max(float(theirs.abs().max()), 1e-3) if theirs.numel() else 1
            torch.testing.assert_close(ours, theirs, rtol=0, atol=tolerance * scale)


def assert_same_network(network, **options):
    assert_same(network, network.input_shapes, **options)


@given(
    st.builds(
        IFNet,
        **SIGNAL,
        n_bands=st.integers(1, 3),
        width=st.integers(1, 9),
        interaction=st.sampled_from(OPERATORS),
        version=st.integers(1, 2),
    ),
    st.integers(1, 4),
)
def test_ifnet(network, batch):
    assert_same_network(network, batch=batch)


@given(
    st.builds(
        MFANet,
        **SIGNAL,
        n_bands=st.integers(1, 3),
        depth=st.integers(1, 3),
        band_attention=st.booleans(),
        local_attention=st.booleans(),
        kernel=st.sampled_from([0.1, 0.5, 3.0]),
    ),
    st.booleans(),
)
def test_mfanet(network, input_gradient):
    assert_same_network(network, input_gradient=input_gradient)


@given(
    st.builds(
        STGF,
        **SIGNAL,
        width=st.integers(1, 9),
        dense=st.booleans(),
        channel_graph=st.booleans(),
        slice_graph=st.booleans(),
    )
)
def test_stgf(network):
    assert_same_network(network)


@given(
    st.builds(
        TSFCNet,
        **SIGNAL,
        n_bands=st.integers(1, 5),
        width=st.integers(1, 6),
        residual=st.booleans(),
        kernels=st.sampled_from([(0.012, 0.02), (0.06, 0.25, 0.5)]),
    ),
    st.booleans(),
)
def test_tsfcnet(network, input_gradient):
    assert_same_network(network, input_gradient=input_gradient)


@settings(max_examples=4)
@given(st.builds(CSCNN, n_times=st.integers(32, 80), n_dipoles=st.integers(2, 20)))
def test_cscnn(network):
    assert_same_network(network)


@settings(max_examples=40)
@given(st.integers(1, 5), st.integers(1, 6), st.integers(1, 70), st.integers(2, 270))
def test_blocks_with_kernels_of_any_length(inputs, maps, length, n_times):
    assert_same(
        TimeConv(inputs, maps, length, bias=True), [(inputs, 2, n_times)], input_gradient=True
    )
    assert_same(
        TimeConv(maps, maps, length, groups=maps), [(maps, 2, n_times)], input_gradient=True
    )
    assert_same(
        temporal_spatial(inputs, maps, 2, length, 2), [(1, inputs, n_times)], input_gradient=True
    )


@pytest.mark.parametrize("name", NETWORKS)
def test_every_network_at_full_length(name):
    recipe = get_recipe(name)
    small = {"n_dipoles": 4} if name == "cscnn" else {}
    assert_same_network(recipe.network(n_chans=3, **recipe.network_args, **small), batch=2)


@pytest.mark.parametrize("name", ["eegnex", "fbmsnet"])
def test_filters_over_several_maps_commute_with_many_channels(name):
    network = get_recipe(name).network(n_chans=20, n_times=250)
    assert_same_network(network, batch=2, input_gradient=True)


def test_a_small_batch_runs_as_the_plain_layers_do_and_a_large_one_still_fast():
    plain = get_recipe("eegnet").network(n_chans=3).eval()
    fast = accelerate(plain)
    with session.settings(any_size=False):
        for batch, is_plain in (1, True), (1, True), (32, False):
            x = torch.randn(batch, 3, 1000)
            with torch.profiler.profile() as profile:
                out = fast(x)
            assert any(event.name == "aten::convolution" for event in profile.events()) == is_plain
            torch.testing.assert_close(out, plain(x))


def test_a_size_with_nothing_to_gain_is_watched_once_though_each_prediction_accelerates_anew():
    watched = []

    class Small(torch.nn.Conv1d):
        def forward(self, x):
            watched.append(torch.overrides.has_torch_function((x,)))
            return super().forward(x)

    plain = Small(2, 2, 3)
    with session.settings(any_size=False):
        for n_times in 100, 100, 200:
            accelerate(plain)(torch.randn(1, 2, n_times))
    assert watched == [True, False, True]


@pytest.mark.parametrize("name", ["ifnet", "stgf"])
def test_one_trial_is_predicted_without_torchs_slow_depthwise_filter(name):
    plain = get_recipe(name).network().eval()
    fast, x = accelerate(plain), torch.randn(1, *plain.input_shapes[0])
    with session.settings(any_size=False):
        fast(x)  # with gradients this size is too small to gain, which must not be remembered
        for _ in range(2):
            with torch.no_grad(), torch.profiler.profile(record_shapes=True) as profile:
                out = fast(x)
            weights = [e.input_shapes[1] for e in profile.events() if e.name == "aten::convolution"]
            assert weights and all(shape[-1] == 1 for shape in weights)
            torch.testing.assert_close(out, plain(x))


@pytest.mark.parametrize("name", ["mfanet", "tsfcnet:2b"])
def test_a_training_batch_of_three_channels_leaves_no_convolution_to_torch(name):
    recipe = get_recipe(name)
    network = accelerate(recipe.network(n_chans=3, **recipe.network_args))
    with session.settings(any_size=False), torch.profiler.profile() as profile:
        network(torch.randn(16, 9, 3, 1000))
    assert not any(event.name == "aten::convolution" for event in profile.events())


@pytest.mark.parametrize("name", ["ifnet", "mfanet", "fbcnet"])
def test_each_activation_in_float32(name):
    assert_same_network(get_recipe(name).network(n_chans=3), dtype=torch.float32, tolerance=2e-4)


@pytest.mark.parametrize("name", ["ifnet", "stgf", "tsfcnet"])
def test_two_threads_and_gradients_of_the_input(name):
    torch.set_num_threads(2)
    try:
        for input_gradient in (False, True):
            assert_same_network(
                get_recipe(name).network(3, 2, 250), batch=5, input_gradient=input_gradient
            )
    finally:
        torch.set_num_threads(1)


@pytest.mark.parametrize("name", ["mfanet", "stgf:dense", "deepconvnet", "eegnex", "tsfcnet"])
def test_the_rewrites_that_a_gpu_uses(name, monkeypatch):
    """Made to believe that it is not on a CPU, a network takes the path that a GPU would."""
    monkeypatch.setattr(torch.Tensor, "is_cpu", False, raising=False)
    recipe = get_recipe(name)
    assert_same_network(recipe.network(5, 2, 500, **recipe.network_args))


@settings(max_examples=60)
@given(
    st.tuples(st.sampled_from([1, 5, 14]), st.sampled_from([2, 13, 24])),
    st.tuples(st.integers(1, 3), st.integers(1, 33)),
    st.tuples(st.integers(3, 9), st.integers(33, 170)),
    st.integers(1, 3),
    st.booleans(),
    st.booleans(),
)
def test_convolutions_of_many_maps_along_either_axis(maps, kernel, size, step, padded, turned):
    padding = (0, kernel[1] // 2 * padded)
    if turned:
        kernel, size, padding, step = (kernel[1], 1), size[::-1], padding[::-1], 1
    convolution = nn.Conv2d(*maps, kernel, (1, step), padding)
    block = Stages(convolution=convolution, norm=nn.BatchNorm2d(maps[1]), activation=nn.ELU())
    assert_same(block, [(maps[0], *size)], input_gradient=True)


@settings(max_examples=40)
@given(st.integers(1, 20), st.integers(1, 9), st.integers(20, 150), st.booleans(), st.booleans())
def test_maxima_along_either_axis(length, hop, size, over_time, adaptive):
    def along(value, other):
        return (other, value) if over_time else (value, other)

    pool = nn.MaxPool2d(along(length, 1), along(hop, 1), along(length // 2, 0))
    pool = nn.AdaptiveMaxPool2d(along(length, None)) if adaptive else pool
    norm = nn.BatchNorm2d(5)
    nn.init.normal_(norm.weight)  # a negative scale turns minima into maxima
    block = Stages(convolution=nn.Conv2d(2, 5, 1), norm=norm, activation=nn.ReLU(), pool=pool)
    assert_same(block, [(2, *along(size, 7))], input_gradient=True)


@pytest.mark.slow
@pytest.mark.skipif(simd.LANES == 8, reason="this processor's vectors are already those of AVX2")
def test_all_of_this_with_avx2_alone(tmp_path):
    variables = os.environ | AVX2_ALONE | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:]
