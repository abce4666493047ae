"""Writing a decoder in an older format, so that a release can open what it could have made."""

import contextlib
import functools
import json
from typing import Any

# What each format added: these fields, unless they have these values, and these classes.
_ADDED_FIELDS: dict[int, dict[str, dict[str, Any]]] = {
    2: {
        "Recipe": {"full_say": 0},
        "Pretraining": {"mirror": False, "replay": 0, "replay_epochs": 3},
        "Training": {"drops": []},
        "Align": {"filtered": False, "per_session": False},
    },
    3: {"Recipe": {"skip": None}, "CrossSpace": {"scale_pool": False}},
}
_ADDED_CLASSES = {2: ("AlignedTangent",), 3: ("NormalisedCSCNN", "NotSaved", "ShallowConvNet")}
ADDED_ARGUMENTS = ("skip", "class_weight")  # by format 3, unless they are None


class _NewerError(Exception):
    """An older format cannot hold this."""


def in_oldest(text: str, version: int, decoder: Any) -> tuple[str, int]:
    """Return a decoder's description in the oldest format that holds it, and that format."""
    oldest = _oldest_possible(decoder)
    with contextlib.suppress(_NewerError):
        while version > oldest:
            text = json.dumps(json.loads(text, object_hook=functools.partial(_before, version)))
            version -= 1
    return text, version


def _oldest_possible(decoder: Any) -> int:
    has_new_arguments = any(getattr(decoder, name) is not None for name in ADDED_ARGUMENTS)
    if has_new_arguments or decoder.profile == "pooled":
        return 3
    is_simple = all(part.network is None and part.weight == 1 for part in decoder.pipelines_)
    return 1 if is_simple and not (decoder.needs_ or decoder.must_adapt_) else 2


def _before(version: int, entry: dict[str, Any]) -> dict[str, Any]:
    if entry.keys() == {"class"} and entry["class"] in _ADDED_CLASSES[version]:
        raise _NewerError
    if entry.keys() == {"value", "fields"} and isinstance(entry["fields"], dict):
        defaults = _ADDED_FIELDS[version].get(entry["value"], {})
        added = {name: entry["fields"].pop(name) for name in defaults}
        if entry["value"] in _ADDED_CLASSES[version] or added != defaults:
            raise _NewerError
    return entry
