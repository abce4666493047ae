"""The results table on disk: a CSV file to which each fit adds its rows."""

import json
import os
import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

from mieeg import __version__
from mieeg._helpers.checks import require_choice
from mieeg._helpers.files import to_csv, unescape_cell, write_atomically
from mieeg._helpers.text import parse_cells, read_utf8
from mieeg._helpers.values import decode
from mieeg.data.names import subject_id
from mieeg.recipe import Recipe

FORMAT_VERSION = 2
#: A table of format 1 is read with these blank.
ADDED_IN_2 = ("ch_names", "preset", "chosen", "description")
COLUMNS: dict[str, Any] = {
    **dict.fromkeys(["dataset", "protocol", "profile", "model", "variant"], str),
    "subject": object,
    "fold": str,
    **dict.fromkeys(["seed", "n_train", "n_test"], int),
    **dict.fromkeys(["accuracy", "kappa", "f1", "window_accuracy"], float),
    "epochs": int,
    "levelled_off": "boolean",
    "fit_seconds": float,
    **dict.fromkeys(["device", "classes", "confusion", "reliability", "other_subjects"], str),
    "n_chans": int,
    **dict.fromkeys(["setting", "recipe", "key"], str),
    "format_version": int,
    **dict.fromkeys(["mieeg_version", "torch_version", *ADDED_IN_2], str),
}


def as_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Return rows as a table with the format's columns and types."""
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    return table.astype(dict.fromkeys(ADDED_IN_2, object)).fillna(_blanks()).astype(COLUMNS)


def read_table(path: str | Path) -> pd.DataFrame:
    """Read a table that :func:`mieeg.evaluate` wrote, in any release.

    Parameters
    ----------
    path : str or Path
        A CSV file. A spreadsheet may have saved it again, with semicolons and decimal commas.

    Returns
    -------
    DataFrame
        One row for each fit and tested subject. Columns that you added are kept as text.
    """
    return _typed(_read_cells(Path(path)), Path(path))


def recipe_of(table: pd.DataFrame, fingerprint: str) -> Recipe:
    """Return the recipe behind a value of a table's ``recipe`` column.

    Parameters
    ----------
    table : DataFrame
        A results table.
    fingerprint : str

    Returns
    -------
    Recipe
        As it ran, with its profile applied. Where it had code of your own, a name stands in.
    """
    require_choice("recipe", fingerprint, table["recipe"].unique())
    description = table.loc[table["recipe"] == fingerprint, "description"].max()
    if not description:
        raise ValueError(f"The rows of recipe {fingerprint} are too old to describe it.")
    return decode(json.loads(description))


def append_rows(path: Path, rows: list[dict[str, Any]]) -> None:
    """Add the rows that the table lacks. Other processes may be doing the same."""
    path = path.resolve()
    new = as_table(rows)
    with FileLock(path.with_name(f".{path.name}.lock")):
        content = path.read_bytes() if path.exists() else b""
        if not (content.startswith(",".join(COLUMNS).encode()) and content.endswith(b"\n")):
            content = _rewritten(path)
        if _has_any(content, new["key"]):
            new = new[[not _has_any(content, [key]) for key in new["key"]]]
        header = parse_cells(content[: content.index(b"\n")], ",").columns
        _append(path, _as_csv(new.reindex(columns=header), header=False))


def has_content(path: Path) -> bool:
    """Whether there is anything at ``path`` to read or to preserve."""
    return path.exists() and path.stat().st_size > 0


def _has_any(content: bytes, keys: Any) -> bool:
    return re.search(f",(?:{'|'.join(map(re.escape, keys))}),".encode(), content) is not None


def _rewritten(path: Path) -> bytes:
    """Bring a file that is new, of format 1, or saved by a spreadsheet into the present form."""
    old = read_table(path) if has_content(path) else as_table([])
    content = _as_csv(old[[*COLUMNS, *old.columns.drop(list(COLUMNS))]], header=True)
    write_atomically(path, content)
    return content


def _as_csv(table: pd.DataFrame, header: bool) -> bytes:
    """A recipe's long description is written once for all these rows that share it."""
    repeated = table.duplicated(["recipe", "description"])
    return to_csv(
        table.assign(description=table["description"].mask(repeated, "")), header
    ).encode()


def _append(path: Path, content: bytes) -> None:
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        try:
            while content:
                content = content[file.write(content) :]
            os.fsync(file.fileno())
        except OSError as error:
            file.truncate(size)
            raise OSError(error.errno, f"Could not write {path}: {error.strerror}") from error


def _blanks() -> dict[str, str]:
    return dict.fromkeys(ADDED_IN_2, "")


def _read_cells(path: Path) -> pd.DataFrame:
    try:
        text = read_utf8(path).decode()
        header = text.lstrip().partition("\n")[0]
        separator = max(",;\t", key=header.count)
        text = _without_torn_row(text, header, path)
        cells = parse_cells(text.encode(), separator, dtype=str, keep_default_na=False).fillna("")
    except ValueError as error:
        raise ValueError(f"{path} is not a results table: {error}") from error
    versions = pd.to_numeric(cells.get("format_version", pd.Series()), errors="coerce")
    if versions.max() > FORMAT_VERSION:
        raise ValueError(
            f"{path} has results format {versions.max():g}, which is newer than the "
            f"{FORMAT_VERSION} that mieeg {__version__} reads. Upgrade mieeg."
        )
    cells = cells.assign(**{name: "" for name in ADDED_IN_2 if name not in cells})
    if missing := [name for name in COLUMNS if name not in cells]:
        raise ValueError(f"{path} is not a results table: it has no column {missing[0]}.")
    cells = cells[cells.ne("").any(axis=1)].reset_index(drop=True)
    return cells.map(unescape_cell) if "'" in text else cells


def _without_torn_row(text: str, header: str, path: Path) -> str:
    """A crash, or a run that is writing just now, can leave the last row unfinished."""
    whole, _, last = text.rpartition("\n")
    if not (whole and last and header.startswith(",".join(COLUMNS))):
        return text
    commas = re.sub(r'"[^"]*"', "", last).count(",")
    if last.count('"') % 2 == 0 and commas >= len(COLUMNS) - 1:
        return text
    warnings.warn(f"The last row of {path} is unfinished, and was left out.", stacklevel=4)
    return whole


def _typed(cells: pd.DataFrame, path: Path) -> pd.DataFrame:
    cells["subject"] = cells["subject"].map(subject_id).astype(object)
    cells["levelled_off"] = cells["levelled_off"].str.lower().map({"true": True, "false": False})
    for name, kind in COLUMNS.items():
        if kind is float:
            cells[name] = cells[name].replace("", "nan").str.replace(",", ".")
    described = cells[cells["description"] != ""].drop_duplicates("recipe")
    descriptions = dict(zip(described["recipe"], described["description"], strict=True))
    cells["description"] = [descriptions.get(recipe, "") for recipe in cells["recipe"]]
    try:
        table = cells.astype(COLUMNS)
    except ValueError as error:
        raise ValueError(f"The results table {path} is damaged: {error}") from error
    if len(wrong := table.index[table["accuracy"].lt(0) | table["accuracy"].gt(1)]):
        raise ValueError(
            f"The results table {path} is damaged: row {wrong[0] + 1} has an accuracy of "
            f"{table['accuracy'][wrong[0]]:g}, which must be from 0 to 1, not in per cent."
        )
    if len(blank := table.index[table["accuracy"].isna()]):
        raise ValueError(
            f"The results table {path} is damaged: row {blank[0] + 1} has no accuracy. Delete "
            "that row, and evaluate computes it again."
        )
    return table
