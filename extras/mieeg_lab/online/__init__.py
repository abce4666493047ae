"""Decoding outside Python scripts: from a live stream, or as an ONNX graph."""

from mieeg_lab.online.commands import Commander, Rule
from mieeg_lab.online.export import export
from mieeg_lab.online.live import Decision, LiveDecoder
from mieeg_lab.online.lsl import replay, stream

__all__ = ["Commander", "Decision", "LiveDecoder", "Rule", "export", "replay", "stream"]
