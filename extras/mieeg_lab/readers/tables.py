"""From the bytes of a text file to columns, however it was saved."""

import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mieeg._helpers.text import parse_cells, read_utf8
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
_BLANK = ' \t,;|"\u00a0'
HEAD = 5000  # rows that show what a column is
MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none")
_NUMBER = re.compile(
    r"[+\-−]?(?:\d[\d.,'\u00a0\u202f]*|[.,]\d+)(?:[eE][+\-−]?\d+)?|nan", re.IGNORECASE
)


def read_content(path: Path, encoding: str | None) -> bytes:
    """Return a text file in UTF-8, with a line feed wherever a line ends."""
    check_size(path, MAX_TEXT_BYTES)
    data = read_utf8(path, encoding).rstrip(b"\x1a")
    if b"\0" in data:
        raise ValueError("it is named as text, but holds binary data.")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def filled_lines(data: bytes, most: int | None = None) -> list[tuple[int, str]]:
    """Return those of the first ``most`` lines that hold anything, with their numbers."""
    lines = (line.decode().rstrip("\n") for line in itertools.islice(io.BytesIO(data), most))
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip(_BLANK)]


def split_line(line: str, separator: str) -> list[str]:
    """Return a line's cells without their quotes and padding."""
    line = line.strip() if separator == " " else line
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) or [""]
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
    rows, start, numbers : bytes, int, ndarray
        The lines of data, the byte at which they begin, and each one's number in the file.
    breaks : list of int
        The rows before which the header came again, as when a recorder appends to a file.
    notes : list of str
    """

    names: list[str]
    units: list[str]
    preamble: str
    separator: str
    notes: list[str]
    rows: Any = b""
    start: int = 0
    numbers: Any = ()
    breaks: Any = ()

    @classmethod
    def parse(cls, data: bytes, options: Options) -> "Table":
        """Find the separator, the header and the rows, and check that they fit each other."""
        filled, notes = filled_lines(data, HEAD), []
        if turned := _transposed(filled, options):
            filled = filled_lines(data := turned.encode())
            notes.append("It has a row for each channel, and was read transposed.")
        plain = [line for _, line in filled if not is_comment(line)]
        separator, width = _find_separator(plain[len(plain) // 2 :][:100])
        first = _first_row(filled, separator, width)
        while first and _is_sparse_row(filled[first - 1][1], separator, width):
            first -= 1
        above = [line for _, line in filled[:first]]
        names, units = _header(above, separator, width, options)
        leading = [split_line(line, separator)[0] for _, line in filled[first : first + 5]]
        counts = all(map(str.isdecimal, leading)) and set(np.diff(list(map(int, leading)))) == {1}
        if len(names) == width - 1 and not options.columns and counts:
            names = ["", *names]  # R gives its row names no heading
        table = cls(names, units, "\n".join(above), separator, notes)
        table._take(data, filled[first][0] - 1, set(map(str.strip, above)))
        return table

    def _take(self, data: bytes, first: int, above: set[str]) -> None:
        """Keep the lines from ``first`` on that are samples. Only unusual ones are split."""
        codes = np.frombuffer(data, np.uint8)
        found = codes == ord("\n")
        starts = np.r_[0, np.flatnonzero(found[:-1]) + 1, len(data)]

        def in_each_line(sign: str) -> np.ndarray:
            np.equal(codes, ord(sign), out=found)
            return np.add.reduceat(found.view(np.uint8), starts[:-1], dtype=np.uint8)

        leading = codes.take(starts[:-1] + (codes[starts[:-1]] == ord('"')), mode="clip")
        is_plain = np.isin(leading, list(_DIGITS.encode()))
        is_plain &= in_each_line(self.separator) == (len(self.names) - 1) % 256
        is_plain &= b'"' not in data or in_each_line('"') % 2 == 0
        is_plain &= self.separator != " " and not any(a.lstrip('"')[:1] in _DIGITS for a in above)
        is_plain[-1] = False
        is_row, pieces, done = np.arange(len(leading)) >= first, [], 0
        headers, prose = [], list[int]()
        for index in np.flatnonzero(is_row & ~is_plain).tolist():
            line = data[starts[index] : starts[index + 1]].decode().rstrip("\n")
            cells = None
            if line.strip() in above:
                headers.append(index)
            elif line.strip(_BLANK):
                cells = self._cells(line, index + 1, index >= len(leading) - 1, prose)
            if (mended := _join(cells, self.separator) if cells else "") != line + "\n":
                pieces += [data[done : starts[index]], mended.encode()]
                is_row[index], done = bool(cells), starts[index + 1]
        self.rows, self.start = b"".join([*pieces, data[done:]]), starts[first]
        self.numbers = np.flatnonzero(is_row) + 1
        self.breaks = np.searchsorted(self.numbers, headers, "right").tolist()
        if prose:
            self.notes.append(f"Skipped {len(prose)} line(s) of prose, the first at {prose[0]}.")

    def _cells(self, line: str, number: int, is_last: bool, prose: list[int]) -> list[str] | None:
        """A sample's cells. A row may end early only before its markers, and run on with blanks."""
        if line.count('"') % 2 and re.search(r'(^|[,;|\t])"[^"]*$', line):
            raise ValueError(f"line {number} leaves a quote open. Remove the cell's line break.")
        cells, width = split_line(line, self.separator), len(self.names)
        is_marked = len(cells) == width and role_of(self.names[0]) == "marker"
        if is_comment(line) and not is_marked:
            return None
        is_alone = sum(map(bool, cells)) == 1 and not _numbers(cells)
        if is_alone and (len(cells) != width or cells[0]) and not is_marked:
            prose.append(number)
            return None
        lacking = [name for name in self.names[len(cells) :] if name.casefold() != "sampling rate"]
        if any(cells[width:]) or any(role_of(name) != "marker" for name in lacking):
            cause = "If the header is wrong, name all with --columns."
            cause = "It looks truncated: delete that line." if is_last else cause
            raise ValueError(f"line {number} has {len(cells)} cells for {width} columns. {cause}")
        return (cells + [""] * width)[:width]

    def read(self, signals: list[int], clocks: list[int], words: list[int], decimal: str) -> Any:
        """Return a DataFrame of numbers for ``signals``, and of text for ``words``.

        ``clocks`` are numbers where they can be, and otherwise text.
        """
        numeric = [index for index in signals + clocks if index not in words]
        blanks = dict.fromkeys(numeric, ("", "nan", "NaN"))
        how = {"decimal": decimal, "keep_default_na": False, "na_values": blanks, **_EXACT}
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            table = self._read(numeric + words, dtype=dict.fromkeys(words, object), **how)
        # Digits in groups, a time of day, or a faulty cell.
        if odd := [index for index in numeric if table[index].dtype.kind not in "fiu"]:
            for index, cells in self.text(odd).items():
                table[index] = self._values(cells, decimal) if index in signals else cells
        return table

    def text(self, columns: Sequence[int], n_rows: int | None = None) -> pd.DataFrame:
        """Return some columns as text."""
        table = self._read(columns, nrows=n_rows, dtype=str, na_filter=False)
        return table.apply(lambda column: column.str.strip())

    def _read(self, columns: Sequence[int], **how: Any) -> pd.DataFrame:
        layout = {"names": range(len(self.names)), "usecols": sorted(set(columns))}
        how["skipinitialspace"] = b" " in self.rows and f"{self.separator} ".encode() in self.rows
        return parse_cells(self.rows, self.separator, self.start, **layout, **how)

    def _values(self, cells: Any, decimal: str) -> np.ndarray:
        values = to_numbers(cells, decimal)
        unread = cells[np.isnan(values)]
        if len(wrong := unread[~unread.str.lower().isin(MISSING)]):
            column = self.names[cells.name] or f"column {cells.name + 1}"
            raise ValueError(
                f"line {self.numbers[wrong.index[0]]} has {wrong.iloc[0]!r} under {column}, which "
                f"is no number with {decimal!r} as its decimal mark. See --decimal and --channels."
            )
        return values


