"""Arrays from MATLAB or NumPy: trials that are already cut, or a continuous matrix."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing, require_choice
from mieeg_lab.readers.columns import read_columns
from mieeg_lab.readers.markers import event_table
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.recording import Recording, parse_unit
from mieeg_lab.readers.roles import choose_channels, roles_of
from mieeg_lab.readers.tables import Table
from mieeg_lab.readers.variables import LABELS, find_variable, load_variables

AXES = ("trials", "channels", "times")
_RATES = ("sfreq", "fs", "srate", "sampling_rate", "sample_rate", "samplerate", "samprate")
_NAMES = ("ch_names", "channels", "channel_names", "chan_names", "clab", "chan", "ch_labels")
_MARKERS = ("marker", "markers", "trig", "trigger", "stim")
_SIGNAL_WORDS = {"x", "data", "eeg", "trials", "epochs", "signal", "signals"}


def read_arrays(path: Path, options: Options, n_labels: int | None = None) -> Recording:
    """Read one array, with whichever of labels, rate, names, unit and start lie beside it.

    ``n_labels`` is the length of a label file, which shows which axis holds the trials.
    """
    variables, notes = load_variables(path), list[str]()
    name = _choose_array(variables, options, notes)
    data, labels = variables[name], _labels_of(name, variables)
    if labels is None and n_labels is None and (beside := labels_beside(path)):
        labels = find_variable(load_variables(beside), (beside.stem.lower(),))
        notes.append(f"Its labels were taken from {beside.name}; --labels says otherwise.")
    names = find_variable(variables, _NAMES)
    rate, unit, tmin = (find_variable(variables, n) for n in (_RATES, ("unit", "units"), ("tmin",)))
    stated = None if unit is None else parse_unit(unit[0])
    if data.ndim == 2:
        columns, headings = _columns(data, names, labels, variables, options)
        preamble = "" if rate is None else f"sfreq = {rate[0]}"
        matrix = _Matrix(headings, [stated or ""] * len(headings), preamble, "", notes, columns)
        recording = read_columns(matrix, ".", options)
        _add_cues(recording, labels, variables, first=path.suffix.lower() == ".mat")
        return recording
    sfreq = options.sfreq if rate is None else float(rate[0])
    if not sfreq:
        raise ValueError("it states no sampling rate. Give it with --sfreq.")
    count = n_labels if labels is None else len(labels)
    data = data.transpose(_axis_order(data.shape, count, names, sfreq, options))
    numbered = [f"Ch{number}" for number in range(1, data.shape[1] + 1)]
    ch_names = numbered if names is None else [str(name).strip() for name in names]
    chosen = choose_channels(ch_names, roles_of(ch_names), options, notes)
    texts = [""] * len(data) if labels is None else ["" if pd.isna(y) else y for y in labels]
    start = options.tmin if tmin is None or options.tmin is not None else float(tmin[0])
    if start is None and (seconds := data.shape[-1] / sfreq) > 4.6:
        notes.append(
            f"Its trials of {seconds:.3g} s were taken to begin at the cue; --tmin says otherwise."
        )
    events, units = event_table(np.full(len(data), np.nan), texts), [stated] * len(chosen.picks)
    ignored = chosen.left_out(ch_names)
    return Recording(
        data[:, chosen.picks], chosen, sfreq, events, units, ignored, notes, start or 0
    )


def labels_beside(path: Path) -> Path | None:
    """Return ``y_train.npy`` for ``X_train.npy``, and the like, if there is one."""
    if path.suffix.lower() != ".npy":
        return None
    files = {file.stem.lower(): file for file in path.parent.glob("*.npy") if file != path}
    return next((files[name] for name in _partners(path.stem.lower(), files)), None)


def _partners(array: str, names: Any) -> list[str]:
    """The names of labels that go with an array's name, as ``y_train`` does with ``x_train``."""

    def rest(name: str, without: Any) -> list[str]:
        return [word for word in re.split(r"[\W_]+", name) if word not in without]

    labelled = [name for name in names if rest(name, LABELS) != rest(name, ())]
    neither = {*LABELS, *_SIGNAL_WORDS}
    return [name for name in labelled if rest(name, neither) == rest(array, _SIGNAL_WORDS)]


def _labels_of(array: str, variables: dict[str, Any]) -> np.ndarray | None:
    others = {name: value for name, value in variables.items() if name != array}
    partners = [name for name in _partners(array, others) if name not in LABELS]
    is_one_of_several = re.search(r"train|test|val", array) and len(_signals(variables)) > 1
    return find_variable(others, (*partners, *(() if is_one_of_several else LABELS)))


def _signals(variables: dict[str, Any]) -> list[str]:
    """The larger arrays that could be trials or a recording. One of bytes is a picture."""
    arrays = {k: v for k, v in variables.items() if isinstance(v, np.ndarray)}
    arrays = {k: v for k, v in arrays.items() if v.dtype.kind in "fiu" and v.dtype != np.uint8}
    arrays = {
        k: v for k, v in arrays.items() if v.ndim == 3 or (v.ndim == 2 and max(v.shape) >= 100)
    }
    largest = max((each.size for each in arrays.values()), default=0)
    return [name for name, v in arrays.items() if v.ndim == 3 or 10 * v.size > largest]


