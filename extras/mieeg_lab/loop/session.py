"""One sitting: which cues come, which trials are done, and what the page is to show."""

import math
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mieeg._helpers.checks import listing
from mieeg_lab.loop.lights import Lights
from mieeg_lab.loop.recorder import Recorder
from mieeg_lab.loop.server import Server
from mieeg_lab.online.commands import names_rest
from mieeg_lab.online.control import Control
from mieeg_lab.online.inlets import Amplifier
from mieeg_lab.online.rate import RateCheck
from mieeg_lab.online.sources import Replay, Simulator, Source
from mieeg_lab.readers.labels import words
from mieeg_lab.readers.markers import marker_key

CLASSES = ("left_hand", "right_hand", "rest")
_RECORDED, _PLAYED = 8, 4  # trials of each class between two breaks
_REFRESH = 0.2  # seconds between states when nothing is decided
_PATIENCE = 3.0  # seconds to wait for the signal of a trial that has ended
_NOTE = 8.0  # seconds for which the page shows a warning


class Session:
    """Cues a person in the browser, and saves the trials. With a ``control``, they steer a cursor.

    Parameters
    ----------
    source : Source
    out : Path or None
        The FIF file to create.
    classes : list of str
        What to cue, unless there is a ``control``.
    n_trials : int or None
        None goes on until the person finishes.
    control : Control, optional
    port : int
        0 takes any that is free.

    Attributes
    ----------
    url : str
    done, hits : int
    recorder : Recorder or None
    """

    def __init__(
        self,
        source: Source,
        out: Path | None,
        classes: Sequence[str] = CLASSES,
        n_trials: int | None = None,
        control: Control | None = None,
        port: int = 0,
    ) -> None:
        self.source, self.control, self.n_trials = source, control, n_trials
        self.roles = _roles(control.commander.classes if control else classes, bool(control))
        self.classes = list(map(str, self.roles.values() if control else classes))
        if len(set(map(marker_key, self.classes)) - {""}) != max(len(self.classes), 2):
            raise ValueError(f"Give two or more different classes, not {listing(self.classes)}.")
        if n_trials is not None and n_trials < 1:
            raise ValueError(f"--trials must be 1 or more, not {n_trials}.")
        self.recorder = None if out is None else Recorder(out, source)
        self.done = self.hits = 0
        self._block = len(self.classes) * (_PLAYED if control else _RECORDED)
        self._seed = int(np.random.default_rng().integers(2**31))
        self._replayed = self._cues_of_the_file()
        self._lights = Lights(source)
        self._rate = RateCheck(source.sfreq)
        self._pending: dict[str, Any] | None = None  # a trial whose last samples are to come
        self._answered = 0  # reports of trials, kept or not
        self._is_started = self._is_saving = self._is_over = False
        self._decision: dict[str, Any] | None = None
        self._note, self._noted = "", -np.inf
        self._server = Server(port, source.clock)
        self.url = self._server.url

    def run(self) -> None:
        """Serve the page until the last trial is saved, or the person finishes."""
        shown, show_warning = -np.inf, warnings.showwarning

        def note(message: Any, *rest: Any) -> None:
            self._note, self._noted = str(message), time.monotonic()
            show_warning(message, *rest)

        warnings.showwarning = note  # type: ignore[assignment]
        try:
            while not self._is_over:
                has_news = self._take_samples() | self._take_reports()
                if has_news or time.monotonic() - shown > _REFRESH:
                    self._server.show(self._state())
                    shown = time.monotonic()
                time.sleep(0.002)
            self._server.show(self._state())
            time.sleep(2 * _REFRESH)  # for that to reach the page
        finally:
            warnings.showwarning = show_warning
            self._server.close()
            if self.recorder:
                self.recorder.close()

    def cue(self, index: int) -> str:
        """Return a trial's class. Each block has all the classes equally often, shuffled."""
        block, place = divmod(index, self._block)
        size = min(self._block, (self.n_trials or np.inf) - block * self._block)
        labels = np.resize(self.classes, int(size))
        return str(np.random.default_rng([self._seed, block]).permutation(labels)[place])

    def _take_samples(self) -> bool:
        samples, stamps = self.source.pull()
        self._is_over |= self.source.has_ended
        if len(stamps):
            self._lights.add(samples)
        if self.recorder and self._is_started:
            self.recorder.add(samples, stamps)
        if self.control is None:
            self._rate.push(stamps)  # a live decoder checks it by itself
            return False
        results = self.control.push((samples, stamps))
        for decision, command in results:
            commander = self.control.commander
            smoothed = dict(zip(commander.classes, commander.smoothed.tolist(), strict=True))
            self._decision = {
                "time": decision.time,
                "command": None if command is None else str(command),
                "shares": None,
            }
            if np.isfinite(commander.smoothed).all():
                self._decision["shares"] = {r: smoothed[name] for r, name in self.roles.items()}
        return bool(results)

    def _take_reports(self) -> bool:
        has_news = False
        while not self._server.messages.empty():
            message, has_news = self._server.messages.get(), True
            if "start" in message:
                self._is_started = True
                self.source.start()
            if "imagine" in message and isinstance(self.source, Simulator):
                self.source.imagining = str(message["imagine"])
            if "onset" in message and self._pending is None:
                self._pending = {**message, "arrived": time.monotonic()}
            if "finish" in message:
                self.n_trials = self.done
        if self._pending is not None and self._settle(self._pending):
            self._pending, has_news = None, True
            self._answered += 1
        self._is_over |= self._pending is None and self._next() is None
        return has_news

    def _settle(self, trial: dict[str, Any]) -> bool:
        """Keep or drop a trial that the page has shown. False means that it is too early to say."""
        onset, end = trial["onset"], trial.get("end", math.nan)
        are_times = all(isinstance(t, int | float) and math.isfinite(t) for t in (onset, end))
        label = trial.get("label")
        # A second tab may report a trial that the first has reported.
        if not (are_times and trial.get("index") == self.done and label in self.classes):
            return True
        if self.recorder and not self._is_saving:
            is_late = time.monotonic() - trial["arrived"] > _PATIENCE
            is_late &= isinstance(self.source, Amplifier)  # a simulator always catches up
            if not (self.recorder.has_passed(end) or is_late):
                return False
            if not self.recorder.keep(label, onset, end):
                warnings.warn("The signal had a gap, so that trial comes again.", stacklevel=2)
                return True
            self._is_saving = True
        if self.recorder:
            if not self.recorder.saving.done():
                return False
            self._is_saving = False
            self.recorder.saving.result()  # a full disk ends the session
        self.done += 1
        self.hits += trial.get("hit") is True
        return True

    def _next(self) -> dict[str, Any] | None:
        """The coming trial. A replay's has its own time, and no label once its cues are over."""
        if self.n_trials is not None and self.done >= self.n_trials:
            return None
        if self._replayed is None:
            return {"label": self.cue(self.done)}
        coming = (cue for cue in self._replayed if cue["onset"] > self.source.clock())
        return next(coming, {"label": None})

    def _cues_of_the_file(self) -> list[dict[str, Any]] | None:
        if self.control is None or not isinstance(self.source, Replay):
            return None
        classes = {marker_key(name): str(label) for name, label in self.control.events.items()}
        cues = [(classes.get(marker_key(name)), onset) for name, onset in self.source.cues]
        return [{"label": label, "onset": onset} for label, onset in cues if label in self.classes]

    def _state(self) -> dict[str, Any]:
        saved = self.recorder if self.recorder and self.recorder.n_trials else None
        return {
            "plays": self.control is not None,
            "source": type(self.source).__name__.lower(),
            "speed": self.source.speed,
            "roles": {role: str(name) for role, name in self.roles.items()},
            "lights": list(self._lights.states().items()),
            "silent": self.source.is_silent,
            "decision": self._decision,
            "next": None if self._is_over else self._next(),
            "block": self._block,
            "done": self.done,
            "total": self.n_trials,
            "answered": self._answered,
            "hits": self.hits,
            "file": saved and saved.path.name,
            "note": self._note if time.monotonic() - self._noted < _NOTE else "",
        }


def _roles(classes: Sequence[Any], steers: bool) -> dict[str, Any]:
    """Which class is left, right and rest. To steer, other classes stand in for the hands."""
    movements = [name for name in classes if not names_rest(str(name))]
    roles = {}
    for side in ("left", "right"):
        named = [name for name in movements if side in words(str(name))]
        if len(named) == 1:
            roles[side] = named[0]
            movements.remove(named[0])
    for side in ("left", "right"):
        if steers and side not in roles and movements:
            roles[side] = movements.pop(0)
    if rest := [name for name in classes if names_rest(str(name))]:
        roles["rest"] = rest[0]
    return roles
