"""The ``stem`` and ``head`` into which 0.1.0 divided each network, for its programs and weights.

Both are views of the network's own layers. A program that rebuilds one of them, or hooks it, gets
the old arrangement for good, so that its change takes effect.
"""

import functools
from collections.abc import Iterator
from typing import Any

from torch import Tensor, nn

from mieeg import fast
from mieeg.models.blocks import Stages

#: A layer's name, or the parts of a block by their old names.
Layout = str | dict[str, "Layout"]


def _same(names: str) -> dict[str, Layout]:
    return {name: name for name in names.split()}


_STEMS_AND_HEADS: dict[str, tuple[Layout, Layout]] = {
    "IFNet": (_same("bands interaction activation pool"), _same("dropout flatten")),
    "MFANet": (_same("attention filters"), _same("dropout map_attention separable flatten")),
    "STGF": (
        _same("slices channel_graph spatial spatial_norm temporal temporal_norm activation")
        | _same("slice_graph pool"),
        _same("dropout flatten"),
    ),
    "TSFCNet": ({"mixed": "mixed", "domains": _same("branches")}, _same("dropout embedding")),
    "CSCNN": ("spaces", _same("fusion flatten dense")),
    "ATCNet": (_same("image filters"), _same("first_dropout second second_dropout windows")),
    "Conformer": (
        _same("image filters activation pool"),
        _same("dropout tokens embedding encoder flatten wide narrow"),
    ),
    "DeepConvNet": (_same("image filters pool activation"), _same("second third fourth flatten")),
    "EEGNet": (_same("image filters"), _same("dropout separable flatten")),
    "EEGNeX": (
        _same("image first second spatial norm activation pool"),
        _same("first_dropout third fourth")
        | {"pool": "second_pool"}
        | _same("second_dropout flatten"),
    ),
    "FBCNet": (_same("spatial norm activation pool"), _same("flatten")),
    "FBMSNet": (_same("mixed variance"), _same("flatten")),
    "SCCNet": (
        _same("image spatial spatial_norm temporal temporal_norm square"),
        _same("dropout pool log flatten"),
    ),
    "TCFormer": (_same("image scales"), _same("refine both causal last")),
}


class Fusable(nn.Module):
    """A module whose ``fused`` attribute does what :func:`mieeg.models.set_fused` does."""

    fused = property(fast.choice, fast.set_fused)


class StemAndHead(Fusable):
    """Gives a network ``stem``, ``head`` and ``features``, and loads weights that name them."""

    def __init__(self) -> None:
        super().__init__()
        self.register_load_state_dict_pre_hook(_rename_weights)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if _is_released(cls):
            cls.stem, cls.head = _Part("stem"), _Part("head")  # type: ignore[attr-defined]
        has_features = cls.features is not StemAndHead.features
        if has_features and cls.forward.__module__.startswith("mieeg."):
            cls.forward = StemAndHead.forward  # type: ignore[method-assign]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("stem", "head"):
            _restore(self)
        super().__setattr__(name, value)

    def forward(self: Any, *inputs: Any, **named: Any) -> Tensor:
        """Return logits of shape (batch, classes)."""
        return self.final_layer(self.features(*inputs, *named.values()))

    def features(self: Any, *inputs: Tensor) -> Tensor:
        """Return ``head(stem(x))``: what the final layer of the published network sees."""
        self.check_shapes(*inputs)
        return self.head(self.stem(*inputs))


class _Part:
    """The ``stem`` or ``head`` of a network that has no real one."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, network: nn.Module | None, cls: type) -> Any:
        if network is None or _is_restored(network):
            raise AttributeError(self.name)  # so that torch looks among the layers
        return _view(network, _layout_of(cls)[self.name])


def _is_released(cls: type) -> bool:
    return cls.__module__.startswith("mieeg.models.") and cls.__name__ in _STEMS_AND_HEADS


def _layout_of(cls: type) -> dict[str, Layout]:
    """The old parts of one of the released networks or of its subclass; else nothing."""
    for base in filter(_is_released, cls.__mro__):
        return dict(zip(("stem", "head"), _STEMS_AND_HEADS[base.__name__], strict=True))
    return {}


def _paths(layout: Layout, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each layer's old dotted name, and its name now."""
    if isinstance(layout, str):
        yield prefix.rstrip("."), layout
    else:
        for name, part in layout.items():
            yield from _paths(part, f"{prefix}{name}.")


