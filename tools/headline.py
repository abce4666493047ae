"""The headline of the README and the front page, and the table of verdicts, from stored results."""

import base64
import functools
import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from mieeg import viz
from mieeg._helpers.checks import in_prose
from mieeg.book import records
from mieeg.book.claims import Finding, judge, standing
from mieeg.book.orders import Fits
from mieeg.book.records import SOURCES
from mieeg.evaluation import verdicts
from mieeg.evaluation.statistics import mean_interval, per_subject
from tools import chapters, record
from tools.chapters import ROOT

PAGES = (ROOT / "README.md", ROOT / "book" / "index.md")
COVER = ROOT / "book" / "_static" / "imagery.png"
METHOD = ROOT / "book" / "method.md"
TITLES = {
    **records.TITLES,
    "eegnet": "EEGNet (baseline)",
    "tangent-space": "Tangent space (baseline)",
}


def cover() -> bytes:
    """Return the picture with which the chapter on motor imagery opens."""
    cells = chapters.committed("motor_imagery").cells
    shown = (output.get("data", {}) for cell in cells for output in cell.get("outputs", []))
    return base64.b64decode(next(data["image/png"] for data in shown if "image/png" in data))


def refresh() -> None:
    """Rewrite the tables in the pages, the README's figure and the front page's."""
    COVER.write_bytes(cover())
    for page in PAGES:
        page.write_text(with_headline(page.read_text("utf-8")), "utf-8")
    METHOD.write_text(_fill(METHOD.read_text("utf-8"), "verdicts", standings()), "utf-8")
    viz.use_style()
    scores = {"22 central electrodes": _scores("sixty", pool=True).dropna(axis=1)}
    control = _scores("sixty-frontal", pool=True)
    scores["6 frontal electrodes (control)"] = control[scores["22 central electrodes"].columns]
    figure = viz.ranking(scores, chance=50)
    figure.axes[0].set_xlabel("Accuracy on PhysioNet's 60 people (%), with its 95 % interval")
    figure.savefig(ROOT / "book" / "_static" / "headline.png", dpi=110, metadata={"Software": None})


@functools.cache
def headline() -> str:
    """Return the table, and the count of verdicts, as Markdown."""
    lines = [
        "| Decoder | PhysioNet, 60 people (%) | Its frontal electrodes alone (%) | 2b subset, 9 people (%) |",  # noqa: E501
        "|---|---|---|---|",
    ]
    columns = _scores("sixty", pool=True), _scores("sixty-frontal", pool=True)
    columns += (_scores("2b", profile="cpu"),)
    for title in TITLES.values():
        sixty, frontal, subset = (_interval(scores[title]) for scores in columns)
        cells = title, sixty or "not measured", frontal or "–", subset or "not measured"
        lines.append(f"| {' | '.join(cells)} |")
    judged = [verdict for findings in _findings().values() for verdict in judge(findings)]
    return "\n".join([*lines, "", tally(judged)])


def tally(judged: Sequence[str | None]) -> str:
    """Say how many of the papers' central claims have each verdict. None is an open claim."""
    counts, total = Counter(judged), len(judged)
    if counts[None] == total:
        return f"The papers' {total} central claims are still open: their fits have yet to be run."
    share = f"{100 * counts[verdicts.UNTOLD] / total:.0f} %"
    phrases = {  # for one claim, and for several
        verdicts.HOLDS: ("holds", "hold"),
        verdicts.REVERSED: ("is reversed", "are reversed"),
        verdicts.NEGLIGIBLE: [
            f"{v} a difference of {verdicts.NEGLIGIBLE}" for v in ("makes", "make")
        ],
        verdicts.UNTOLD: [f"({share}) {verdicts.UNTOLD}"] * 2,
        None: ("waits for more fits", "wait for more fits"),
    }
    parts = [f"{n} {words[n > 1]}" for verdict, words in phrases.items() if (n := counts[verdict])]
    return f"Of the papers' {total} central claims, on our data, {in_prose(parts)}."


def standings() -> str:
    """Return every central claim with its gain and its verdict, as Markdown."""
    lines = ["| Paper | Claim | Gain | Verdict |", "|---|---|---|---|"]
    for paper in sorted(_findings(), key=[*TITLES, *_findings()].index):
        for row in standing(_findings()[paper]).itertuples(index=False):
            lines.append(f"| {TITLES.get(paper, paper)} | {row[0]} | {row[3]} | {row[4]} |")
    return "\n".join(lines)


def with_headline(page: str) -> str:
    """Return a page's text with the table between its two markers brought up to date."""
    return _fill(page, "headline", headline())


@functools.cache
def _findings() -> dict[str, list[Finding]]:
    names = chapters.chapter_names()
    texts = {name: (chapters.NOTEBOOKS / f"{name}.py").read_text("utf-8") for name in names}
    return record.gather([name for name, text in texts.items() if ".claims(" in text]).findings


def _scores(on: str, **design: str | bool) -> pd.DataFrame:
    """Per cent, by subject and title. A decoder without all its rows has NaN."""
    every = Fits.each({title: name for name, title in TITLES.items()}, SOURCES[on], **design)
    rows = pd.concat(fits.rows() for fits in every)
    return 100 * per_subject(rows).reindex(columns=list(TITLES.values()))


def _interval(scores: pd.Series) -> str:
    return "{:.1f} ({:.0f} to {:.0f})".format(*mean_interval(scores)) if scores.count() else ""


def _fill(page: str, marker: str, text: str) -> str:
    pattern = rf"(?s)(?<=<!-- {marker} -->\n).*?(?=<!-- /{marker} -->)"
    return re.sub(pattern, lambda _: f"\n{text}\n\n", page)
