"""Recording a session and playing with a decoder, on one page in the browser."""

from mieeg_lab.loop.session import Session

__all__ = ["Session"]
