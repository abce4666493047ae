"""HTML from text. Every name that a user's file holds goes through here, and so stays text."""

import base64
import io
from collections.abc import Iterable
from html import escape

import pandas as pd
from matplotlib.figure import Figure

from mieeg._helpers.checks import printable

STYLE = """
.accordion-body { max-width: 56rem; overflow-wrap: anywhere; }
.accordion-body img { max-width: 100%; }
.accordion-body .table { width: auto; display: block; overflow-x: auto; overflow-wrap: normal; }
.accordion-body .table th, .accordion-body .table td { padding-right: 1.5rem; }
.accordion-body tbody th { white-space: nowrap; }
#filter-by-tags-dropdown-menu, .accordion-header .badge { display: none; }
@media (max-width: 50rem) { #toc { display: none; } #content { width: 100%; margin: 0; } }
@media print {
  .fixed-top, .fixed-bottom, #toc { display: none; }
  #content { width: 100%; margin: 0; }
  details::details-content { content-visibility: visible; }
  figure { break-inside: avoid; }
}
"""


def _text(text: object) -> str:
    return escape(printable(text))


def paragraph(text: str) -> str:
    """Return a paragraph."""
    return f"<p>{_text(text)}</p>"


def verdict(text: str) -> str:
    """Return the paragraph that matters most."""
    return f"<p><strong>{_text(text)}</strong></p>"


def items(lines: Iterable[str], tag: str = "ul") -> str:
    """Return a list, or nothing if there are no lines."""
    inner = "".join(f"<li>{_text(line)}</li>" for line in lines)
    return inner and f"<{tag}>{inner}</{tag}>"


def warning(lines: Iterable[str]) -> str:
    """Return a box that stands out, or nothing if there are no lines."""
    text = " ".join(lines)
    return text and f'<div class="alert alert-warning" role="alert">{_text(text)}</div>'


def command(text: str) -> str:
    """Return a command to copy."""
    return f'<pre style="white-space: pre-wrap" class="bg-light p-2">{_text(text)}</pre>'


def table(frame: pd.DataFrame, header: bool = True) -> str:
    """Return a table with its index as the first column."""
    head = "".join(f"<th>{_text(name)}</th>" for name in ("", *frame.columns))
    rows = "".join(
        f"<tr><th>{_text(name)}</th>{''.join(f'<td>{_text(cell)}</td>' for cell in row)}</tr>"
        for name, row in frame.iterrows()
    )
    thead = f"<thead><tr>{head}</tr></thead>" * header
    return f'<table class="table table-sm">{thead}<tbody>{rows}</tbody></table>'


def folded(summary: str, markup: str) -> str:
    """Return markup that opens on a click."""
    return f'<details class="mb-3"><summary>{_text(summary)}</summary>{markup}</details>'


def figure(drawn: Figure, caption: str) -> str:
    """Return a figure inside the page, with what it shows below it."""
    image = io.BytesIO()
    drawn.savefig(image, format="png", dpi=130)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure><img src="{source}" alt="{_text(caption)}">'
        f'<figcaption class="text-muted">{_text(caption)}</figcaption></figure>'
    )
