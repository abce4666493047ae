"""The report's findings and next steps, in plain words. All of it is text, and none is markup."""

import numpy as np
import pandas as pd

from mieeg._helpers.checks import listing
from mieeg_lab.report.session import Session
from mieeg_lab.workflow import Trained

ENOUGH = 40  # trials of each class: two classes then give an interval of about ±10 points
USABLE = 0.7
_MENDS = {
    "flat": ("Flat", "Check the lead and its plug."),
    "mostly blank": ("Mostly blank", "Check the lead and its plug."),
    "railing": (
        "Railing",
        "The signal hits the amplifier's limit: renew the contact, or lower the gain.",
    ),
    "bridged": (
        "Bridged",
        "These record almost the same signal, as when gel or sweat joins them. Use less gel.",
    ),
    "noisy": ("Noisy", "Part the hair under them and add gel, and relax the nearby muscles."),
    "faint": ("Faint", "Such an electrode may touch the reference or lie beside it."),
    "humming": (
        "Mains hum",
        "Improve their contact and the ground's, and move away from power supplies.",
    ),
    "spiky": ("Spiky", "If that is a heartbeat and not EEG, leave it out with --channels."),
    "marked as bad": ("Marked as bad in the file", "They were left out."),
}
_SHORTCUTS = {
    "slow": "The signal below 4 Hz",
    "frontal": "The signal near the eyes",
    "muscle": "The power above 35 Hz, which is mostly muscle,",
}
_NEAR = 0.1  # a control that comes this close to the decoder could explain its score


def faults(session: Session) -> dict[str, str]:
    """Name the electrodes that have each fault, in any file."""
    found: dict[str, dict[str, None]] = {}
    for quality in session.qualities.values():
        for fault, groups in quality.faults.items():
            found.setdefault(fault, {}).update(dict.fromkeys("–".join(group) for group in groups))
    for fault, names in found.items():  # files may show more or less of one bridge
        parts = {name: set(name.split("–")) for name in names}
        if fault == "bridged":
            found[fault] = {n: None for n in names if not any(parts[n] < p for p in parts.values())}
    return {fault: listing(found[fault]) for fault in _MENDS if fault in found}


def fault_lines(session: Session) -> list[str]:
    """Return a line for each kind of fault: the electrodes, and how to mend them."""
    return [f"{_MENDS[k][0]}: {names}. {_MENDS[k][1]}" for k, names in faults(session).items()]


def rhythm_lines(weakening: pd.DataFrame, has_baseline: bool) -> list[str]:
    """Say for each class whether its rhythm weakens, and where."""
    reference = "before the cue" if has_baseline else "in the average trial"
    return [
        f"{row.label}: the {row.band} rhythm weakens, most clearly at {row.channel}, where its "
        f"power is {abs(row.percent):.0f}% lower than {reference}."
        if row.clear
        else f"{row.label}: no weakening stands out from chance."
        for row in weakening.itertuples()
    ]


def shortcut_warnings(shortcuts: pd.DataFrame) -> list[str]:
    """Warn of each kind of signal that predicts the class and is not the motor rhythm."""
    return [
        f"{_SHORTCUTS[str(name)]} alone predicts the class in {row['accuracy']:.0%} of held-out "
        f"trials, where guessing stays below {row['threshold']:.0%}."
        for name, row in shortcuts.iterrows()
        if row["accuracy"] > row["threshold"]
    ]


def next_steps(
    session: Session,
    trained: Trained | None,
    weakening: pd.DataFrame | None,
    shortcut: bool,
    muscle: bool = False,
) -> list[str]:
    """Return what to do, the most pressing first.

    ``shortcut`` and ``muscle`` say whether the eyes or the muscles give the class away.
    """
    steps, found = [], faults(session)
    if broken := [
        f"{found[k]} ({k})" for k in ("flat", "mostly blank", "railing", "noisy") if k in found
    ]:
        steps.append(f"Mend these electrodes before the next run: {'; '.join(broken)}.")
    if "bridged" in found:
        steps.append("Use less gel next time: some electrodes are bridged, and so act as one.")
    if session.epochs is None:
        return [
            *steps,
            "No labelled trials were found. Record a marker at each cue, or write a label file.",
        ]
    steps += trained.cautions if trained else ()
    if shortcut:
        steps.append(
            "Rule out the eyes. Glances at the cue, and the brain's response to seeing it, can "
            "pass for imagery, and will not be there in live use. Show every cue at the centre of "
            "the screen, and keep your gaze on it."
        )
    if muscle:
        steps.append("Rule out the muscles. Keep your jaw, neck and hands relaxed in every class.")
    fewest = int(session.epochs.metadata["label"].value_counts().min())
    if fewest < ENOUGH:
        steps.append(
            f"Record more. The rarest class has {fewest} trials; with {ENOUGH} of each, a score "
            "is good to about ten points either way."
        )
    if weakening is not None and not np.any(weakening["clear"]):
        steps.append(
            "No rhythm weakened clearly. Check that the markers stand at the start of imagery and "
            "that electrodes lie over C3 and C4. Imagine the feel of the movement and not its "
            "look, and try one run with real movements as a control."
        )
    return steps


def readiness(trained: Trained, motor: pd.DataFrame | None, shortcuts: pd.DataFrame) -> str:
    """Say whether to go live, given how the rhythm weakens over the ``motor`` cortex, if at all."""
    if trained.confounded or not trained.beats_chance:
        return "Do not go live yet: this decoder has not shown that it reads imagery."
    if motor is None:
        return (
            "Do not go live yet: no electrode is known to lie over the motor cortex, so the score "
            "need not come from imagery. Record C3 and C4, or name them with --channels."
        )
    for name, row in shortcuts.iterrows():
        if row["accuracy"] > max(row["threshold"], trained.score - _NEAR):
            signal = _SHORTCUTS[str(name)]
            return f"Do not go live yet. {signal} does about as well as the decoder."
    if not motor["clear"].any():
        return "Do not go live yet: no rhythm clearly weakens over the motor cortex."
    if trained.score < USABLE:
        return (
            f"Practise and record again before you go live. The decoder beats guessing, but below "
            f"{USABLE:.0%} it errs too often to steer anything."
        )
    return (
        "Go live: mieeg stream DECODER --lsl NAME. A new run, decoded with mieeg predict, shows "
        "first how well the score carries over."
    )
