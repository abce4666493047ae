"""Frozen values: the parts of a recipe, which can be compared, fingerprinted and saved."""

import dataclasses
import functools
import hashlib
import inspect
import json
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from mieeg._helpers.code import is_own, surroundings

# Loading a decoder can build these classes and no others.
_KNOWN: dict[str, type] = {}


class Registered:
    """Base of the classes that a saved decoder may name. Users' subclasses are not among them."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("mieeg.") and "._compat." not in cls.__module__:
            _KNOWN[cls.__name__] = cls


@dataclasses.dataclass(frozen=True)
class NotSaved(Registered):
    """Stands where a stored recipe had a user's own code, of which a file keeps only the name."""

    name: str

    def __call__(self, *_: Any, **__: Any) -> Any:
        raise ValueError(
            f"This recipe was read from a file, which could not hold your {self.name}. To train "
            "with it, put it back with recipe.replace(...) or overrides."
        )


def name_of(value: Any) -> str:
    """Return what a user's class, function or object is called."""
    value = value.func if isinstance(value, functools.partial) else value
    return getattr(value, "__name__", type(value).__name__)


def _is_known(cls: object) -> bool:
    return isinstance(cls, type) and _KNOWN.get(cls.__name__) is cls


def encode(
    value: Any,
    *,
    for_fingerprint: bool = False,
    left_out: Mapping[int, str | NotSaved] = {},
    by_name: bool = False,
) -> Any:
    """Turn a value into what JSON can hold.

    For a fingerprint, fields at their defaults are left out, so that a new option does not
    outdate old results, and users' own objects are described instead of refused. Objects whose
    ``id`` is in ``left_out`` are replaced by their names there. With ``by_name``, so is all else
    that JSON cannot hold.
    """
    inner = functools.partial(
        encode, for_fingerprint=for_fingerprint, left_out=left_out, by_name=by_name
    )
    if id(value) in left_out:
        substitute = left_out[id(value)]
        return {"own": substitute} if isinstance(substitute, str) else inner(substitute)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and for_fingerprint:
        return int(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [inner(item) for item in value]
    if isinstance(value, mne.Forward):  # large, and only fitting needs it
        return (
            inner(value["sol"]["data"]) if for_fingerprint else "a forward model that was not saved"
        )
    if isinstance(value, Mapping):
        return {"mapping": {str(key): inner(item) for key, item in value.items()}}
    if _is_known(value):
        return {"class": value.__name__}
    if _is_known(type(value)) and dataclasses.is_dataclass(value):
        fields = {}
        for field in dataclasses.fields(value):
            item = getattr(value, field.name)
            if not (for_fingerprint and _is_default(field, item)):
                fields[field.name] = inner(item)
        return {"value": type(value).__name__, "fields": fields}
    if for_fingerprint:
        return inner(_describe(value))
    if by_name:
        return inner(NotSaved(name_of(value)))
    raise ValueError(
        f"This decoder cannot be saved: {name_of(value)} is not part of mieeg, and a file that "
        "holds no code could not rebuild it. A network of your own can be saved, and whatever "
        "only training needs, but not a classifier or a preprocessing step."
    )


def can_encode(value: Any) -> bool:
    """Whether a saved decoder can hold this value."""
    try:
        encode(value)
    except ValueError:
        return False
    return True


def decode(data: Any, supplied: Mapping[str, Any] = {}) -> Any:
    """Undo :func:`encode`, given what it left out by name. Lists come back as tuples."""
    inner = functools.partial(decode, supplied=supplied)
    if isinstance(data, list):
        return tuple(inner(item) for item in data)
    if not isinstance(data, dict):
        return data
    if "own" in data:
        return supplied[data["own"]]
    if "mapping" in data:
        return {key: inner(item) for key, item in data["mapping"].items()}
    if "class" in data:
        return _KNOWN[data["class"]]
    return _KNOWN[data["value"]](**{key: inner(item) for key, item in data["fields"].items()})


def fingerprint(*values: Any) -> str:
    """Return 16 hexadecimal digits that change whenever one of the values does."""
    text = json.dumps(encode(values, for_fingerprint=True), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _is_default(field: dataclasses.Field, value: Any) -> bool:
    factory = field.default_factory
    default = field.default if factory is dataclasses.MISSING else factory()
    return default is not dataclasses.MISSING and fingerprint(default) == fingerprint(value)


def _describe(value: Any) -> Any:
    """What identifies an array, or a user's function, class or estimator."""
    if hasattr(value, "materialize"):  # a lazy layer's weights
        return "not yet made"
    if hasattr(value, "detach") and not isinstance(value, type):
        value = value.detach().cpu().numpy()
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "OUT":
            return value.tolist()
        return [value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()]
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if inspect.iscode(value):
        return [value.co_code.hex(), value.co_consts, value.co_names]
    if inspect.isfunction(value):
        own = [value.__qualname__, value.__code__, value.__defaults__, _captured(value)]
        return own + surroundings(value)
    if isinstance(value, type):
        # Bytecode, since a class written in a notebook has no source file.
        methods = [each for _, each in sorted(vars(value).items()) if inspect.isfunction(each)]
        return [
            value.__qualname__,
            [(m.__code__, m.__defaults__) for m in methods],
            *surroundings(value),
        ]
    if hasattr(value, "get_params"):
        return [type(value), value.get_params(deep=False)]
    if hasattr(value, "state_dict"):
        return [_written_class(value), repr(value), value.state_dict(), *_own_layers(value)]
    if dataclasses.is_dataclass(value):
        return [type(value), vars(value)]
    return repr(value)


def _written_class(layer: Any) -> type:
    """A layer's class as its author wrote it, without what the fast forms or 0.1.0's parts add."""
    cls = getattr(type(layer), "plain_class", type(layer))
    return getattr(cls, "without_stem", cls)


def _own_layers(network: Any) -> list[Any]:
    """The classes and settings of the user's layers in a ready-made network, which repr omits."""
    found: list[Any] = []
    for layer in getattr(network, "modules", list)():
        if is_own(_written_class(layer)):
            public = {k: v for k, v in vars(layer).items() if k[0] != "_" and k != "training"}
            found += sorted((k, v) for k, v in public.items() if can_encode(v))
            found += [] if layer is network else [_written_class(layer)]
    return found


def _captured(function: Any) -> list[Any]:
    """The settings and classes that a function takes from its surroundings."""
    found = inspect.getclosurevars(function)
    plain = (int, float, str, tuple, list, dict, type, np.ndarray)
    scope = {**found.globals, **found.nonlocals}
    return [(name, scope[name]) for name in sorted(scope) if isinstance(scope[name], plain)]
