"""From a text file to its cells. Signals, label files and results tables all come this way."""

import io
from pathlib import Path
from typing import Any

import charset_normalizer
import pandas as pd

# Left free, the detector garbles accented names.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a file's text, from a Unicode encoding or cp1252 unless ``encoding`` names another."""
    content = path.read_bytes()
    allowed = [encoding] if encoding else _ENCODINGS
    found = charset_normalizer.from_bytes(content, cp_isolation=allowed, threshold=1.0).best()
    if found is None:
        raise ValueError(
            f"it is not text in {encoding or 'UTF-8, UTF-16 or cp1252'}, or it is truncated. "
            "--encoding names another code page."
        )
    return str(found).lstrip("\ufeff")


def parse_cells(content: bytes, separator: str, **how: Any) -> pd.DataFrame:
    """Return the cells of delimited UTF-8 text. The keywords are those of ``pandas.read_csv``."""
    return pd.read_csv(io.BytesIO(content), sep=separator, index_col=False, **how)