def _choose_array(variables: dict[str, Any], options: Options, notes: list[str]) -> str:
    if options.variable is not None:
        arrays = [name for name, value in variables.items() if np.ndim(value) in (2, 3)]
        require_choice("variable", options.variable.lower(), arrays)
        return options.variable.lower()
    if not (found := _signals(variables)):
        raise ValueError(
            "it holds no unpickled array of trials (3-D) or of samples (2-D), only "
            f"{listing(variables) or 'nothing'}. Save the EEG as one array of numbers."
        )
    labelled = [name for name in found if _partners(name, variables)]
    if len(found) > 1 and len(labelled) != 1:
        raise ValueError(f"it holds several arrays: {listing(found)}. Name one with --variable.")
    if len(found) > 1:
        notes.append(
            f"Of {listing(found)}, only {labelled[0]} has labels, and it alone was read. "
            "--variable chooses."
        )
    return (labelled or found)[0]


def _axis_order(
    shape: tuple[int, ...], n_labels: int | None, names: Any, sfreq: float, options: Options
) -> tuple[int, ...]:
    orders = list(itertools.permutations(range(3)))
    if options.axes is not None:
        if sorted(options.axes) != sorted(AXES):
            raise ValueError(f"--axes must put {listing(AXES)} in order, not {options.axes}.")
        orders = [tuple(list(options.axes).index(axis) for axis in AXES)]
    orders = [o for o in orders if n_labels is None or shape[o[0]] == n_labels]
    orders = [o for o in orders if names is None or shape[o[1]] == len(names)]
    if not orders:
        counts = {"labels": n_labels, "names": None if names is None else len(names)}
        told = " and ".join(f"{n} {what}" for what, n in counts.items() if n is not None)
        raise ValueError(f"its array of shape {shape} does not fit its {told}.")
    orders = [order for order in orders if shape[order[2]] >= sfreq] or orders  # a second or more
    if expected := options.channels or options.needed:
        orders = [order for order in orders if shape[order[1]] == len(expected)] or orders
    if len(orders) > 1:
        likely = min(orders, key=lambda order: (-shape[order[2]], shape[order[1]]))
        raise ValueError(
            f"the axes of its array of shape {shape} are ambiguous. Give their order, "
            f"as in --axes {','.join(AXES[likely.index(axis)] for axis in range(3))}."
        )
    return orders[0]


class _Matrix(Table):
    """A table whose ``rows`` are a list of its columns, as arrays."""

    def read(self, signals: list[int], clocks: list[int], words: list[int], decimal: str) -> Any:
        table = pd.DataFrame(dict(enumerate(self.rows)))
        return table.astype(dict.fromkeys(words, str))

    def text(self, columns: Sequence[int], n_rows: int | None = None) -> pd.DataFrame:
        return pd.DataFrame({i: self.rows[i][:n_rows].astype(str) for i in columns})


def _columns(
    data: np.ndarray, names: Any, labels: Any, variables: dict[str, Any], options: Options
) -> tuple[list[np.ndarray], list[str]]:
    in_rows = data.shape[0] < data.shape[1]
    if options.axes is not None:
        require_choice("axes", ",".join(options.axes), ("channels,times", "times,channels"))
        in_rows = options.axes[0] == "channels"
    data = data if in_rows else data.T
    if len(data) > 300 or (labels is not None and len(labels) == len(data) and names is None):
        raise ValueError(
            f"its matrix of shape {data.shape} seems to have a row for each trial. Save trials "
            "as an array of (trials, channels, times)."
        )
    if names is not None and len(names) != len(data):
        raise ValueError(f"its matrix of shape {data.shape} does not fit its {len(names)} names.")
    headings = [""] * len(data) if names is None else [str(name).strip() for name in names]
    for marks in (labels, find_variable(variables, _MARKERS)):
        if marks is not None and len(marks) == data.shape[1]:
            return [*data, marks], [*headings, "marker"]
    return list(data), headings


def _add_cues(recording: Recording, labels: Any, variables: dict[str, Any], first: int) -> None:
    """Take cues from a vector of their times, or of their samples counted from ``first``."""
    seconds = find_variable(variables, ("onset", "onsets"))
    samples = find_variable(variables, ("pos", "positions", "trial", "cues"))
    if seconds is None and samples is not None and samples.dtype.kind in "fiu":
        seconds = (samples.astype(float) - first) / recording.sfreq
    if labels is not None and seconds is not None and len(labels) == len(seconds):
        known = pd.notna(labels)
        recording.events = event_table(seconds[known], labels[known].tolist())
        recording.labelled = True
        recording.notes.append(
            "Its vector of positions was taken to mark the cues. If imagery starts later, "
            "give a later --window."
        )
