"""The formats that MNE reads: EDF, BDF, GDF, FIF, BrainVision and EEGLAB, also inside BIDS."""

import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing, require_choice
from mieeg.data.trials import GROUPS, describe_trials
from mieeg.data.units import LAPLACIAN, UNITS
from mieeg_lab.readers import edf, eeglab, limits
from mieeg_lab.readers.clocks import open_gaps
from mieeg_lab.readers.labels import BAD, SEAM
from mieeg_lab.readers.markers import can_hold_cues, event_table, events_from_column
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.recorders import headed_recorder
from mieeg_lab.readers.recording import Recording, parse_unit
from mieeg_lab.readers.roles import choose_channels, roles_of
from mieeg_lab.readers.variables import check_matlab

OWN_SESSION = "mieeg session"  # how `record` and `play` say that every marker is a trial
_ROLES = {"eog": "eog", "stim": "marker"}
# MNE only warns of these, and carries on with what it has.
_CUT_SHORT = re.compile(r"Invalid tag|truncated|Incorrect number of samples", re.IGNORECASE)


def read_standard(path: Path, options: Options) -> Recording:
    """Read only the channels that are wanted."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        source = _open(path, options)
    for message in (str(each.message) for each in caught):
        lost = path.suffix.lower() == ".vhdr" and "outside data range" in message
        if lost or _CUT_SHORT.search(message):
            raise ValueError(f"it is truncated ({message})")
    names, kinds = source.ch_names, source.get_channel_types()
    is_raw = isinstance(source, mne.io.BaseRaw)
    n_times = source.n_times if is_raw else len(source.events) * len(source.times)
    limits.check_values(len(names) * n_times)
    roles, notes = _roles(source), list[str]()
    chosen = choose_channels(names, roles, options, notes)
    units = _stated_units(path, source, chosen.picks)
    signal = source.get_data(picks=chosen.picks, verbose="error")
    signal /= np.array([UNITS[unit or "V"] for unit in units])[:, None]
    if laplacian := [row for row, index in enumerate(chosen.picks) if kinds[index] == "csd"]:
        signal[..., laplacian, :] *= LAPLACIAN
        notes.append("Its channels are a surface Laplacian, which was read as EEG in V/cm².")
    events = _events(source, roles, options, notes) if is_raw else _trials(source)
    recording = Recording(
        signal, chosen, source.info["sfreq"], events, units, chosen.left_out(names), notes
    )
    if is_raw:
        _lay_out(recording, source, path, options)
        recording.labelled = str(source.info["description"]).startswith(OWN_SESSION)
    else:
        recording.tmin = source.tmin if options.tmin is None else options.tmin
    recording.layout = recorder.name if (recorder := headed_recorder(names)) else ""
    bad = [name for i, name in enumerate(names) if roles[i] == "bad" and i not in chosen.picks]
    if bad and options.needed is None and options.channels is None:
        recording.dropped = dict.fromkeys(bad, "marked as bad")
        notes.append(f"Dropped channel(s) that the file marks as bad: {listing(bad)}.")
    places = np.array([source.info["chs"][i]["loc"][:3] for i in chosen.picks])
    if known := {n: p for n, p in zip(chosen.names, places, strict=True) if np.linalg.norm(p) > 0}:
        recording.positions = mne.channels.make_dig_montage(known, coord_frame="head")
    return recording


def _roles(source: Any) -> list[str]:
    names, kinds = source.ch_names, source.get_channel_types()
    signal = ("eeg",) if "eeg" in kinds else ("csd",)
    # EDF calls every channel EEG, so the name has the last word.
    roles = [
        role if kind in signal or (kind, role) == ("misc", "marker") else _ROLES.get(kind, "other")
        for role, kind in zip(roles_of(names), kinds, strict=True)
    ]
    return [
        ("bad" if role == "eeg" else "other") if name in source.info["bads"] else role
        for name, role in zip(names, roles, strict=True)
    ]


def _open(path: Path, options: Options) -> Any:
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf", ".gdf"):
        limits.check_records(path)
    if suffix == ".set":
        check_matlab(path)
    if suffix in (".fif", ".gz"):
        return _open_fif(path)
    # Or MNE would skip the calibration of an EDF channel called Trigger.
    settings: dict[str, Any] = {"stim_channel": []} if suffix == ".edf" else {}
    if suffix in (".edf", ".bdf") and options.encoding:
        settings["encoding"] = options.encoding
    roots = (folder / "dataset_description.json" for folder in path.resolve().parents[:4])
    if re.fullmatch(r"sub-.*_eeg", path.stem) and any(map(Path.exists, roots)):
        import mne_bids

        where = mne_bids.get_bids_path_from_fname(path.absolute(), check=False)
        source = mne_bids.read_raw_bids(where, settings)
    else:
        try:
            source = mne.io.read_raw(path, **settings)
        except TypeError:  # how MNE says that an EEGLAB file holds trials
            if suffix != ".set":
                raise
            return eeglab.read_epochs(path, options)
        except Exception as error:
            if not isinstance(error.__cause__, UnicodeDecodeError):
                raise
            raise ValueError(
                "its annotations are not in UTF-8. Name their code page, as in --encoding latin1."
            ) from error
    if suffix == ".vhdr":
        _check_brainvision(path, source)
    return source


def _open_fif(path: Path) -> Any:
    """Open a run or Epochs, whichever the file holds, whatever it is called."""
    readers = [mne.io.read_raw_fif, partial(mne.read_epochs, proj=False, preload=False)]
    first, second = readers[:: -1 if "epo" in path.name.lower() else 1]
    try:
        return first(path)
    except ValueError as error:
        try:
            return second(path)
        except ValueError:
            raise error from None


def _check_brainvision(path: Path, raw: mne.io.BaseRaw) -> None:
    """MNE takes the length from the data file, whatever the header promised."""
    header = path.read_text(encoding="latin-1")
    promised = int(found[1]) if (found := re.search(r"(?im)^DataPoints=(\d+)", header)) else 0
    limits.check_values(promised * len(raw.ch_names))
    size = Path(raw.filenames[0]).stat().st_size
    ragged = "BINARY" in header and size % (2 * len(raw.ch_names))
    if not size or ragged or promised > raw.n_times:
        raise ValueError(f"its data file is truncated after {raw.n_times} samples.")


def _stated_units(path: Path, source: Any, picks: list[int]) -> list[str | None]:
    """The unit that MNE converted each channel from, or None where it found none."""
    suffix = path.suffix.lower()
    if suffix in (".fif", ".gz", ".set"):
        return ["uV" if suffix == ".set" else "V"] * len(picks)
    if suffix == ".gdf":  # a factor of 1 also stands for a unit that MNE did not recognise
        factors = source._raw_extras[0]["units"]
        return [{1e-6: "uV", 1e-3: "mV"}.get(factors[i]) for i in picks]
    stated = [parse_unit(source._orig_units.get(source.ch_names[i])) for i in picks]
    if suffix == ".vhdr":
        return stated
    # For EDF and BDF, MNE converts only some spellings and leaves the other numbers as they are.
    factors = source._raw_extras[0]["units"]
    return [u if u and UNITS[u] == factors[i] else None for u, i in zip(stated, picks, strict=True)]


def _annotations(notes: mne.Annotations, start: float) -> pd.DataFrame:
    # BrainVision files free text under "Comment", which is no part of the marker's name.
    names = [name.removeprefix("Comment/") for name in notes.description.tolist()]
    return event_table(notes.onset - start, names, notes.duration)


def _lay_out(recording: Recording, raw: mne.io.BaseRaw, path: Path, options: Options) -> None:
    """Leave a gap at each pause of a discontinuous file, and wherever runs were joined."""
    sfreq, places = recording.sfreq, None
    if path.suffix.lower() in (".edf", ".bdf"):
        places = edf.record_places(path, sfreq, raw.n_times)
    annotated = _annotations(raw.annotations, raw.first_time)
    seams = annotated.loc[annotated["name"].str.match(SEAM), "onset"] * sfreq
    if places is None:
        places = np.arange(raw.n_times)
    else:  # annotations follow the clock, and MNE has lost those past the samples' count
        events, seams = recording.events, seams[:0]
        sampled = events[events["span"].isna()]
        rows = (sampled["onset"] * sfreq).round().astype(int)
        tables = [sampled.assign(onset=places[rows] / sfreq)]
        if options.markers is None:
            with mne.use_log_level("error"):
                notes = mne.read_annotations(path, encoding=options.encoding or "utf8")
            tables.append(_annotations(notes, 0.0))
        recording.events = pd.concat(tables).sort_values("onset", kind="stable", ignore_index=True)
    recording.signal, recording.timeline = open_gaps(
        recording.signal, places, np.ceil(seams.round(2)), sfreq
    )
    date = raw.info["meas_date"]
    recording.stamps = np.array([[raw.first_time + (date.timestamp() if date else 0)], [0.0]])


def _codes(raw: mne.io.BaseRaw, name: str) -> np.ndarray:
    """A marker channel's whole numbers, even if MNE has converted them as if they were voltages."""
    codes = np.nan_to_num(raw.get_data(picks=[raw.ch_names.index(name)])[0])
    if np.abs(codes).max() < 0.5:
        codes *= 1e3 if parse_unit((raw._orig_units or {}).get(name)) == "mV" else 1e6
    codes = codes.round().astype(np.int64)
    # Above its 16 trigger bits, BioSemi reports on the amplifier.
    return codes & 0xFFFF if name.casefold() == "status" else codes


