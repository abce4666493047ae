"""WBCIC-MI comes as one very large zip file, of which each subject is unpacked when needed.

MOABB would start the download unasked, unpack everything, and take the first unpacked recording
for proof that it had finished.
"""

import warnings
from pathlib import Path
from typing import TextIO

from mieeg.data.downloads import DownloadError, fetch, flaw, unpack

ARCHIVE = "WBCIC_SHU_Motor_Imagery_dataset.zip"
UNPACKED = "WBCIC_SHU Motor Imagery dataset"
SESSIONS = 3


def require_on_disk(folder: Path) -> None:
    """Raise an error that says how to fetch the dataset, if none of it is in ``folder``."""
    if not (folder / ARCHIVE).exists() and not any((folder / UNPACKED).rglob("data.bdf")):
        raise FileNotFoundError(
            f"wbcic_mi (MOABB's Yang2025) is not in {folder}. It comes as one 65.6 GB download, "
            "which mieeg does not start unasked. To fetch it, run in Python: import mieeg.data; "
            f"mieeg.data.download('wbcic_mi', data_dir={str(folder.parent)!r}, large=True)"
        )


def fetch_archive(folder: Path, stream: TextIO) -> None:
    """Download the zip file, unless it is there whole."""
    from moabb.datasets.yang2025 import _ZIP_URL

    if not (folder / ARCHIVE).exists() or flaw(folder / ARCHIVE):
        print(f"Downloading wbcic_mi, one file of 65.6 GB, to {folder}", file=stream, flush=True)
        fetch(_ZIP_URL, folder / ARCHIVE, stream, limit=80e9)


def unpack_subject(folder: Path, kind: str, subject: int, stream: TextIO) -> None:
    """Make sure that a subject's files, of the ``"2C"`` or ``"3C"`` kind, are on disk whole."""
    require_on_disk(folder)
    below = f"sourcedata/{kind} dataset/sub-{subject:03d}/"
    if (folder / ARCHIVE).exists():
        unpack(folder / ARCHIVE, below, stream)
        return
    recordings = sorted((folder / UNPACKED / below).rglob("data.bdf"))
    for path in (each for data in recordings for each in (data, data.with_name("evt.bdf"))):
        if wrong := (flaw(path) if path.exists() else "missing"):
            raise DownloadError(f"{path} is {wrong}, and {ARCHIVE} is not there to replace it")
    if 0 < len(recordings) < SESSIONS:
        warnings.warn(
            f"Subject {subject} of wbcic_mi has {len(recordings)} of {SESSIONS} sessions on disk. "
            f"If unpacking was interrupted, put {ARCHIVE} back in {folder}.",
            stacklevel=2,
        )
