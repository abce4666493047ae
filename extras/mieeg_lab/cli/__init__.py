"""The ``mieeg`` command. It imports nothing heavy until it runs, so ``--help`` is instant."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from mieeg._helpers.checks import printable
from mieeg_lab.cli.arguments import build_parser, numbers, pairs, window

__all__ = ["build_parser", "main", "numbers", "pairs", "window"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 1 if some fits failed and 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy code page lacks µ, and users' names
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    try:
        from mieeg_lab.cli import commands

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", UserWarning)
            if arguments.command in ("stream", "record", "play"):  # a second stall matters too
                warnings.filterwarnings("always", "The s|Marker")
            return getattr(commands, arguments.command)(arguments) or 0
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError, ImportError, FloatingPointError, MemoryError) as error:
        _say("error", str(error) or "There is not enough memory.")
        return 2
    except KeyboardInterrupt:
        print("mieeg: interrupted", file=sys.stderr)
        return 130


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)


def _say(kind: str, message: object) -> None:
    print(f"mieeg: {kind}:", printable(" ".join(str(message).splitlines())), file=sys.stderr)
