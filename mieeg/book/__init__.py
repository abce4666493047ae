"""What the book's notebooks share: a page, its studies over many people, and a paper's claims."""

from mieeg._compat.names import forwarding
from mieeg.book.claims import Claim
from mieeg.book.display import say, show_figure, show_table
from mieeg.book.exercises import exercise, same_as
from mieeg.book.experiments import show_means, show_published
from mieeg.book.page import Page
from mieeg.book.records import published, published_scores
from mieeg.book.study import Study

__all__ = [
    "Claim",
    "Page",
    "Study",
    "exercise",
    "published",
    "published_scores",
    "same_as",
    "say",
    "show_figure",
    "show_means",
    "show_published",
    "show_table",
]
__getattr__ = forwarding(__name__)
