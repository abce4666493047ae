"""A loopback server that stands in for the datasets' own, and can fail as they do."""

import contextlib
import functools
import hashlib
import http.server
import io
import os
import threading
from unittest import mock

import numpy as np
from scipy.io import savemat

from mieeg.data import labels_of
from mieeg.data.simulated import simulate

CLASSES = ["left_hand", "right_hand", "feet", "tongue"]
ERROR_PAGE = b"<!DOCTYPE html>\n<html><body>Down for maintenance</body></html>"


@functools.cache
def file_of_2a(name):
    """A small file in the format of ``A01T.mat``: six runs of four simulated trials."""
    epochs = simulate(int(name[1:3]), trials_per_run=4)
    epochs, runs = epochs[:24] if name[3] == "T" else epochs[24:], []
    for first in range(0, 24, 4):
        run = epochs[first : first + 4]
        trials = np.pad(1e6 * run.get_data(), [(0, 0), (0, 0), (500, 250)], "reflect")
        runs.append(
            {
                "X": np.hstack(trials).T.astype(np.float32),
                "trial": 251 + 2000 * np.arange(4),  # the marker is 2 s before imagery
                "y": [CLASSES.index(label) + 1 for label in labels_of(run)],
                "fs": 250,
                "classes": np.array([each.replace("_", " ") for each in CLASSES], dtype=object),
                "artifacts": [0] * 4,
                "gender": "female",
                "age": 22,
            }
        )
    savemat(file := io.BytesIO(), {"data": np.array(runs, dtype=object)})
    return file.getvalue()


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.rpartition("/")[2]
        self.server.asked.append(name)
        faults = self.server.faults.pop(name, None)
        fault, *later = faults if isinstance(faults, list) else [faults]
        if later:
            self.server.faults[name] = later
        if fault in ("missing", "busy"):
            return self.send_error(404 if fault == "missing" else 503)
        content = ERROR_PAGE if fault == "page" else self.server.content(name)
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) * self.server.has_ranges
        self.server.starts.append(start)
        self.send_response(206 if start else 200)
        self.send_header("ETag", hashlib.sha256(content).hexdigest())
        content = content[start:]
        if fault != "cut unannounced":
            self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        share = {"cut": 0.5, "cut unannounced": 0.5, "silent": 0}.get(fault, 1)
        with contextlib.suppress(ConnectionError):
            self.wfile.write(content[: int(share * len(content))])

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving_2a():
    """Yield the server. ``faults`` has a file's next failure, or a list of them.

    ``asked`` lists the requests, and ``starts`` the byte at which each answer began.
    """
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content, server.faults, server.asked = file_of_2a, {}, []
        server.starts, server.has_ranges = [], True
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            with mock.patch.dict(os.environ, MIEEG_MIRROR=f"http://127.0.0.1:{server.server_port}"):
                yield server
        finally:
            server.shutdown()
