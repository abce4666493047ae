"""From the bytes of a text file to columns, however it was saved."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mieeg._helpers.text import parse_cells, read_text
from mieeg.data.channels import is_electrode
from mieeg_lab.readers.limits import MAX_TEXT_BYTES, check_size
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.recording import parse_unit
from mieeg_lab.readers.roles import role_of

SEPARATORS = ("\t", ";", "|", ",", " ")  # a comma may be a decimal mark, so it comes late
# A row that starts with a spreadsheet's error, such as #N/A, is a damaged sample and no comment.
_COMMENT = re.compile(r'[ "]*(#(?!N/A|[A-Z/0]+[!?]|##+[,;\t]-?\d)|%|//)')
# Older pandas rounds the last digit differently from Python unless told not to.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}
_DIGITS = "-0123456789"
_HEAD = 5000  # rows that show what a column is
MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none")
_NUMBER = re.compile(
    r"[+\-−]?(?:\d[\d.,'\u00a0\u202f]*|[.,]\d+)(?:[eE][+\-−]?\d+)?|nan", re.IGNORECASE
)


def read_lines(path: Path, encoding: str | None) -> list[str]:
    """Return a text file's lines, however they end."""
    check_size(path, MAX_TEXT_BYTES)
    text = read_text(path, encoding).rstrip("\x1a")
    if "\0" in text:
        raise ValueError("it is named as text, but holds binary data.")
    return (re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text).split("\n")


def split_line(line: str, separator: str) -> list[str]:
    """Return a line's cells without their quotes and padding."""
    line = line.strip() if separator == " " else line
    if '"' in line or separator == " ":
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [""])
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def is_comment(line: str) -> bool:
    """Whether a line starts with ``#``, ``%`` or ``//``."""
    return bool(_COMMENT.match(line))


