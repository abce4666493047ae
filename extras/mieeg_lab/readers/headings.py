"""What each column of a table is, from its heading, its recorder or its content."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mieeg._helpers.checks import listing
from mieeg.data.channels import find_channels, is_electrode
from mieeg_lab.readers.clocks import clock_rate
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.recorders import Bare, bare_recorders, headed_recorder
from mieeg_lab.readers.recording import parse_unit
from mieeg_lab.readers.roles import role_by_content, role_of, roles_of, slow_sensors
from mieeg_lab.readers.tables import HEAD, MISSING, to_numbers


@dataclass
class Headings:
    """The name, unit and role of each column, and the recorder's name and rate if it is known."""

    names: list[str]
    units: list[str | None]
    roles: list[str]
    recorder: str = ""
    sfreq: float | None = None
    notes: list[str] = field(default_factory=list)

    def having(self, role: str) -> list[int]:
        """Return the columns that have a role."""
        return [index for index, own in enumerate(self.roles) if own == role]


def describe_columns(table: Any, decimal: str, options: Options) -> Headings:
    """Work out the columns of a :class:`~mieeg_lab.readers.tables.Table` or the like."""
    names, units = _names_and_units(table)
    found = Headings(names, units, roles_of(names))
    if recorder := headed_recorder(names):
        found.recorder, found.sfreq = recorder.name, recorder.sfreq
        if recorder.name == "OpenBCI GUI" and not found.having("marker"):
            clock = found.having("clock")[:1]  # version 5 heads its markers, which follow, "Other"
            for index in (i + 1 for i in clock if names[i + 1 : i + 2] == ["Other"]):
                found.names[index], found.roles[index] = "Marker", "marker"
    elif unknown := [i for i in found.having("eeg") if not is_electrode(names[i])]:
        cells = table.text(range(len(names)), HEAD)
        head = [to_numbers(cells[index], decimal) for index in cells]
        if not _by_position(found, table, head, options):
            _by_content(found, table, {i: head[i] for i in unknown}, options)
    if found.recorder:
        found.units = [unit or "uV" for unit in units]
    if options.markers is not None:
        (named,) = find_channels([options.markers], names)
        found.roles = ["other" if role == "marker" else role for role in found.roles]
        found.roles[named] = "marker"
    return found


def _names_and_units(table: Any) -> tuple[list[str], list[str | None]]:
    """Split headings such as ``C3 (uV)``, and name the columns that have none."""
    said = re.search(r"(?i)\bunits?\b\W+(\w+)", table.preamble)
    names, units = [], []
    for number, (heading, unit) in enumerate(zip(table.names, table.units, strict=False), 1):
        found = re.fullmatch(r"(.+?)[\s_(\[/]+(\w+)[)\]]?", heading)
        vertical = role_of(heading) == "eog" and re.search(r"(?i)[\s_]v$", heading)
        if found and parse_unit(found[2]) and not vertical:
            heading, unit = found[1], found[2]
        names.append(f"Ch{heading or number}" if heading.isdecimal() or not heading else heading)
        units.append(parse_unit(unit) or parse_unit(said and said[1]))
    if len(names) > 1 and not table.names[0] and names[0] in names[1:]:
        names[0] = "index"  # pandas' own, before columns that it numbered
    return names, units


def _by_position(found: Headings, table: Any, head: list[np.ndarray], options: Options) -> bool:
    """Apply the layout of a recorder that writes no header, if one fits."""
    bare = [i for i, name in enumerate(found.names) if re.fullmatch(r"Ch\d+", name)]
    bare = [i for i in bare if table.names[i] != found.names[i]]
    while bare and not np.isfinite(head[bare[-1]]).any() and "OpenBCI" not in table.preamble:
        bare.pop()  # a separator ends each row, or a column of words was added
    if len(bare) < len(head) - 3 or not bare:
        return False
    fitting = bare_recorders([head[i] for i in bare], table.preamble)
    if not fitting:
        return False
    recorder = _likeliest(fitting, [head[i] for i in bare], options)
    roles = ["eeg" if place in recorder.eeg else "other" for place in range(len(bare))]
    for role, place in (("clock", recorder.clock), ("marker", recorder.markers)):
        if place is not None:
            roles[place] = role
    rest = [i for i in found.having("eeg") if i not in bare]
    for index, role in zip(bare, roles, strict=True):
        found.roles[index] = role
    if recorder.name == "OpenBCI GUI":  # it ends with one or two clocks, or none
        rest = [i for i in bare[recorder.eeg.stop :] if not np.abs(head[i][0]) < 1e9]
    for index in rest:
        found.roles[index] = _role(table, index, head[index])
    found.recorder, found.sfreq = recorder.name, recorder.sfreq
    eeg = found.having("eeg")
    found.notes.append(
        f"It has no header, but the layout of {recorder.name}: columns {eeg[0] + 1} to "
        f"{eeg[-1] + 1} were read as EEG. --channels can name them, or choose others."
    )
    return True


def _likeliest(fitting: list[Bare], columns: list[np.ndarray], options: Options) -> Bare:
    clock = fitting[0].clock
    if len(fitting) > 1 and clock is not None:
        rate = options.sfreq or clock_rate(columns[clock][columns[clock] > 0])
        nearest = min((each.sfreq for each in fitting), key=lambda own: abs(own - rate))
        fitting = [each for each in fitting if each.sfreq == nearest]
    if options.channels is not None:
        return min(fitting, key=lambda each: abs(len(each.eeg) - len(options.channels or ())))
    if len({each.eeg for each in fitting}) > 1:
        ways = (
            f"{listing(f'Ch{i + 1}' for i in each.eeg).replace(' ', '')} for {each.name}"
            for each in fitting
        )
        raise ValueError(f"its recorder is ambiguous. Give --channels {', or '.join(ways)}.")
    return fitting[0]


def _by_content(found: Headings, table: Any, head: dict[int, np.ndarray], options: Options) -> None:
    named = bool(found.having("marker"))
    for index, values in head.items():
        role = _role(table, index, values)
        found.roles[index] = "remarks" if role == "marker" and named else role
    unsure = {i: head[i] for i in found.having("eeg") if i in head}
    if slow := [i for i in slow_sensors(unsure) if not re.match(r"(?i)e[ex]g", found.names[i])]:
        for index in slow:
            found.roles[index] = "other"
        if options.channels is None:
            found.notes.append(
                f"Left out {listing(found.names[i] for i in slow)}, which change too seldom or too "
                "little to be EEG. --channels chooses."
            )


def _role(table: Any, index: int, values: np.ndarray) -> str:
    if 2 * np.isfinite(values).sum() > len(values):
        role = role_by_content(values)
        if role != "eeg" or np.nanmin(values) < np.nanmax(values):
            return role
    # Words, blanks or one number so far: the first cue may come much later.
    cells = table.text([index])[index]
    filled = cells[~cells.str.lower().isin(MISSING)]
    if filled.empty:
        return "eeg" if table.names[index] else "other"
    if 2 * np.isfinite(values).sum() > len(values):
        return "marker" if 1 < filled.nunique() <= 32 else "eeg"
    if filled.str.contains(r"\d:\d\d").mean() > 0.9:
        return "clock"
    return "marker" if filled.nunique() <= 100 else "other"
