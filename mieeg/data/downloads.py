"""Fetching and unpacking files, so that each is on disk whole or not at all."""

import contextlib
import errno
import glob
import math
import os
import shutil
import struct
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, TextIO
from urllib.parse import urlsplit

import requests
from filelock import FileLock
from tqdm import tqdm
from urllib3.util.retry import RequestHistory, Retry

from mieeg._helpers.values import fingerprint

#: Names a server that is asked instead of each dataset's own, for the same paths.
MIRROR = "MIEEG_MIRROR"
_CHUNK = 2**16
_PATIENCE = 60  # seconds without a byte
#: Pauses double from 2 s, and a transfer is given up after five tries that bring nothing new.
RETRIES: Any = Retry(5, backoff_factor=1, status_forcelist=(429, 500, 502, 503, 504))
_FAILURE = RequestHistory("GET", None, None, None, None)


class DownloadError(OSError):
    """A file could not be fetched or unpacked. The message names it, and the cause."""


def flaw(path: Path, suffix: str | None = None) -> str | None:
    """Say what is wrong with a downloaded file, or return None. This reads only its headers."""
    suffix, size = (suffix or path.suffix).lower(), path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        opening = head.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
        if opening.startswith((b"<!doctype html", b"<html")) and suffix not in (".htm", ".html"):
            return "a web page"
        if suffix not in (".edf", ".bdf", ".mat", ".zip"):
            return None
        if not opening or opening.startswith((b"<", b"{")):
            return "an error page" if size else "empty"
        try:
            if suffix == ".zip":
                whole = zipfile.is_zipfile(file)
            else:
                whole = size >= (_matlab_size if suffix == ".mat" else _edf_size)(head, file)
        except (ValueError, struct.error):
            return f"not a {suffix} file"
    return None if whole else "cut short"


def _edf_size(head: bytes, file: IO[bytes]) -> int:
    header, records, signals = int(head[184:192]), int(head[236:244]), int(head[252:256])
    file.seek(256 + 216 * max(signals, 0))
    samples = sum(int(file.read(8)) for _ in range(signals))
    return header + records * samples * (3 if head[0] == 255 else 2)


def _matlab_size(head: bytes, file: IO[bytes]) -> int:
    if head[124:128] != b"\x00\x01IM":  # only version 5, little-endian, is a chain of lengths
        if head.startswith(b"MATLAB") or 0 in head[:4]:
            return 128
        raise ValueError
    end = file.seek(128)
    while tag := file.read(8):
        end = file.seek(end + 8 + (struct.unpack("<II", tag)[1] if len(tag) == 8 else 0))
    return end


