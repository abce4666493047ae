"""Label files: a label for each trial in order, or a table of onsets and labels."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing
from mieeg_lab.readers import tables, variables
from mieeg_lab.readers.clocks import by_clock, parse_times
from mieeg_lab.readers.markers import event_table
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.recording import Recording
from mieeg_lab.readers.roles import role_of
from mieeg_lab.readers.tables import MISSING, SEPARATORS, is_comment, split_line, to_numbers

# The first pattern that a heading matches wins.
_ONSETS = (
    r"onset.*",
    r"(start|begin).*",
    r".*(time|stamp).*|t|latency.*|sec.*|ms",
    r"samples?\b.*|sample_.*|pos.*",
)
_LABELS = (
    r"trial[ _]?type",
    r"(class[ _]?)?labels?|class(es)?|y",
    None,  # any heading that a column of markers could have
    r"description|type|value|code|name|hand|side|direction|movement|action",
)


@dataclass(frozen=True)
class Labels:
    """A label file's rows, and the heading of its onsets if it has any."""

    events: pd.DataFrame
    heading: str = ""


def read_labels(path: Path, options: Options) -> Labels:
    """Read a label file: one label for each trial, or a column of onsets and one of labels."""
    if not path.is_file():
        raise FileNotFoundError("there is no such file.")
    if path.suffix.lower() in variables.SUFFIXES:
        found = variables.load_variables(path)
        names = tuple(found) if len(found) == 1 else variables.LABELS
        labels = variables.find_variable(found, names)
        if labels is None:
            raise ValueError(f"it has no variable named any of {listing(variables.LABELS)}.")
        return _in_order(labels.tolist())
    data = tables.read_content(path, options.encoding)
    lines = [line for _, line in tables.filled_lines(data)]
    return _headed(lines, options) or _bare([line for line in lines if not is_comment(line)])


def on_the_recording(labels: Labels, recording: Recording, notes: list[str]) -> pd.DataFrame:
    """Return the labels with onsets in seconds from the recording's first sample."""
    onsets, heading = labels.events["onset"].to_numpy(), labels.heading
    unit = 1e3 if re.search(r"(?<![a-z])ms|milli", heading) else 1.0
    if counted := bool(re.search(r"sample|^pos|index", heading)):
        unit = recording.sfreq

    def fits(seconds: np.ndarray) -> bool:
        inside = (seconds > -1) & (seconds < recording.seconds)
        return bool(inside.mean() >= 0.5 and np.ptp(seconds) < 3 * recording.seconds)

    seconds, stamps = onsets / unit, recording.stamps
    if stamps is not None and not counted and abs(stamps[0, 0]) > 1 / recording.sfreq:
        clocked = (by_clock(own, stamps) for own in _readings(seconds, stamps[0, 0], heading))
        on_clock = next((each for each in clocked if fits(each)), None)
        if on_clock is not None and fits(seconds):
            use_clock = "onset" not in heading or "mne" in heading
            notes.append(
                f"The clock starts at {stamps[0, 0]:g} s. The labels' times were "
                + (
                    "read on that clock; head them 'onset' to count from the first sample."
                    if use_clock
                    else "counted from the first sample; head them 'time' to use that clock."
                )
            )
            on_clock = on_clock if use_clock else None
        seconds = seconds if on_clock is None else on_clock
    if not fits(seconds):
        raise ValueError(
            f"its labels' onsets, {onsets.min():.10g} to {onsets.max():.10g}, lie outside its "
            f"{recording.seconds:.1f} s. Give seconds from the first sample or on the recording's "
            "own clock, or head the column 'onset_ms' or 'sample'."
        )
    events = labels.events.assign(onset=seconds, span=labels.events["span"] / unit)
    return events.sort_values("onset", kind="stable", ignore_index=True)


def _readings(seconds: np.ndarray, start: float, heading: str) -> list[np.ndarray]:
    """What the onsets could be on a clock that begins at ``start``."""
    if "of day" in heading:  # one file may give the date and the other not
        return [seconds + 86_400 * np.round((start - seconds) / 86_400)]
    if start < 1e8:
        return [seconds]
    days = (seconds - 25_569) * 86_400  # a spreadsheet counts them from 1900
    return [seconds, seconds / 1e3, seconds / 1e6, seconds / 1e9, days]


def _in_order(names: list) -> Labels:
    return Labels(event_table(np.full(len(names), np.nan), names))


def _column(
    names: list[str], patterns: tuple[str | None, ...], taken: int | None = None
) -> int | None:
    for pattern in patterns:
        for index, name in enumerate(names):
            plain = bool(re.fullmatch(r"[a-z_ .]+", name))
            fits = re.fullmatch(pattern, name) if pattern else plain and role_of(name) == "marker"
            if fits and index != taken:
                return index
    return None


