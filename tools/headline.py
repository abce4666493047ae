"""The headline of the README and the front page, and the table of verdicts, from stored results."""

import base64
import functools
import json
import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from mieeg import viz
from mieeg._helpers.checks import in_prose
from mieeg.book import records
from mieeg.book.claims import standing
from mieeg.book.study import in_words
from mieeg.evaluation import stored, verdicts
from mieeg.evaluation.intervals import mean_score
from mieeg.evaluation.plan import Design, as_entries
from tools import chapters, gpu_page, record, schedules
from tools.chapters import ROOT

PAGES = (ROOT / "README.md", ROOT / "book" / "index.md")
COVER = ROOT / "book" / "_static" / "imagery.png"
METHOD = ROOT / "book" / "method.md"
GPU = ROOT / "book" / "gpu.md"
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
        method = METHOD.relative_to(page.parent).as_posix()
        page.write_text(with_headline(page.read_text("utf-8"), method), "utf-8")
    for marker, text in (("verdicts", standings()), ("schedules", searched())):
        METHOD.write_text(_fill(METHOD.read_text("utf-8"), marker, text), "utf-8")
    for paper in _standings():
        if (page := chapters.NOTEBOOKS / f"{paper}_evidence.py").exists():
            page.write_text(with_verdicts(page.read_text("utf-8"), paper), "utf-8")
            chapters.sync(page.stem, rerun=False)
    viz.use_style()
    on_a_gpu = gpu_page.measured(stored.RESULTS / "gpu.csv", COVER.with_name("gpu.png"))
    GPU.write_text(_fill(GPU.read_text("utf-8"), "measured", on_a_gpu), "utf-8")
    scores = {
        name: {title: mean_score(rows) if len(rows) else None for title, rows in _rows(on).items()}
        for name, on in (
            ("22 central electrodes", "sixty"),
            ("6 frontal electrodes (control)", "sixty-frontal"),
        )
    }
    figure = viz.ranking(scores, chance=50)
    figure.axes[0].set_xlabel("Accuracy on PhysioNet's 60 people (%), with its 95 % interval")
    figure.savefig(ROOT / "book" / "_static" / "headline.png", dpi=110, metadata={"Software": None})


@functools.cache
def headline() -> str:
    """Return the table, and the count of verdicts, as Markdown."""
    lines = [
        "| Decoder | PhysioNet, 60 people (%) | Its frontal control (%) | 2b subset, 9 people (%) |",  # noqa: E501
        "|---|---|---|---|",
    ]
    columns = [_rows(on) for on in ("sixty", "sixty-frontal", "2b")]
    for title in TITLES.values():
        cells = [in_words(rows[title], digits=0).replace(" to ", "–") for rows in columns]
        lines.append(f"| {' | '.join([title, *cells])} |")
    counted = pd.concat(_standings().values()).query("counts")["verdict"]
    return "\n".join([*lines, "", tally([None if pd.isna(each) else each for each in counted])])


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
    lines = ["| Paper | Claim | Data | Gain | Verdict |", "|---|---|---|---|---|"]
    for paper in sorted(_standings(), key=[*TITLES, *_standings()].index):
        for row in _standings()[paper][["Claim", "Data", "Gain (points)", "Verdict"]].to_numpy():
            lines.append(f"| {' | '.join([TITLES.get(paper, paper), *row])} |")
    return "\n".join(lines)


def with_verdicts(source: str, paper: str) -> str:
    """Return an evidence page's source with its paper's verdicts brought up to date."""
    rows = _standings()[paper][["Claim", "Verdict", "Gain (points)", "Data"]].to_numpy()
    lines = ["| Claim | Verdict | Gain | Data |", "|---|---|---|---|"]
    lines += [f"| {' | '.join(row)} |" for row in rows]
    table = "".join(f"# {line}\n" for line in lines)
    between = r"(?s)(?<=# <!-- verdicts -->\n).*?(?=# <!-- /verdicts -->)"
    return re.sub(between, lambda _: f"#\n{table}#\n", source)


def searched() -> str:
    """Return each network's four schedules with their validation scores, as Markdown."""
    lines = [
        "| Network | Changes to `quick` | Training (%) | Validation (%) |",
        "|---|---|---|---|",
    ]
    tried = schedules.tried()
    for model in schedules.CANDIDATES:
        name, best = records.NAMES[model], json.dumps(schedules.chosen(model))
        for row in tried[tried["model"] == model].itertuples():
            words = schedules.in_words(json.loads(row.schedule))
            words = f"**{words}**" if row.schedule == best else words
            lines.append(f"| {name} | {words} | {row.training:.0f} | {row.validation:.1f} |")
            name = ""
    return "\n".join(lines)


def with_headline(page: str, method: str) -> str:
    """Return a page's text with the table between its two markers brought up to date."""
    return _fill(page, "headline", f"{headline()} [See each one]({method}#where-they-stand).")


@functools.cache
def _standings() -> dict[str, pd.DataFrame]:
    names = chapters.chapter_names()
    texts = {name: (chapters.NOTEBOOKS / f"{name}.py").read_text("utf-8") for name in names}
    page = record.gather([name for name, text in texts.items() if ".claims(" in text])
    return {paper: standing(tests) for paper, tests in page.tests.items()}


def _rows(on: str) -> dict[str, pd.DataFrame]:
    """Each decoder's finished rows under the headline's protocol, by its title."""
    source = stored.SOURCES[on]
    design = Design(pool=bool(source.public), high_pass=source.high_pass)
    presets = stored.TWO_CLASSES if source.public else {}
    models = {title: presets.get(name, name) for name, title in TITLES.items()}
    entries = as_entries(models, profile="pooled" if design.pool else "cpu", skip=source.skip)
    return {
        str(entry[0]): stored.finished_rows(entry, source, design, source.subjects)
        for entry in entries
    }


def _fill(page: str, marker: str, text: str) -> str:
    pattern = rf"(?s)(?<=<!-- {marker} -->\n).*?(?=<!-- /{marker} -->)"
    return re.sub(pattern, lambda _: f"\n{text}\n\n", page)
