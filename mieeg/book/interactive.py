"""Figures that change after they are shown, with no kernel and nothing fetched."""

import base64
import html
import json
from collections.abc import Callable, Mapping

from matplotlib.figure import Figure

from mieeg.book.display import _display, _paragraph, picture, say

# Handlers, because a viewer that strips them leaves the still picture and no dead slider.
_REVEAL = "this.parentNode.querySelector('label').style.display='flex'"
_MOVE = (
    "const box=this.closest('.slider'),[name,image]=JSON.parse(box.dataset.frames)[this.value];"
    "box.querySelector('img').src=image;box.querySelector('b').textContent=name"
)


def slider_html(name: str, frames: Mapping[str, bytes], caption: str) -> str:
    """Return a slider over WebP pictures, each under the value that it shows."""
    listed = [
        (value, f"data:image/webp;base64,{base64.b64encode(frame).decode()}")
        for value, frame in frames.items()
    ]
    return (
        f'<div class="slider" data-frames="{html.escape(json.dumps(listed))}">'
        '<label style="display:none;gap:1em;align-items:center;margin:0.5em 0">'
        f'<input type="range" min="0" max="{len(listed) - 1}" value="0" autocomplete="off" '
        f'style="flex:0 0 50%" oninput="{_MOVE}">'
        f"<span>{html.escape(name)}: <b>{html.escape(listed[0][0])}</b></span></label>"
        f'<img src="{listed[0][1]}" alt="{html.escape(caption)}" style="max-width:100%" '
        f'onload="{_REVEAL}"></div>'
    )


def show_slider(name: str, figures: Mapping[str, Figure], caption: str) -> None:
    """Show one of several figures, chosen by a slider, or else the first as a still picture."""
    frames = {value: picture(figure, "webp", 100) for value, figure in figures.items()}
    page, still = slider_html(name, frames, caption), picture(next(iter(figures.values())), dpi=100)
    _display({"text/plain": "Figure", "text/html": page, "image/png": still})
    say(caption, "figure-caption")


def reserve_figure(meanwhile: str) -> Callable[[Figure, str], None]:
    """Keep a place for a figure, and return what draws it there with its caption."""
    above, below = (_display(_paragraph(text, "said"), display_id=True) for text in (meanwhile, ""))

    def fill(figure: Figure, caption: str) -> None:
        if above is not None:  # outside a notebook there is no place
            above.update({"text/plain": "Figure", "image/png": picture(figure)}, raw=True)
            below.update(_paragraph(caption, "figure-caption"), raw=True)

    return fill
