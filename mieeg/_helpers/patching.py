"""Changing a setting for the length of a block."""

import contextlib
from collections.abc import Iterator, MutableMapping
from typing import Any


@contextlib.contextmanager
def replaced(mapping: MutableMapping[str, Any], **values: Any) -> Iterator[None]:
    """Give a mapping these entries inside the block, and what it had afterwards."""
    before = {name: mapping[name] for name in values if name in mapping}
    mapping.update(values)
    try:
        yield
    finally:
        for name in values:
            mapping.pop(name, None)
        mapping.update(before)
