"""A paper's central claims, and how a chapter shows their verdicts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mieeg import viz
from mieeg._helpers.checks import in_prose
from mieeg.book.display import say, show_figure, show_table
from mieeg.book.study import Study
from mieeg.evaluation.intervals import Gain, shares_fits
from mieeg.evaluation.plan import Model
from mieeg.evaluation.stored import SOURCES
from mieeg.evaluation.verdicts import (
    HOLDS,
    MARGIN,
    NEGLIGIBLE,
    REVERSED,
    UNTOLD,
    corrected_p,
    paired_gain,
    verdicts,
)

LEAST_SEEDS = 3
#: People who share a fit share its luck, which only more seeds average out.
POOLED_SEEDS = 5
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
    seeds : int, optional
        How many a verdict waits for: by default five if the people are pooled, and else three.
    again : Claim, optional
        A second test, on more people. Both verdicts are shown, and this one counts.
    """

    better: Model
    worse: Model
    on: str = "2b"
    pool: bool = False
    schedule: Mapping[str, Any] = field(default_factory=dict)
    seeds: int | None = None
    again: "Claim | None" = None

    def __post_init__(self) -> None:
        if self.seeds is None:
            object.__setattr__(self, "seeds", POOLED_SEEDS if self.pool else LEAST_SEEDS)
        if self.n_seeds < LEAST_SEEDS:
            raise ValueError(f"A verdict needs at least {LEAST_SEEDS} seeds, not {self.seeds}.")

    @property
    def n_seeds(self) -> int:
        """How many seeds a verdict waits for."""
        return self.seeds or 0

    def gain(self, study: Study) -> Gain | None:
        """Return the gain so far, if there are rows enough for its interval."""
        table = study.table
        if table["seed"].nunique() < (2 if shares_fits(table) else 1):
            return None
        return paired_gain(table[table["variant"] == "better"], table[table["variant"] == "worse"])

    def final_gain(self, study: Study) -> Gain | None:
        """Return the gain once all the seeds are in."""
        return self.gain(study) if study.table["seed"].nunique() >= self.n_seeds else None


#: For each claim's wording, its one or two tests.
Tests = Mapping[str, list[tuple[Claim, Study]]]


def standing(tests: Tests) -> pd.DataFrame:
    """Return a row for each test of one paper's claims.

    Holm's correction is among the tests that count: each claim's last. A first test that has been
    repeated keeps the verdict that it gets among the first tests.

    Returns
    -------
    DataFrame
        What the book prints, and the ``gain``, the bare ``verdict`` (missing while it is open),
        whether it only ``misses`` the correction, and whether it ``counts``.
    """
    judged = {}
    for place in (0, -1):
        gains = [own[place][0].final_gain(own[place][1]) for own in tests.values()]
        results = zip(verdicts(gains), corrected_p(gains), strict=True)
        judged[place] = dict(zip(tests, results, strict=True))
    rows = []
    for wording, own in tests.items():
        for number, (claim, study) in enumerate(own, 1):
            counts = number == len(own)
            verdict, p_values = judged[-1 if counts else 0][wording]
            rows.append(
                {"Claim": wording, **_row(claim, study, verdict, p_values), "counts": counts}
            )
    return pd.DataFrame(rows)


def _row(claim: Claim, study: Study, verdict: str | None, p_values: Any) -> dict[str, Any]:
    gain = claim.gain(study)
    finished = study.table["seed"].nunique()
    where = "PhysioNet" if SOURCES[claim.on].public else "2b subset"
    where += ", pooled" * claim.pool
    if not study.recorded and finished:
        where = study.table["dataset"].iloc[0]
    accuracy = gap = "–"
    if finished:
        means = study.means()
        better, worse = means["better"], means["worse"]
        adds_up = round(round(better, 1) - round(worse, 1), 1) == round(better - worse, 1)
        accuracy = " against ".join(f"{each:.{1 if adds_up else 2}f}" for each in (better, worse))
        gap = str(gain) if gain else f"{better - worse:+z.1f}"
    misses = verdict == UNTOLD and gain is not None and abs(gain.mean) > gain.reach()
    if misses and gain:
        p = " to ".join(dict.fromkeys(f"{each:.2g}" for each in p_values))
        side = "above" if gain.mean > 0 else "below"
        words = f"{UNTOLD}: {side} zero, but corrected p = {p}"
    elif finished < claim.n_seeds:
        words = f"open: {finished} of {claim.n_seeds} seeds"
    else:
        words = verdict or "open: depends on the others"  # through Holm's correction
    return {
        "Data": f"{where}, {claim.n_seeds} seeds",
        "Accuracy (%)": accuracy,
        "Gain (points)": gap,
        "Verdict": words,
        "gain": gain,
        "verdict": verdict,
        "misses": misses,
    }


def show_claims(tests: Tests) -> None:
    """Show one paper's forest plot, and its verdicts as a table and in words."""
    table = standing(tests)
    repeated = table["Claim"].duplicated(keep=False)
    names = table["Claim"].mask(
        repeated, table["Claim"] + ": " + table["Data"].str.split(",").str[0]
    )
    if table["gain"].notna().any():
        words = table["verdict"].fillna(table["Verdict"].str.split(":").str[0]).tolist()
        show_figure(
            viz.forest(dict(zip(names, table["gain"], strict=True)), words),
            "The paper's central claims. A gain to the right of the line supports its claim. The "
            "thin bar is its 95 % interval and the thick bar its 90 % interval; in the grey band "
            f"a difference is under {MARGIN:g} points. The table names the data.",
        )
    origins = dict.fromkeys(study.origin for own in tests.values() for _, study in own)
    show_table(
        table[["Claim", "Data", "Accuracy (%)", "Gain (points)", "Verdict"]],
        " ".join(
            [
                "The two decoders' mean accuracy, and the gain with its 95 % interval.",
                *filter(None, origins),
            ]
        ),
    )
    if told := in_words(table.assign(Claim=names)):
        say(told)
    if waiting := table["verdict"].isna().sum():
        say(
            f"{waiting} of these {len(table)} tests {'is' if waiting == 1 else 'are'} still open: "
            "a test gets no verdict until all its seeds have been run, and until the others can "
            "no longer change it.",
            "not-measured",
        )


def in_words(table: pd.DataFrame) -> str:
    """Return a paragraph that says which claims of :func:`standing` got which verdict."""
    sentences = []
    for verdict, sentence in _SENTENCES.items():
        names = table.loc[table["verdict"].eq(verdict) & ~table["misses"], "Claim"]
        if len(names):
            sentences.append(sentence.format(in_prose(f"“{name}”" for name in names)))
    for name, words in table.loc[table["misses"], ["Claim", "Verdict"]].to_numpy():
        side, p = words.split()[3], words.partition("= ")[2]
        sentences.append(
            f"The interval for “{name}” lies {side} zero, and misses only Holm's correction for "
            f"testing several claims (corrected p = {p})."
        )
    return " ".join(sentences)
