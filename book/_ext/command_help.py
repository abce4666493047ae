"""A Sphinx directive that shows each ``mieeg`` command's own help."""

import argparse
from typing import Any

from docutils import nodes
from docutils.parsers.rst import Directive

from mieeg_lab.cli import build_parser


class CommandHelp(Directive):
    """``{command-help}``"""

    def run(self) -> list[nodes.Node]:
        actions = build_parser()._actions
        commands = next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices
        shown: list[nodes.Node] = []
        for name, parser in commands.items():
            text = parser.format_help()
            shown += [
                nodes.rubric(text=f"mieeg {name}"),
                nodes.literal_block(text, text, language="text"),
            ]
        return shown


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx."""
    app.add_directive("command-help", CommandHelp)
    return {"parallel_read_safe": True}