def in_words(size: float) -> str:
    """Return a number of bytes in megabytes or gigabytes."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 1):.0f} MB"


def progress_stream() -> TextIO:
    """Return standard error or, in a notebook, where that reads as a fault, standard output."""
    return sys.stdout if "ipykernel" in type(sys.stdout).__module__ else sys.stderr


def fetch(
    url: str, path: Path, stream: TextIO, notice: str = "", limit: float = math.inf, **options: Any
) -> None:
    """Download a file. Whatever is at ``path`` stays until the new one is whole.

    A transfer that is cut goes on from where it stopped, after a pause or in a later call.
    ``notice`` and the progress go to ``stream`` once the server answers, and ``options`` to
    ``requests.get``. A file of more than ``limit`` bytes is refused.
    """
    if mirror := os.environ.get(MIRROR):
        url = mirror.rstrip("/") + urlsplit(url).path
    host = urlsplit(url).hostname
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(Path(tempfile.gettempdir(), f"mieeg-{fingerprint(str(path.resolve()))}.lock")):
        tries, furthest = RETRIES, -1
        while True:
            try:
                return _continue(url, path, stream, notice, limit, options)
            except requests.RequestException as error:
                arrived = _size(_part_of(path))
                if arrived > furthest:  # only tries that bring nothing new count
                    tries = RETRIES.new(history=(_FAILURE,))  # urllib3's first pause is none
                    furthest, notice = arrived, ""
                tries = tries.new(total=tries.total - 1, history=(*tries.history, _FAILURE))
                is_there = _part_of(path) or isinstance(error, requests.HTTPError)
                if tries.is_exhausted() or not is_there:
                    what = f"{host} did not answer for {path.name} ({type(error).__name__})"
                    if arrived:
                        what = f"the transfer of {path.name} from {host} was cut off"
                    raise DownloadError(what) from error
                tries.sleep()


def _continue(
    url: str, path: Path, stream: TextIO, notice: str, limit: float, options: dict[str, Any]
) -> None:
    """Ask for what the unfinished file lacks, and put it in place if it is then whole."""
    part, host = _part_of(path), urlsplit(url).hostname
    headers = {**options.get("headers", {}), "Accept-Encoding": "identity"}
    if start := _size(part):
        headers["Range"] = f"bytes={start}-"
    asked = {"timeout": _PATIENCE, **options, "headers": headers, "stream": True}
    with requests.get(url, **asked) as response:
        if response.status_code in RETRIES.status_forcelist:
            response.raise_for_status()
        if not response.ok and response.status_code != 416:  # which has no such range
            raise DownloadError(f"{host} answered {response.status_code} for {path.name}")
        start *= response.status_code == 206
        length = int(response.headers.get("Content-Length", 0))
        total = length and start + length
        # Its name says which version of the file it began, so that two are never joined.
        version = fingerprint([response.headers.get(n) for n in ("ETag", "Last-Modified")], total)
        own = path.with_name(f".{path.name}.{version}.part")
        if part is not None and not (start and part == own):
            part.unlink()
            if response.status_code in (206, 416):
                return _continue(url, path, stream, notice, limit, options)
        if notice:
            print(notice, file=stream, flush=True)
        with _deleted_on_failure(own, path, unless=(requests.RequestException, KeyboardInterrupt)):
            _copy(response.iter_content(_CHUNK), own, path.name, total, stream, limit)
            wrong = flaw(own, path.suffix)
            if _size(own) < total or (wrong == "cut short" and not total):
                raise requests.ConnectionError
            if wrong:
                raise DownloadError(f"what {host} sent as {path.name} is {wrong}")
            own.replace(path)


def _part_of(path: Path) -> Path | None:
    return next(path.parent.glob(f".{glob.escape(path.name)}.*.part"), None)


def _size(part: Path | None) -> int:
    return 0 if part is None else part.stat().st_size


def unpack(archive: Path, containing: str, stream: TextIO) -> None:
    """Unpack, beside a zip file, the members with that in their path that are not there whole."""
    try:
        with zipfile.ZipFile(archive) as members:
            wanted = [m for m in members.infolist() if containing in m.filename and not m.is_dir()]
            for member in wanted:
                path = archive.parent / member.filename
                if ".." in Path(member.filename).parts or Path(member.filename).anchor:
                    raise zipfile.BadZipFile(f"{member.filename} would leave its folder")
                if not (path.is_file() and path.stat().st_size == member.file_size):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
                    with members.open(member) as source, _deleted_on_failure(draft, path):
                        chunks = iter(lambda: source.read(_CHUNK), b"")
                        _copy(chunks, draft, f"Unpacking {path.name}", member.file_size, stream)
                        draft.replace(path)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise DownloadError(f"{archive} is damaged ({error}), so delete it") from error


def prune(folder: Path, top: Path) -> None:
    """Remove ``folder`` and those above it, short of ``top``, as long as they are empty."""
    with contextlib.suppress(OSError):
        for each in (folder, *folder.parents):
            if top in each.parents and each.exists():
                each.rmdir()


def _copy(
    chunks: Iterable[bytes],
    part: Path,
    name: str,
    total: int,
    stream: TextIO,
    limit: float = math.inf,
) -> None:
    """Add chunks to a file that should end with ``total`` bytes, if that is known."""
    style: dict[str, Any] = {"unit": "B", "unit_scale": True, "mininterval": 1, "ncols": 88}
    with part.open("ab") as file:
        missing = total - file.tell()
        if missing > (free := shutil.disk_usage(part.parent).free) > 0:  # some mounts report none
            raise OSError(
                errno.ENOSPC, f"it needs {in_words(missing)}, and {in_words(free)} is free"
            )
        with tqdm(None, name, total or None, file=stream, initial=file.tell(), **style) as bar:
            for chunk in chunks:
                if max(total, file.tell()) > limit:
                    raise DownloadError(
                        f"{name} is over {in_words(limit)}, more than was announced"
                    )
                bar.update(file.write(chunk))
        file.flush()
        os.fsync(file.fileno())


@contextlib.contextmanager
def _deleted_on_failure(part: Path, path: Path, unless: tuple[type, ...] = ()) -> Iterator[None]:
    """Delete an unfinished file if the block fails, ``unless`` it can be continued."""
    try:
        yield
    except BaseException as error:
        if not isinstance(error, unless):
            part.unlink(missing_ok=True)
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cause = getattr(error, "strerror", "")
            raise DownloadError(
                f"the disk has no room for {path.name} ({cause}), so free some space"
            ) from error
        raise
