"""From a text file to its cells. Signals, label files and results tables all come this way."""

import codecs
import io
from pathlib import Path
from typing import Any

import charset_normalizer
import pandas as pd

# Left free, the detector garbles accented names.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def read_utf8(path: Path, encoding: str | None = None) -> bytes:
    """Return a file in UTF-8, from a Unicode encoding or cp1252 unless ``encoding`` is another."""
    content = path.read_bytes()
    allowed = [encoding] if encoding else _ENCODINGS
    found = charset_normalizer.from_bytes(content, cp_isolation=allowed, threshold=1.0).best()
    if found is None:
        raise ValueError(
            f"it is not text in {encoding or 'UTF-8, UTF-16 or cp1252'}, or it is truncated. "
            "--encoding names another code page."
        )
    content = content if found.encoding == "utf_8" else str(found).encode()
    return content.removeprefix(codecs.BOM_UTF8)


def parse_cells(content: bytes, separator: str, start: int = 0, **how: Any) -> pd.DataFrame:
    """Return the cells of UTF-8 text from byte ``start`` on, with ``pandas.read_csv``'s options."""
    file = io.BytesIO(content)
    file.seek(start)
    return pd.read_csv(file, sep=separator, index_col=False, **how)
