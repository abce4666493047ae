"""What a page asks of the recorded results: which rows, which are missing, and how to make them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from mieeg._helpers.checks import require_choice
from mieeg._helpers.files import to_csv, write_atomically
from mieeg.book.page import Rows, measured
from mieeg.data import Dataset
from mieeg.evaluation import evaluate, stored
from mieeg.evaluation.plan import Design, Entry, naming, pretrains_on_others, recipe_code
from mieeg.evaluation.stored import Source

#: The order in which ``make record`` works.
TURNS = ("published", "headline", "claims", "baselines", "second tests", "exploration")


@dataclass(frozen=True)
class Fits:
    """One seed of one decoder in a recorded study."""

    entry: Entry
    source: Source
    design: Design
    subjects: Sequence[int]
    turn: str = "exploration"

    def __post_init__(self) -> None:
        require_choice("turn", self.turn, TURNS)

    @property
    def model(self) -> str:
        """The name of the decoder's recipe, without its preset."""
        return naming(self.entry, self.source.n_chans)["model"]

    @property
    def name(self) -> str:
        """A few words that tell these fits from others."""
        variant = naming((None, self.entry[1]), self.source.n_chans)["variant"]
        label = "" if variant == "default" else f" ({variant[:40]})"
        return f"{self.model}{label} on {self.source.name}" + f", {self._setting}" * bool(
            self._setting
        )

    @property
    def seed(self) -> int:
        """The one seed."""
        return self.design.seeds[0]

    @property
    def high_pass(self) -> float | None:
        """In hertz: the filter that the recordings need."""
        return self.design.high_pass

    @property
    def _setting(self) -> str:
        return self.design.setting(self.design.protocol, self.entry[1].skip)

    def lacking(self) -> set[tuple[Any, ...]]:
        """Return a key for each missing fit that is the same whoever asks for it.

        It ends in the subject (None if people share the fit) and the fold.
        """
        decoder = self.entry[1]
        code = recipe_code(decoder, self.source.n_chans)
        which = self.source.name, code, decoder.profile, self.design.protocol, self._setting
        rows = stored.lacking(self.entry, self.source, self.design, self.subjects)
        return {
            (*which, seed, None if self.design.together else who, fold) for who, fold, seed in rows
        }

    def seconds_per_fit(self) -> float:
        """Guess from the recorded fits that are most like these. NaN if there are none."""
        rows = stored.all_rows(self.source)
        rows = rows[rows["setting"].str.contains("pool|subject_folds") == self.design.together]
        decoder = self.entry[1]
        recipe = decoder.get_recipe(self.source.n_chans)
        has_network = any(part.network is not None for part in recipe.parts())
        for alike in (
            rows["recipe"].eq(recipe_code(decoder, self.source.n_chans)),
            rows["model"].eq(self.model) & rows["profile"].eq(decoder.profile),
            rows["model"].eq(self.model),
            rows["epochs"].gt(0) == has_network,
        ):
            if alike.any():
                return rows["fit_seconds"][alike].median()
        return float("nan")

    def record(self, dataset: Dataset) -> None:
        """Run the missing fits, and store each one's rows as it ends."""
        label, decoder = self.entry
        lacking = {key[-2:] for key in self.lacking()}
        everyone = self.design.together or pretrains_on_others(decoder, self.source.n_chans)
        for fold in sorted({fold for _, fold in lacking}):
            people = [s for s in self.subjects if everyone or (s, fold) in lacking]
            design = {**asdict(self.design), "folds": [fold]}
            out = stored.RESULTS / f"{self.source.name}.csv"
            evaluate({label: decoder}, dataset, subjects=people, device="cpu", out=out, **design)


@dataclass(frozen=True)
class Measurement:
    """A recorded study that is a function of one person's trials, with a table of its own."""

    name: str
    function: Rows
    source: Source
    high_pass: float | None = None
    turn, model, seed = "published", "", 0

    @property
    def path(self) -> Path:
        """The table's file."""
        return stored.RESULTS / f"{self.name}.csv"

    def rows(self) -> pd.DataFrame:
        """Return the recorded rows."""
        return pd.read_csv(self.path) if self.path.exists() else pd.DataFrame({"subject": []})

    def lacking(self) -> set[tuple[str, int]]:
        """Return the name with each subject who has no rows, or fewer than the others."""
        counts = self.rows()["subject"].value_counts().reindex(self.source.subjects, fill_value=0)
        return {(self.name, subject) for subject in counts.index[counts < max(counts.max(), 1)]}

    def seconds_per_fit(self) -> float:
        """Most take a moment."""
        return 1.0

    def record(self, dataset: Dataset) -> None:
        """Measure the missing subjects, and store each one's rows at once."""
        for _, subject in sorted(self.lacking()):
            new = measured(self.function, dataset, subject).round(4)
            old = self.rows().query("subject != @subject")
            table = pd.concat([old, new] if len(old) else [new])
            content = to_csv(table.sort_values("subject", kind="stable"))
            write_atomically(self.path, content.encode())


Order = Fits | Measurement
