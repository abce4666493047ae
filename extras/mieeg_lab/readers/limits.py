"""Refusing files that are too large or cut short, from their headers alone."""

import struct
from pathlib import Path
from typing import BinaryIO

MAX_VALUES = 2**30  # channels times samples: 64 channels at 1 kHz for four and a half hours
MAX_BYTES = 8 * 2**30
MAX_TEXT_BYTES = 2**30
_GDF_WIDTHS = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}


def check_size(path: Path, limit: int = MAX_BYTES) -> None:
    """Refuse an empty file, or one above ``limit`` bytes."""
    size = path.stat().st_size
    if not size:
        raise ValueError("the file is empty.")
    if size > limit:
        raise ValueError(f"its {size / 2**30:.1f} GiB are past the limit of {limit >> 30} GiB.")


def check_values(count: float) -> None:
    """Refuse a signal of more than :data:`MAX_VALUES` numbers."""
    if count > MAX_VALUES:
        raise ValueError(
            f"it claims {count:.3g} values (channels × samples), past the limit of "
            f"{MAX_VALUES:,}. If that is true, split the recording."
        )


def check_records(path: Path) -> None:
    """Compare the header of an EDF, BDF or GDF file with its name and its size."""
    with path.open("rb") as file:
        head = file.read(256)
        kind = {b"0  ": "edf", b"\xffBI": "bdf", b"GDF": "gdf"}.get(head[:3])
        if kind != path.suffix[1:].lower():
            truth = f"it holds {kind.upper()} data; rename it" if kind else "its header is not one"
            raise ValueError(f"it is named as {path.suffix[1:].upper()}, but {truth}.")
        try:
            start, records, values, size = (_gdf if kind == "gdf" else _edf)(head, file)
        except (ValueError, struct.error) as error:
            raise ValueError("its header is truncated or damaged.") from error
    check_values(records * values)
    held = path.stat().st_size - start
    if held < max(records, 1) * size:  # a recorder that crashed leaves the count at -1
        raise ValueError(
            f"it is truncated: the header promises {records} records, "
            f"but the file holds {max(held, 0) // max(size, 1)}."
        )


def _edf(head: bytes, file: BinaryIO) -> tuple[int, int, int, int]:
    """Where the data start, the number of records, and the values and bytes in each."""
    n_chans = int(head[252:256])
    file.seek(256 + 216 * max(n_chans, 0))
    values = sum(int(file.read(8)) for _ in range(n_chans))
    return 256 * (n_chans + 1), int(head[236:244]), values, values * (2 + (head[0] == 255))


def _gdf(head: bytes, file: BinaryIO) -> tuple[int, int, int, int]:
    (records,), (n_chans,) = struct.unpack("<q", head[236:244]), struct.unpack("<H", head[252:254])
    file.seek(256 + 216 * n_chans)
    samples, kinds = (struct.unpack(f"<{n_chans}I", file.read(4 * n_chans)) for _ in range(2))
    size = sum(n * _GDF_WIDTHS.get(kind, 1) for n, kind in zip(samples, kinds, strict=True))
    return 256 * (n_chans + 1), records, sum(samples), size