def _view(network: nn.Module, layout: Layout) -> Any:
    """The old block of this layout. Parts that are switched off are left out, as then."""
    if not isinstance(layout, str):
        return _View(network, layout)
    layer = getattr(network, layout, None)
    return None if type(layer) is nn.Identity else layer


def _is_restored(network: nn.Module) -> bool:
    return hasattr(type(network), "without_stem")


def _restore(network: Any) -> None:
    """Give the network a real stem and head in place of its own layers."""
    layout = _layout_of(type(network))
    if not layout or _is_restored(network):
        return
    layers = {name: _view(network, part) for name, part in layout.items()}
    moved = {name for _, name in _paths(layout)}
    for name, layer in list(network.named_children()):
        delattr(network, name)
        if name not in moved:
            layers[name] = layer
    was_fast = hasattr(type(network), "plain_class")
    plain: Any = getattr(type(network), "plain_class", type(network))
    network.__class__ = _with_stem(plain)
    for name, layer in layers.items():
        network.add_module(name, layer)
    if was_fast:
        fast.set_fused(network, True)


@functools.cache
def _with_stem(cls: type) -> type:
    """The class with its released ``forward`` replaced by one through the stem and the head."""
    members = {"without_stem": cls, "__reduce_ex__": _reduce, "__module__": __name__}
    if _is_released(cls):
        return type(cls.__name__, (cls,), {**members, "forward": StemAndHead.forward})
    released = next(filter(_is_released, cls.__mro__))
    return type(cls.__name__, (cls, _with_stem(released)), members)


def _blank(cls: type) -> Any:
    return object.__new__(_with_stem(cls))


def _reduce(network: Any, protocol: int) -> tuple[Any, ...]:
    return _blank, (network.without_stem,), network.__getstate__()


def _rename_weights(network: nn.Module, weights: dict[str, Any], prefix: str, *_: Any) -> None:
    """Rename a state_dict's keys, in place, to the arrangement that this network has."""
    for names in _paths(_layout_of(type(network))):
        old, new = (f"{prefix}{name}." for name in names[:: -1 if _is_restored(network) else 1])
        for key in [key for key in weights if key.startswith(old)]:
            weights[new + key.removeprefix(old)] = weights.pop(key)


class _View(Stages):
    _network: nn.Module
    _layout: dict[str, Layout]

    def __init__(self, network: nn.Module, layout: dict[str, Layout]) -> None:
        super().__init__(**{name: _view(network, part) for name, part in layout.items()})
        vars(self).update(training=network.training, _network=network, _layout=layout)

    def __setattr__(self, name: str, value: Any) -> None:
        own = vars(self).get("_layout", {}).get(name)
        if isinstance(own, str) and not _is_restored(self._network):
            setattr(self._network, own, value)
        elif name != "training":
            self._make_real()
        super().__setattr__(name, value)

    def _make_real(self) -> None:
        network = vars(self).get("_network")
        if network is None:
            return
        _restore(network)
        for parent in list(network.modules()):
            for name, child in list(parent.named_children()):
                if isinstance(child, _View) and child._layout is self._layout:
                    nn.Module.add_module(parent, name, self)


def _after_making_real(name: str) -> Any:
    def method(self: _View, *args: Any, **kwargs: Any) -> Any:
        self._make_real()
        return getattr(Stages, name)(self, *args, **kwargs)

    return method


_HOOKS = [name for name in dir(Stages) if name.startswith("register") and name.endswith("_hook")]
for _name in ("add_module", "__delattr__", *_HOOKS):
    setattr(_View, _name, _after_making_real(_name))
