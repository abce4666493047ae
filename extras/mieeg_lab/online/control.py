"""The loop from a source's samples to decisions and commands."""

import warnings
from collections.abc import Collection
from typing import Any

from mieeg._helpers.checks import listing
from mieeg.decoder import Decoder
from mieeg_lab.online.commands import Commander, Rule
from mieeg_lab.online.inlets import Amplifier
from mieeg_lab.online.live import Decision, LiveDecoder
from mieeg_lab.online.outlets import Outlets
from mieeg_lab.online.sources import Chunk, Source
from mieeg_lab.readers import Options
from mieeg_lab.readers.labels import wanted_markers
from mieeg_lab.readers.markers import marker_key
from mieeg_lab.workflow import trial_markers

_MOST_UNKNOWN = 5  # markers that are named in a warning


class Control:
    """Decodes a source's chunks, and publishes the result. See :func:`stream` for the parameters.

    A ``step`` of None decides once for each marker, and then a command is the predicted class.
    """

    def __init__(
        self,
        decoder: Decoder,
        source: Source,
        *,
        step: float | None = 0.25,
        events: Collection[str] | None = None,
        adapt: bool = False,
        rule: Rule | None = None,
        outlet: str | None = None,
        udp: int | str | None = None,
    ) -> None:
        self.source = source
        self.live = LiveDecoder(
            decoder, source.ch_names, source.sfreq, source.unit, step, adapt=adapt
        )
        self.commander = Commander(decoder.classes_.tolist(), rule, step or 0.0)
        self._outlets = Outlets(self.commander.classes, outlet, udp, isinstance(source, Amplifier))
        self._per_marker = step is None
        self.events = wanted_markers(Options(events=events or trial_markers(decoder)))  # type: ignore[arg-type]
        self._takes_any = not (events or decoder.markers_)
        self._unknown: set[str] = set()
        self._has_been_cued = self._was_behind = False
        self._breaks = source.breaks

    def push(self, chunk: Chunk) -> list[tuple[Decision, Any]]:
        """Return the decisions that this chunk completes, each with its command or None."""
        source = self.source
        if source.breaks != self._breaks:
            self._breaks = source.breaks
            self.live.interrupt()
        skips = source.is_behind and not self._per_marker
        if skips and not self._was_behind:
            warnings.warn(
                "The stream is faster than this computer can decode it just now, so stale windows "
                "are skipped. If that lasts, close other programs or give a longer --step.",
                stacklevel=2,
            )
        self._was_behind = skips
        decisions = self.live.push(*chunk, newest_only=skips)
        for name, stamp in source.markers() if self._per_marker else ():
            if self._starts_a_trial(name):
                decisions += self.live.mark(name, stamp)
        results = [(decision, self._command(decision)) for decision in decisions]
        for decision, command in results:
            self._outlets.send(decision, command)
        return results

    def _command(self, decision: Decision) -> Any:
        if self._per_marker:
            return decision.predicted if decision.predicted in self.commander.commands else None
        abstains = decision.predicted is None
        return self.commander.push(decision.time, None if abstains else decision.probabilities)

    def _starts_a_trial(self, name: str) -> bool:
        if self._takes_any or marker_key(name) in map(marker_key, self.events):
            self._has_been_cued = True
            return True
        is_news = name not in self._unknown and len(self._unknown) < _MOST_UNKNOWN
        if is_news and not self._has_been_cued:
            self._unknown.add(name)
            warnings.warn(
                f"Marker {name!r} starts no trial. These do: {listing(self.events)}. "
                "--events names others.",
                stacklevel=2,
            )
        return False