def _events(
    raw: mne.io.BaseRaw, roles: list[str], options: Options, notes: list[str]
) -> pd.DataFrame:
    """Annotations and the markers in channels; only the first have a ``span``."""
    tables = [_annotations(raw.annotations, raw.first_time)]
    channels = [name for name, role in zip(raw.ch_names, roles, strict=True) if role == "marker"]
    if options.markers is not None:
        require_choice("marker channel", options.markers, raw.ch_names)
        tables, channels = [tables[0][tables[0]["name"].str.match(BAD)]], [options.markers]
    for name in channels:
        codes = _codes(raw, name)
        if options.markers or can_hold_cues(name, codes, raw.info["sfreq"], notes):
            tables.append(events_from_column(codes, raw.info["sfreq"]).assign(span=np.nan))
    events = pd.concat(tables).sort_values("onset", kind="stable")
    samples = events.assign(onset=(events["onset"] * raw.info["sfreq"]).round())
    return events[~samples.duplicated(["onset", "name"]).to_numpy()].reset_index(drop=True)


def _trials(epochs: mne.BaseEpochs) -> pd.DataFrame:
    table = describe_trials(epochs).drop(columns=["name", "onset"], errors="ignore")
    stated = [] if epochs.metadata is None else epochs.metadata.columns
    table = table.drop(columns=[name for name in GROUPS if name not in stated])
    return table.assign(name=table.pop("label"), onset=epochs.events[:, 0] / epochs.info["sfreq"])