def _columns(names: list[str], strict: bool) -> tuple[int | None, int | None]:
    """The columns of onsets and of labels. A ``strict`` line could be prose, so needs both."""
    onset = _column(["" if re.search("end|stop", name) else name for name in names], _ONSETS)
    label = _column(names, _LABELS, onset)
    filled = [index for index, name in enumerate(names) if name and name != "duration"]
    if label is None and onset is not None and len(filled) == 2:
        label = sum(filled) - onset
    title = len(filled) == 1 and " " in re.sub("trial type|class label", "", names[filled[0]])
    return onset, None if onset is None and (strict or title) else label


def _headed(lines: list[str], options: Options) -> Labels | None:
    """Read the table under the first line that heads a column of labels and fits the rows."""
    misfit = False
    for index, separator in ((i, s) for i in range(min(len(lines) - 1, 20)) for s in SEPARATORS):
        line = lines[index]
        names = [cell.lower() for cell in split_line(line.lstrip("#%/ "), separator)]
        onset, label = _columns(names, strict=separator == " " or is_comment(line))
        body = [text for text in lines[index + 1 :] if not is_comment(text) and text != line]
        if label is None or not body:
            continue
        if len(names) == 1 and any(re.search(r'[\t;|]|^[^"]*,', text) for text in body):
            continue
        rows = [split_line(text, separator) for text in body]
        if len(rows) > 1 and len(rows[-1]) == 1 < len(names):  # a closing remark
            rows.pop()
        if any(any(row[len(names) :]) or len(row) <= max(label, onset or 0) for row in rows):
            misfit = misfit or len(names) > 1
        elif onset is None:
            if rows[0][label].lower() != names[label]:
                return _in_order([row[label] for row in rows])
        elif (
            re.search(r"\d", rows[0][onset])
            or _columns([c.lower() for c in rows[0]], True)[1] is None
        ):
            # Otherwise this line was a title, and the next is the header.
            above = "\n".join(lines[:index])
            return _timed(pd.DataFrame(rows).fillna(""), names, onset, label, above, options)
    if misfit:
        raise ValueError("its header does not fit its rows.")
    return None


def _timed(
    table: pd.DataFrame, names: list[str], onset: int, label: int, above: str, options: Options
) -> Labels:
    table = table[~table[label].str.lower().isin(set(MISSING) - {"none"})]
    if table.empty:
        raise ValueError(f"its column {names[label]!r} holds no labels.")
    cells, heading = table[onset], names[onset] + " mne" * ("MNE-Annotations" in above)
    decimal = options.decimal or tables.find_decimal(cells.tolist())
    if cells.str.contains(":").any():
        onsets, heading = parse_times(cells), heading + " of day"
    else:
        onsets = to_numbers(cells, decimal)
    if not np.isfinite(onsets).all():
        wrong = cells[~np.isfinite(onsets)].tolist()[:1]
        raise ValueError(
            f"its onsets must be numbers or times, which {listing(map(repr, wrong))} is not."
        )
    if origin := re.search(r"# orig_time : (.+)", above):  # MNE counts from the recording's date
        onsets = onsets + parse_times(pd.Series([origin[1]]))[0]
    spans = np.zeros(len(table))
    if "duration" in names and names.index("duration") in table:
        spans = np.nan_to_num(to_numbers(table[names.index("duration")].str.replace(",", "."), "."))
    return Labels(event_table(onsets, table[label].tolist(), spans), heading)


def _bare(lines: list[str]) -> Labels:
    """Labels with no header: one on each line, perhaps numbered, or all on one line."""
    if len(lines) == 1:
        separator = r"\s*[,;\t|]\s*" if re.search(r"[,;\t|]", lines[0]) else r"\s+"
        cells = [c.strip('"') for c in re.split(separator, lines[0].strip(" \t,;|[]"))]
        if None not in _columns([cell.lower() for cell in cells], strict=True):
            raise ValueError("it has a header, but no labels below it.")
        return _in_order(cells)
    cells = [line.strip(' \t,;|"') for line in lines if not re.fullmatch(r"sep=.|,0", line)]
    if cells and re.fullmatch(r"(?i)onsets?|time(stamp)?s?", cells[0]):
        raise ValueError("it has the cues' times, but no column of labels. Head that 'label'.")
    rows = [re.fullmatch(r'(\d+)"?\s*[,;\t|]\s*"?([^,;\t|]+)', cell) for cell in cells]
    numbers = [int(row[1]) if row else -1 for row in rows]
    if numbers in (list(range(first, first + len(rows))) for first in (0, 1)):
        return _in_order([row[2] for row in rows if row])
    several = r"[\t;|]|^\d+([.:]\d+)*(\s*,(?!0+$)|\s+\S+\s+\d+$)|^\d+\.\d+\s|,\s*\d+\.\d+$"
    if any(re.search(several, cell) for cell in cells):
        raise ValueError("it has several columns. Head them 'onset' (in seconds) and 'label'.")
    return _in_order(cells)
