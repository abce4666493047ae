"""A paper's central claims, and how a chapter shows their verdicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mieeg import viz
from mieeg._helpers.checks import in_prose
from mieeg.book.display import say, show_figure, show_table
from mieeg.evaluation.plan import Model
from mieeg.evaluation.statistics import per_subject
from mieeg.evaluation.verdicts import (
    HOLDS,
    MARGIN,
    NEGLIGIBLE,
    REVERSED,
    UNTOLD,
    Gain,
    paired_gain,
    shares_fits,
    verdicts,
)

LEAST_SEEDS = 3
_SENTENCES = {
    HOLDS: "Our data bear out {}.",
    REVERSED: "The gain goes the other way for {}.",
    NEGLIGIBLE: f"Any difference is under {MARGIN:g} points, too little to matter, for {{}}.",
    UNTOLD: "The interval is too wide to decide {}, which is no evidence against the paper.",
}


@dataclass(frozen=True)
class Claim:
    """The claim that one decoder beats another, and the recorded study that decides it.

    Attributes
    ----------
    better, worse : str, Recipe or Decoder
    on : str
        The recorded data: ``"2b"`` or ``"sixty"``.
    pool : bool
        Whether the recorded people share each fit.
    schedule : mapping
        Overrides for both decoders in the recorded run, such as a longer training.
    seeds : int
        How many a verdict waits for.
    """

    better: Model
    worse: Model
    on: str = "2b"
    pool: bool = False
    schedule: Mapping[str, Any] = field(default_factory=dict)
    seeds: int = LEAST_SEEDS

    def __post_init__(self) -> None:
        if self.seeds < LEAST_SEEDS:
            raise ValueError(f"A verdict needs at least {LEAST_SEEDS} seeds, not {self.seeds}.")


@dataclass(frozen=True)
class Finding:
    """A claim, the rows of the seeds that both its decoders have finished, and their data."""

    wording: str
    claim: Claim
    table: pd.DataFrame
    where: str
    origin: str

    @property
    def seeds(self) -> int:
        """How many seeds are finished."""
        return self.table["seed"].nunique()

    def gain(self) -> Gain | None:
        """Return the gain so far, if there are rows enough for its interval."""
        if self.seeds < (2 if shares_fits(self.table) else 1):
            return None
        variant = self.table["variant"]
        return paired_gain(self.table[variant == "better"], self.table[variant == "worse"])


def judge(findings: Sequence[Finding]) -> list[str | None]:
    """Return the verdicts on one paper's claims; None for each that is still open."""
    return verdicts([each.gain() if each.seeds >= each.claim.seeds else None for each in findings])


def standing(findings: Sequence[Finding]) -> pd.DataFrame:
    """Return each of one paper's claims with its data, its figures, and its verdict or why not."""
    rows = [
        [each.wording, _data(each), *_figures(each), verdict or _why_open(each)]
        for each, verdict in zip(findings, judge(findings), strict=True)
    ]
    return pd.DataFrame(rows, columns=["Claim", "Data", "Accuracy (%)", "Gain (points)", "Verdict"])


def show_findings(findings: Sequence[Finding]) -> None:
    """Show one paper's forest plot, and its verdicts as a table and in words."""
    table, gains = standing(findings), {each.wording: each.gain() for each in findings}
    if any(gains.values()):
        show_figure(
            viz.forest(gains, table["Verdict"].tolist()),
            "The paper's central claims. A gain to the right of the line supports its claim. The "
            "thin bar is its 95 % interval and the thick bar its 90 % interval; in the grey band "
            f"a difference is under {MARGIN:g} points. The table names the data.",
        )
    origins = " ".join(dict.fromkeys(each.origin for each in findings if each.origin))
    show_table(
        table,
        f"The two decoders' mean accuracy, and the gain with its 95 % interval. {origins}".strip(),
    )
    if told := in_words(findings):
        say(told)
    if short := sum(each.seeds < each.claim.seeds for each in findings):
        say(
            f"{short} of these {len(findings)} claims {'is' if short == 1 else 'are'} still open: "
            "a claim gets no verdict until all its seeds have been run.",
            "not-measured",
        )


def in_words(findings: Sequence[Finding]) -> str:
    """Return a paragraph that says which claims got which verdict."""
    judged, sentences = list(zip(findings, judge(findings), strict=True)), []
    for verdict, sentence in _SENTENCES.items():
        if names := [f"“{each.wording}”" for each, own in judged if own == verdict]:
            sentences.append(sentence.format(in_prose(names)))
    return " ".join(sentences)


def _data(finding: Finding) -> str:
    return f"{finding.where}, {finding.claim.seeds} seeds"


def _why_open(finding: Finding) -> str:
    if finding.seeds >= finding.claim.seeds:
        return "open: depends on the others"  # through Holm's correction
    return f"open: {finding.seeds} of {finding.claim.seeds} seeds"


def _figures(finding: Finding) -> list[str]:
    if not finding.seeds:
        return ["–", "–"]
    means, gain = 100 * per_subject(finding.table).mean(), finding.gain()
    gap = f"{means['better'] - means['worse']:+z.1f}"
    return [f"{means['better']:.1f} against {means['worse']:.1f}", str(gain) if gain else gap]
