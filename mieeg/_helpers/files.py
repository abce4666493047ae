"""Writing files safely: whole or not at all, and with users' text kept as text."""

import os
import re
import tempfile
import uuid
from pathlib import Path

import pandas as pd

# A spreadsheet runs a cell that starts with one of these. The apostrophe is the escape itself.
# A negative number, such as the class -1, is no formula.
_NEEDS_ESCAPE = re.compile(r"(?!-\d+(\.\d+)?\Z)\s*[=+\-@']|[\t\r]")


def require_writable(path: Path, overwrite: bool) -> None:
    """Raise now the error that writing ``path`` would raise later."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. To replace it, pass overwrite=True (--overwrite).")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise OSError(error.errno, f"Cannot write in {path.parent}: {error.strerror}") from error


def write_atomically(path: Path, content: bytes) -> None:
    """Write ``content`` so that a crash or a full disk leaves the old file as it was."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"Could not write {path}: {error.strerror}") from error
    finally:
        draft.unlink(missing_ok=True)


def escape_cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{value}" if isinstance(value, str) and _NEEDS_ESCAPE.match(value) else value


def unescape_cell(text: str) -> str:
    """Undo :func:`escape_cell`."""
    return text.removeprefix("'")


def to_csv(table: pd.DataFrame, header: bool = True) -> str:
    """Format a table as CSV in which no cell or heading is a formula."""
    cells = [[escape_cell(cell) for cell in row] for row in table.astype(object).to_numpy()]
    escaped = pd.DataFrame(cells, columns=table.columns.map(escape_cell), dtype=object)
    return escaped.to_csv(index=False, header=header, lineterminator="\n")
