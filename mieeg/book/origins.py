"""The sentence under every figure that says which data, protocol and profile made it."""

import re

import mne
import pandas as pd

from mieeg.data.trials import high_pass_of
from mieeg.evaluation.protocols import default_protocol


def kind_of(dataset: str) -> str:
    """Say whether a dataset is real."""
    return f"Measured on {'simulated' if dataset == 'simulated' else 'real'} EEG"


def measured_on(dataset: str) -> str:
    """Name a dataset, and say whether it is real."""
    return f"{kind_of(dataset)}: {dataset}"


def of_split(
    train: mne.BaseEpochs,
    test: mne.BaseEpochs,
    protocol: str | None,
    skip: float | None,
    profile: str,
) -> tuple[str, str]:
    """Return the sentence for a fit to these trials, and the one for the trials alone."""
    what = measured_on(train.info["description"])
    people = train.metadata["subject"].unique()
    who = f"{len(people)} people" if len(people) > 1 else f"subject {people[0]}"
    first = pd.concat([train.metadata, test.metadata]).query("subject == @people[0]")
    high_pass = high_pass_of(train.metadata)
    how = f", high-pass {high_pass:g} Hz" if high_pass else ""
    skipped = f", skip {skip:g} s" if skip else ""
    return (
        f"{what}, {who}, {protocol or default_protocol(first)}{how}{skipped}, {profile} profile.",
        f"{what}, training trials{how}.",
    )


def of_study(table: pd.DataFrame, recorded_on: str = "") -> str:
    """Return the sentence for a results table, which may be the book's own."""
    if table.empty:
        return ""
    first = table.iloc[0]
    what = measured_on(first["dataset"])
    if recorded_on:
        what = f"Stored results on real EEG: {recorded_on}"
    how = [first["protocol"]]
    if first["protocol"] != "cross-session":
        folds = table["fold"].nunique()
        how.append(f"{folds} folds" if folds > 1 else "one fold")
    for name, unit in (("high-pass", "Hz"), ("skip", "s")):
        how += [f"{found} {unit}" for found in re.findall(rf"{name} \S+", first["setting"])]
    how.append(seeds_in_words(table.groupby("variant")["seed"].nunique()))
    return sentence(what, table, ", ".join(how), first["profile"], "pool" in first["setting"])


def seeds_in_words(counts: pd.Series) -> str:
    """Say how many seeds some decoders have."""
    if counts.nunique() > 1:
        return f"{counts.min()} to {counts.max()} seeds"
    return "1 seed" if counts.max() == 1 else f"{counts.max()} seeds"


def sentence(
    what: str, table: pd.DataFrame, how: str, profile: str | None, pooled: bool = False
) -> str:
    """Join the data, the number of subjects in a table, the protocol and the profile."""
    who = f"{table['subject'].nunique()} subjects{' pooled' * pooled}"
    return f"{what}, {who}, {how}" + (f", {profile} profile." if profile else ".")
