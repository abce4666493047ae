"""Users' own recordings, in any common format, as trials."""

from mieeg_lab.readers.folders import SUFFIXES, find_recordings
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.reading import open_recording, read, read_file
from mieeg_lab.readers.recording import Recording

__all__ = [
    "SUFFIXES",
    "Options",
    "Recording",
    "find_recordings",
    "open_recording",
    "read",
    "read_file",
]
