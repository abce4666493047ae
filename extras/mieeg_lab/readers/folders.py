"""Which files in a folder are recordings, and when their places give their classes."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from mieeg.data.names import natural_order
from mieeg_lab.readers import variables
from mieeg_lab.readers.arrays import labels_beside
from mieeg_lab.readers.labels import names_a_movement

STANDARD = (".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".set")
TEXT = (".csv", ".tsv", ".txt")
SUFFIXES = (*STANDARD, ".xdf", *TEXT, *variables.SUFFIXES)
_SIDECAR = (
    r"(?i)(.*[\W_])?(y|labels?|events?|markers?|annot|eve)([\W_](train|test|\d+))?"
    r"|readme|license|notes"
)
_NO_CLASS = (
    r"(?i)(sub|subj|subject|ses|session|run|day|block|[sp])[\W_]?\d+|(sub|ses)-.*|\d{4}.*"
    r"|train\w*|test\w*|val\w*|eeg|data|raw"
)


def find_recordings(path: Path) -> list[Path]:
    """Return a file itself, or the recordings anywhere inside a folder."""
    if not path.is_dir():
        return [path]
    files = [f for f in path.rglob("*") if f.name.lower().endswith(SUFFIXES) and f.is_file()]
    hidden = (".", "derivatives", "sourcedata", "__MACOSX")
    files = [f for f in files if not any(p.startswith(hidden) for p in f.relative_to(path).parts)]
    files = [f for f in files if not re.fullmatch(_SIDECAR, f.stem)] or files
    labels = {labels_beside(file) for file in files}
    files = [file for file in files if file not in labels]
    # Beside recordings in a binary format, text and MATLAB files are notes, labels and sidecars.
    binary = [file for file in files if file.name.lower().endswith((*STANDARD, ".xdf"))]
    return sorted(binary or files, key=natural_order)


def classes_by_place(paths: Sequence[Path]) -> list[str | None]:
    """Return the class that each file's folder or name gives, should it have no markers."""
    folders = [path.resolve().parent.name for path in paths]
    counts = Counter(folders)
    named = any(map(names_a_movement, counts)) or min(counts.values()) > 1
    if len(counts) > 1 and named and not any(re.fullmatch(_NO_CLASS, name) for name in counts):
        return list(folders)
    stems = [re.findall(r"[A-Za-z]+", path.name.split(".")[0]) for path in paths]
    found = ["_".join(filter(names_a_movement, stem)) for stem in stems]
    shared = set.intersection(*map(set, stems))
    own = [[word for word in stem if word not in shared] for stem in stems]
    if any(found) and not all(found) and all(len(words) == 1 for words in own):
        found = [words[0] for words in own]  # the one word that varies, such as left, right or up
    return list(found) if all(found) and len(set(found)) > 1 else [None] * len(paths)
