"""Notebook output. Names from users' files are always shown as text."""

import html
import io
from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from mieeg._compat.names import forwarding
from mieeg._helpers.checks import import_extra

__getattr__ = forwarding(__name__)


def _display(bundle: dict[str, Any], **options: Any) -> Any:
    return import_extra("IPython.display", "book").display(bundle, raw=True, **options)


def say(text: str, style: str = "said") -> None:
    """Show a paragraph."""
    _display(_paragraph(text, style))


def _paragraph(text: str, style: str) -> dict[str, str]:
    return {"text/plain": text, "text/html": f'<p class="{style}">{html.escape(text)}</p>'}


def picture(figure: Figure, kind: str = "png", dpi: int = 110) -> bytes:
    """Return a figure as a ``"png"`` or ``"webp"`` file, as small as it gets with no loss."""
    drawn, packed = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=dpi)
    Image.open(drawn).convert("RGB").save(packed, kind, optimize=True, lossless=True)
    return packed.getvalue()


def show_figure(figure: Figure, caption: str) -> None:
    """Show a figure and its caption, which the built book also uses as its alternative text."""
    _display({"text/plain": "Figure", "image/png": picture(figure)})
    say(caption, "figure-caption")


def show_table(table: pd.DataFrame, caption: str = "", digits: int = 1) -> None:
    """Show a table. Its index is left out if it only counts the rows."""
    _display(_table(table, digits))
    if caption:
        say(caption, "table-caption")


def live_table(meanwhile: str) -> Callable[[pd.DataFrame, str], None]:
    """Keep a place for a table, and return what redraws it there with its caption."""
    place = _display(_paragraph(meanwhile, "said"), display_id=True)

    def redraw(table: pd.DataFrame, caption: str) -> None:
        drawn, said = _table(table, 1), _paragraph(caption, "table-caption")
        if place is not None:  # outside a notebook there is none
            place.update({kind: f"{drawn[kind]}\n{said[kind]}" for kind in drawn}, raw=True)

    return redraw


def _table(table: pd.DataFrame, digits: int) -> dict[str, str]:
    style: dict[str, Any] = {"float_format": f"{{:z.{digits}f}}".format, "na_rep": "–"}
    style |= {"index": not isinstance(table.index, pd.RangeIndex), "index_names": False}
    has_prose = any(isinstance(cell, str) and len(cell) > 24 for cell in table.to_numpy().flat)
    kind = "scrolls prose" if has_prose else "scrolls unbroken"
    with pd.option_context("display.max_colwidth", None):
        page = f'<div class="{kind}">{table.to_html(border=0, **style)}</div>'
        return {"text/plain": table.to_string(**style), "text/html": page}
