"""Discontinuous EDF and BDF, whose records MNE lays end to end as if they had no pauses."""

import re
from pathlib import Path

import numpy as np

_STAMP = re.compile(rb"([+-]\d+\.?\d*)\x14\x14")


def record_places(path: Path, sfreq: float, n_times: int) -> np.ndarray | None:
    """Return each sample's place in time, in sampling periods; None for a continuous file."""
    with path.open("rb") as file:
        head = file.read(256)
        if head[195:197] != b"+D":
            return None
        n_chans, width = int(head[252:256]), 2 + (head[0] == 255)
        labels = [file.read(16).strip() for _ in range(n_chans)]
        file.seek(256 + 216 * n_chans)
        sizes = [width * int(file.read(8)) for _ in range(n_chans)]
        notes = next((i for i, name in enumerate(labels) if name.endswith(b"Annotations")), None)
        length, starts = round(float(head[244:252]) * sfreq), []
        for record in range(n_times // length):
            file.seek(256 * (n_chans + 1) + record * sum(sizes) + sum(sizes[:notes]))
            if notes is None or not (stamp := _STAMP.match(file.read(sizes[notes]))):
                raise ValueError(f"it is discontinuous (EDF+D), but record {record} has no time.")
            starts.append(float(stamp[1]))
    steps = np.diff(starts, prepend=starts[0] - length / sfreq)
    lost = np.round(steps * sfreq).astype(int) - length
    if (lost < -1).any():
        raise ValueError("it is discontinuous (EDF+D), and its records overlap in time.")
    # A record's time is rounded, so one sample either way is no pause.
    return np.arange(n_times) + np.where(lost > 1, lost, 0).cumsum().repeat(length)
