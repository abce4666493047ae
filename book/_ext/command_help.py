"""A Sphinx directive that documents the ``mieeg`` command from its own parser."""

import argparse
from collections import defaultdict
from typing import Any

from docutils import nodes
from docutils.parsers.rst import Directive

from mieeg_lab.cli import build_parser


class CommandHelp(Directive):
    """``{command-help}``: each command, and then a heading for each option, which search finds."""

    def run(self) -> list[nodes.Node]:
        actions = build_parser()._actions
        commands = next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices
        uses: dict[str, dict[tuple[str, str], list[str]]] = defaultdict(lambda: defaultdict(list))
        shown = []
        for name, parser in commands.items():
            section = self._section(f"mieeg {name}")
            section += nodes.paragraph(text=parser.description.capitalize() + ".")
            flags = nodes.paragraph(text="Its options: ")
            for action in parser._actions[1:]:  # the first is --help
                meaning = (action.help or "") % vars(action)
                if not action.option_strings:
                    given = (action.metavar or action.dest).upper()
                    section += _entry(given, meaning and f": {meaning}")
                    continue
                flag = action.option_strings[0]
                value = "" if action.nargs == 0 else f" {action.metavar or action.dest.upper()}"
                uses[flag][flag + value, meaning].append(name)
                link = nodes.reference("", "", nodes.literal(text=flag), refid=_anchor(flag))
                flags += [link, nodes.Text(" ")]
            section += flags
            shown.append(section)
        for flag in sorted(uses):
            section = self._section(flag)
            for (usage, meaning), names in uses[flag].items():
                section += _entry(usage, f" in {', '.join(names)}: {meaning}.")
            shown.append(section)
        return shown

    def _section(self, title: str) -> nodes.section:
        heading = nodes.title("", "", nodes.literal(text=title))
        return nodes.section("", heading, ids=[_anchor(title)])


def _anchor(title: str) -> str:
    return nodes.make_id(title.replace("--", "option "))


def _entry(code: str, text: str) -> nodes.paragraph:
    # Smart quotes would turn the dashes of an option that the text names into one.
    return nodes.paragraph(
        "", "", nodes.literal(text=code), nodes.Text(text), support_smartquotes=False
    )


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx."""
    app.add_directive("command-help", CommandHelp)
    return {"parallel_read_safe": True}