def to_numbers(cells: pd.Series, decimal: str) -> np.ndarray:
    """Convert text to numbers; NaN where it is none."""
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(float)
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


def _transposed(filled: list[tuple[int, str]], options: Options) -> str:
    """Turn a file with a row for each channel into the usual lines; nothing for any other."""
    asked = options.axes is not None and list(options.axes) == ["channels", "times"]
    longest = max((line for _, line in filled), key=len, default="")
    if not asked and (len(filled) > 300 or options.axes is not None or len(longest) < 200):
        return ""
    separator, _ = _find_separator([longest])
    rows = [split_line(line, separator) for _, line in filled]
    width = len(split_line(longest, separator))
    long = [cells for cells in rows if 2 * len(cells) > width and any(cells[1:])]
    if width < max(100, 2 * len(long)) and not asked:
        return ""
    if len({len(cells) for cells in long}) > 1:
        raise ValueError("it has a row for each channel, but the rows differ in length.")
    if len(long) > 66 and not asked and not any(is_electrode(cells[0]) for cells in long):
        raise ValueError(
            f"its {len(long)} rows of {width} numbers could be channels or whole trials. If it "
            "has a row for each channel, give --axes channels,times; save trials as .npy instead."
        )
    titles = [f"# {separator.join(filter(None, cells))}\n" for cells in rows if cells not in long]
    return "".join([*titles, *(_join(cells, "\t") for cells in zip(*long, strict=True))])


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


def _join(cells: Sequence[str], separator: str) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter=separator, lineterminator="\n").writerow(cells)
    return line.getvalue()