def _numbers(cells: Sequence[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _is_data(cells: Sequence[str]) -> bool:
    return 2 * _numbers(cells) >= max(sum(map(bool, cells)), 1)


@dataclass
class Table:
    """A text file's rows of samples, and what stands above them.

    Attributes
    ----------
    names, units : list of str
        For each column; empty where the file gives none.
    preamble : str
        Titles and comments.
    rows, numbers : list
        Each row of data, and its line number.
    breaks : list of int
        The rows before which the header came again, as when a recorder appends to a file.
    notes : list of str
    """

    names: list[str]
    units: list[str]
    preamble: str
    rows: list[str]
    numbers: list[int]
    separator: str
    breaks: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def parse(cls, lines: list[str], options: Options) -> "Table":
        """Find the separator, the header and the rows, and check that they fit each other."""
        filled = [(n, line) for n, line in enumerate(lines, 1) if line.strip(' \t,;|"\u00a0')]
        notes = []
        if turned := _transposed(filled, options):
            filled = turned
            notes.append("It has a row for each channel, and was read transposed.")
        plain = [line for _, line in filled if line[0] in _DIGITS or not is_comment(line)]
        separator, width = _find_separator(plain[len(plain) // 2 :][:200])
        first = _first_row(filled, separator, width)
        while first and _is_sparse_row(filled[first - 1][1], separator, width):
            first -= 1
        above = [line for _, line in filled[:first]]
        names, units = _header(above, separator, width, options)
        leading = [split_line(line, separator)[0] for _, line in filled[first : first + 5]]
        if len(names) == width - 1 and not options.columns and _counts(leading):
            names = ["", *names]  # R gives its row names no heading
        table = cls(names, units, "\n".join(above), [], [], separator, notes=notes)
        table._take(filled[first:], {line.strip() for line in above}, width)
        return table

    def _take(self, lines: list[tuple[int, str]], above: set[str], width: int) -> None:
        """Keep the lines that are samples."""
        names, separator, prose = self.names, self.separator, []
        inner = lines[-1][0] if separator != " " and not any(a[0] in _DIGITS for a in above) else 0
        for number, line in lines:
            is_plain = number < inner and line[0] in _DIGITS and '"' not in line
            if is_plain and line.count(separator) == len(names) - 1:  # nearly all, so first
                self.rows.append(line)
                self.numbers.append(number)
                continue
            if line.strip() in above:
                self.breaks.append(len(self.rows))
                continue
            quoted = '"' in line or separator == " "
            if quoted and line.count('"') % 2 and re.search(r'(^|[,;|\t])"[^"]*$', line):
                raise ValueError(
                    f"line {number} leaves a quote open. Remove the cell's line break."
                )
            count = len(split_line(line, separator)) if quoted else line.count(separator) + 1
            if is_comment(line) and not (count >= width and role_of(names[0]) == "marker"):
                continue
            last = number == lines[-1][0]
            if count != len(names) or last or (line[0].isalpha() and line[-1] == separator):
                cells = split_line(line, separator)
                alone = sum(map(bool, cells)) == 1 and not _numbers(cells)
                marker = count == len(names) and role_of(names[0]) == "marker"
                if alone and (count != len(names) or cells[0]) and not marker:
                    prose.append(number)
                    continue
                _check_row(cells, names, number, last)
                line = _join((cells + [""] * len(names))[: len(names)], separator)
            self.rows.append(line.strip() if separator == " " else line)
            self.numbers.append(number)
        if prose:
            self.notes.append(f"Skipped {len(prose)} line(s) of prose, the first at {prose[0]}.")

    def head(self, decimal: str) -> list[np.ndarray]:
        """Return each column's first rows as numbers, with NaN for anything else."""
        cells = self.text(range(len(self.names)), _HEAD)
        return [to_numbers(cells[column], decimal) for column in cells]

    def signal(self, columns: Sequence[int], decimal: str) -> np.ndarray:
        """Return some columns as numbers (columns, rows), with NaN where they are blank."""
        try:
            table = self._read(columns, dtype=float, decimal=decimal, **_EXACT)
            return np.ascontiguousarray(table[list(columns)].to_numpy().T).copy()
        except ValueError:  # the slow way reads digits in groups, and finds the faulty line
            cells = self.text(columns)
            return np.array([self.values(cells[column], decimal) for column in columns])

    def _read(self, columns: Sequence[int], n_rows: int | None = None, **how: Any) -> pd.DataFrame:
        layout = {"names": range(len(self.names)), "usecols": list(columns)}
        text = "\n".join(self.rows[:n_rows])
        return parse_cells(text, self.separator, skipinitialspace=True, **layout, **how)

    def text(self, columns: Sequence[int], n_rows: int | None = None) -> pd.DataFrame:
        """Return some columns as text."""
        table = self._read(columns, n_rows, dtype=str, na_filter=False)
        return table.apply(lambda column: column.str.strip())

    def values(self, cells: pd.Series, decimal: str) -> np.ndarray:
        """Return a column of :meth:`text` as numbers, with NaN where it is blank."""
        values = to_numbers(cells, decimal)
        unread = cells[np.isnan(values)]
        if len(wrong := unread[~unread.str.lower().isin(MISSING)]):
            column = self.names[cells.name] or f"column {cells.name + 1}"  # type: ignore[call-overload, operator]
            raise ValueError(
                f"line {self.numbers[wrong.index[0]]} has {wrong.iloc[0]!r} under {column}, which "
                f"is no number with {decimal!r} as its decimal mark. See --decimal and --channels."
            )
        return values


def to_numbers(cells: pd.Series, decimal: str) -> np.ndarray:
    """Convert text to numbers; NaN where it is none."""
    if decimal == ".":
        try:
            return cells.to_numpy(dtype=float)
        except ValueError:
            pass
    grouping = "," if decimal == "." else r"\."
    cleaned = cells.str.replace(
        f"(?<=\\d)[{grouping}' \u00a0\u202f](?=\\d{{3}}(?!\\d))", "", regex=True
    )
    cleaned = cleaned.mask(cleaned.str.contains(grouping), "?").str.replace("−", "-")
    return pd.to_numeric(cleaned.str.replace(decimal, "."), errors="coerce").to_numpy(dtype=float)


def find_decimal(cells: Sequence[str]) -> str:
    """Return the decimal mark of some numbers. ``1,234`` alone could go either way."""
    last = [(found[1], cell) for cell in cells if (found := re.search(r"([.,])[^.,]*$", cell))]
    last = [(mark, cell) for mark, cell in last if _NUMBER.fullmatch(cell)]
    grouped = r"[+\-−]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*"
    marks = {m for m, cell in last if not re.fullmatch(grouped, cell)} or {m for m, _ in last}
    if len(marks) > 1:
        raise ValueError("its numbers use both '.' and ','. Name the decimal mark with --decimal.")
    return marks.pop() if marks else "."


def _find_separator(sample: list[str]) -> tuple[str, int]:
    """The separator that gives the most cells that are numbers, and the rows' usual width."""
    options, numbers = {}, {}
    for separator in SEPARATORS:
        rows = [cells for line in sample if _is_data(cells := split_line(line, separator))]
        widths = Counter(map(len, rows)).most_common(1)
        if 2 * len(rows) > len(sample) and widths[0][0] > 1:
            options[separator], numbers[separator] = widths[0][0], sum(map(_numbers, rows))
    if not options:
        raise ValueError("it holds no table: rows of two or more numbers, one row for each sample.")
    # In "1, 2" the space is padding; in "1,5 2,5" it is the separator; a date may hold some too.
    spaced = numbers.get(" ", 0) >= max(numbers.values())
    if spaced and not re.search(r"[,;|\t] |\t|;", sample[0]) and '"' not in sample[0]:
        return " ", options[" "]
    return next(iter(options.items()))


def _counts(cells: Sequence[str]) -> bool:
    return all(map(str.isdecimal, cells)) and set(np.diff([int(cell) for cell in cells])) == {1}


def _transposed(filled: list[tuple[int, str]], options: Options) -> list[tuple[int, str]]:
    """Turn a file with a row for each channel into the usual lines; nothing for any other."""
    asked = options.axes is not None and list(options.axes) == ["channels", "times"]
    if (len(filled) > 300 or options.axes is not None) and not asked:
        return []
    longest = max((line for _, line in filled), key=len, default="")
    if len(longest) < 200 and not asked:
        return []
    separator, _ = _find_separator([longest])
    rows = [(number, line, split_line(line, separator)) for number, line in filled]
    width = len(split_line(longest, separator))
    long = [cells for _, _, cells in rows if 2 * len(cells) > width and any(cells[1:])]
    if width < max(100, 2 * len(long)) and not asked:
        return []
    if len({len(cells) for cells in long}) > 1:
        raise ValueError("it has a row for each channel, but the rows differ in length.")
    if len(long) > 66 and not asked and not any(is_electrode(cells[0]) for cells in long):
        raise ValueError(
            f"its {len(long)} rows of {width} numbers could be channels or whole trials. If it "
            "has a row for each channel, give --axes channels,times; save trials as .npy instead."
        )
    titles = [(n, line) for n, line, cells in rows if 2 * len(cells) <= width or not any(cells[1:])]
    titles = [(n, "# " + line.strip(",;\t ")) for n, line in titles]
    turned = (_join(list(cells), "\t") for cells in zip(*long, strict=True))
    return titles + [(n, line) for n, line in enumerate(turned, 1) if line.strip()]


def _first_row(filled: list[tuple[int, str]], separator: str, width: int) -> int:
    for index, (_, line) in enumerate(filled):
        cells = split_line(line, separator)
        numbered = [cell for cell in cells if cell.isdecimal()]
        counting = any(numbered == [str(i + s) for i in range(len(numbered))] for s in (0, 1))
        heading = counting and len(numbered) == _numbers(cells) > 2  # columns named 0, 1, 2, ...
        wide = 2 * sum(map(bool, cells)) > width or _numbers(cells) > 1
        if _is_data(cells) and wide and not heading and not is_comment(line):
            following = [split_line(text, separator) for _, text in filled[index + 1 : index + 2]]
            plainly = len(cells) == width and _numbers(cells) >= max(width - 2, 3)
            if plainly or all(_is_data(row) or is_comment(row[0]) for row in following):
                return index
    raise ValueError("it holds no rows of numbers.")


def _is_sparse_row(line: str, separator: str, width: int) -> bool:
    """Whether a line above the first full row is data too: an event, or a damaged sample."""
    cells = split_line(line, separator)
    measured = any(re.fullmatch(r"[-\d/T ]*\d[.,:]\d[\d.,:]*", cell) for cell in cells)
    return len(cells) == width and sum(map(bool, cells)) > 1 and measured and not is_comment(line)


def _header(above: list[str], separator: str, width: int, options: Options) -> list[list[str]]:
    """The columns' names and units, from the nearest line above the data that could be them."""
    names, units = [""] * width, [""] * width
    for line in reversed(above):
        cells = split_line(line.lstrip("#%/ "), separator)
        if (listed := re.search(r"\blabels:([^,]+)", line)) and len(listed[1].split()) == width:
            names = listed[1].split()  # Emotiv's older programs name the columns in their title
            break
        if is_comment(line) and len(cells) != width:
            continue
        bare = [cell.strip("[]()") for cell in cells]
        if 2 * sum(bool(parse_unit(cell)) or set(cell) == {"-"} for cell in bare) >= width:
            units = bare
        elif 2 * sum(map(bool, cells)) > width or options.columns:
            names = cells
            break
    names = list(options.columns or names)
    while len(names) > width and not names[-1]:
        names.pop()
    return [names, units + [""] * len(names)]


def _check_row(cells: list[str], names: list[str], number: int, last: bool) -> None:
    """A row may end early only before its markers, and run on only with blanks."""
    lacking = [name for name in names[len(cells) :] if name.casefold() != "sampling rate"]
    if any(cells[len(names) :]) or any(role_of(name) != "marker" for name in lacking):
        cause = (
            "It looks truncated: delete that line."
            if last
            else "If the header is wrong, name all with --columns."
        )
        raise ValueError(f"line {number} has {len(cells)} cells for {len(names)} columns. {cause}")


def _join(cells: list[str], separator: str) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter=separator, lineterminator="").writerow(cells)
    return line.getvalue()
