"""Running MOABB's loaders on the files that are on disk, and fetching the rest.

Left alone, MOABB asks its mirror before it looks at the disk, keeps whatever a server sends, and
writes to the user's MNE configuration.
"""

import contextlib
import copy
import io
import logging
import math
import os
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

import mne

from mieeg._helpers.patching import replaced
from mieeg.data.downloads import MIRROR, DownloadError, fetch, flaw, progress_stream, prune

_ONE_AT_A_TIME = threading.RLock()  # MOABB's settings belong to the whole process
_MIRROR_FAILED: set[str] = set()  # each failure takes 20 s, so the next subject skips the mirror


class _Absent(BaseException):
    """Stops a loader at the first file that is not on disk, whatever errors it catches."""


@dataclass
class Files:
    """Gives MOABB's loaders their files.

    Attributes
    ----------
    root : Path
        The folder of all datasets.
    chosen : bool
        Whether the user named it, so that it overrides MNE's settings for single datasets.
    notice : str
        Said before the first download.
    limit : float
        In bytes: no file that is larger is fetched.
    used : list of Path
        The files that were asked for, in order.
    damaged : dict
        What was wrong with those on disk that could not be used.
    """

    root: Path
    chosen: bool
    notice: str = ""
    stream: TextIO = field(default_factory=progress_stream)
    used: list[Path] = field(default_factory=list)
    damaged: dict[Path, str] = field(default_factory=dict)
    _online: bool = False
    limit: float = math.inf

    def sessions(self, dataset: Any, subject: int) -> dict[str, dict[str, mne.io.BaseRaw]]:
        """Return a subject's recordings, by session and run."""
        from moabb.datasets import download

        dataset = copy.copy(dataset)
        dataset._prefetch_nemar_sourcedata = lambda *_: None
        top = next(folder for folder in (self.root, *self.root.parents) if folder.exists())
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            ours = replaced(vars(download), retrieve=self._retrieve)
            with _ONE_AT_A_TIME, self._settings(), quiet(), ours:
                with contextlib.suppress(_Absent):
                    return dataset.get_data([subject])[subject]
                self._ask_the_mirror(dataset, subject)
                self._online = True
                return dataset.get_data([subject])[subject]
        except BaseException:
            _MIRROR_FAILED.discard(dataset.nemar_id)
            store = self.root / "NEMAR" / (dataset.nemar_id or "") / "sourcedata"
            for folder in (*(path.parent for path in self.used), store):
                prune(folder, top)
            raise

    def _retrieve(self, url: str, known_hash: Any = None, **arguments: Any) -> str:
        """Stand in for ``pooch.retrieve``. MOABB's hash is that of the file on disk."""
        from pooch import retrieve
        from pooch.utils import unique_file_name

        path = Path(arguments["path"], arguments.get("fname") or unique_file_name(url))
        self.used.append(path)
        if path.is_file():
            if not (wrong := flaw(path)):
                return str(path)
            self.damaged[path] = wrong
        if not self._online:
            raise _Absent
        if not url.startswith("http"):
            return retrieve(url, None, **arguments)
        options = getattr(arguments.get("downloader"), "kwargs", {})
        fetch(url, path, self.stream, self.notice, self.limit, **options)
        self.notice = ""
        return str(path)

    def _ask_the_mirror(self, dataset: Any, subject: int) -> None:
        """Fill MOABB's store from NEMAR, if the user's choice of provider allows it."""
        from moabb.datasets.download import NemarDownloadError
        from moabb.utils import get_download_provider

        provider = get_download_provider()
        if provider == "upstream" or dataset.nemar_id is None or os.environ.get(MIRROR):
            return
        if dataset.nemar_id in _MIRROR_FAILED and provider != "nemar":
            return
        if self.notice and (self.stream.isatty() or "ipykernel" in type(self.stream).__module__):
            print(self.notice, file=self.stream, flush=True)
            self.notice = ""
        try:
            with contextlib.redirect_stderr(self.stream), warnings.catch_warnings():
                # A mirror that cannot pick out one subject would send all of them.
                warnings.filterwarnings("error", ".*downloading the whole", RuntimeWarning)
                dataset.sourcedata_path(subject=subject)
        except (NemarDownloadError, RuntimeWarning) as error:
            if provider == "nemar":
                raise DownloadError(f"MOABB's provider is nemar, which failed: {error}") from error
            _MIRROR_FAILED.add(dataset.nemar_id)

    def _settings(self) -> contextlib.AbstractContextManager:
        """Name the folder in the environment, or MOABB edits the user's MNE configuration."""
        single = [k for k in (*mne.get_config(), *os.environ) if k.startswith("MNE_DATASETS_")]
        settings = {key: str(self.root) for key in single if self.chosen and key.endswith("_PATH")}
        return replaced(os.environ, **settings, MNE_DATA=str(self.root))


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Silence MOABB's and MNE's chatter."""
    logger = logging.getLogger("moabb")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            mne.use_log_level("error"),
            contextlib.redirect_stdout(io.StringIO()),
        ):
            yield
    finally:
        logger.setLevel(level)
