"""The report's sections, put together with ``mne.Report``."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import mne
import numpy as np
import pandas as pd

from mieeg import viz
from mieeg._helpers.checks import listing
from mieeg._helpers.files import require_writable, write_atomically
from mieeg.data.channels import locate
from mieeg.evaluation.statistics import confusion
from mieeg_lab.readers import Options
from mieeg_lab.readers.reading import Paths
from mieeg_lab.report import advice, figures, markup, measures
from mieeg_lab.report.session import Session, gather
from mieeg_lab.workflow import Trained


def check_target(path: str | Path, overwrite: bool = False) -> None:
    """Raise now the error that :func:`write` would raise for this path."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report is a web page, so its name must end in .html, unlike {path}.")
    require_writable(Path(path), overwrite)


def write(
    path: str | Path,
    files: Paths,
    trained: Trained | None = None,
    *,
    overwrite: bool = False,
    **options: Any,
) -> None:
    """Write one self-contained page about some recordings.

    Parameters
    ----------
    path : path
        The page's file, ending in ``.html``.
    files : path or list of paths
    trained : Trained, optional
        What :func:`mieeg.train` made of these files. Without it, the page has no score, and uses
        the markers that :func:`mieeg.inspect` suggests unless ``events`` names them.
    overwrite : bool
    **options
        The keywords of :func:`mieeg.read`.
    """
    check_target(path, overwrite)
    parts = sections(files, trained, **options)
    with mne.use_log_level("error"), tempfile.TemporaryDirectory() as folder:
        report = mne.Report(title="Your session")
        report.add_custom_css(markup.STYLE)
        report.include += '<meta name="viewport" content="width=device-width, initial-scale=1">'
        for title, content in parts.items():
            report.add_html(content, title)
        draft = report.save(Path(folder) / "report.html", open_browser=False)
        write_atomically(Path(path), Path(draft).read_bytes())


def sections(
    files: Paths,
    trained: Trained | None = None,
    *,
    labels: Paths | None = None,
    drop_artefacts: bool = False,
    **options: Any,
) -> dict[str, str]:
    """Return the HTML of each section of :func:`write`'s page by its title, as for a notebook.

    Parameters
    ----------
    files, trained, labels, drop_artefacts, **options
        As for :func:`write`.
    """
    if trained is not None:
        options = {"tmax": trained.decoder.span_[1], **options}
    # Whatever reading has to say is on the page. Fonts that lack a name's letters are no fault.
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        session = gather(files, Options(**options), labels, drop_artefacts, guess=trained is None)
        given = options | ({} if labels is None else {"labels": labels})
        command = session.suggestion.command(np.atleast_1d(np.array(files)).tolist(), given)
        with matplotlib.rc_context():
            viz.use_style()
            return {k: v for k, v in _sections(session, trained, command).items() if v}


def _sections(session: Session, trained: Trained | None, command: str) -> dict[str, str]:
    epochs = session.epochs
    rhythms = None if epochs is None else measures.measure_rhythms(epochs)
    weakening = None if rhythms is None else rhythms.weakening()
    shortcuts = pd.DataFrame() if epochs is None else measures.shortcuts(epochs)
    alarms = advice.shortcut_warnings(shortcuts)
    telling = {name for name, row in shortcuts.iterrows() if row["accuracy"] > row["threshold"]}
    eyes, muscle = bool(telling - {"muscle"}), "muscle" in telling
    steps = markup.items(advice.next_steps(session, trained, weakening, eyes, muscle), "ol")
    if trained is None:
        steps += markup.paragraph(session.suggestion.advice) + markup.command(command)
    verdict = ""
    if trained is not None:
        motor = None if rhythms is None else rhythms.over_the_motor_cortex()
        falls = None if motor is None else motor.weakening()
        verdict = markup.verdict(advice.readiness(trained, falls, shortcuts))
    faults = markup.items(advice.fault_lines(session))
    return {
        "In short": verdict + _summary(session, trained) + faults + markup.warning(alarms),
        "What to do next": steps,
        "What was read": _reading(session),
        "Traces and cues": _traces(session),
        "Electrodes": _electrodes(session),
        "Does the rhythm weaken?": "" if rhythms is None else _rhythms(rhythms),
        "The decoder": "" if trained is None or epochs is None else _decoder(trained, epochs),
        "Is it imagery?": _shortcuts(shortcuts, alarms),
    }


def _summary(session: Session, trained: Trained | None) -> str:
    text = f"{_files(len(session.facts))} gave no labelled trials."
    if (epochs := session.epochs) is not None:
        counts = epochs.metadata["label"].astype(str).value_counts().sort_index()
        text = (
            f"{_files(len(session.facts))} gave {len(epochs)} trials "
            f"({listing(f'{name} × {count}' for name, count in counts.items())}) on "
            f"{epochs.get_channel_types().count('eeg')} EEG channels."
        )
        if guessed := session.suggestion.events:
            pairs = listing(f"{marker} as {label}" for marker, label in guessed.items())
            text += f" The classes are a guess, {pairs}; --events chooses."
    return markup.paragraph(text) + ("" if trained is None else markup.paragraph(_score(trained)))


def _files(count: int) -> str:
    return "One file" if count == 1 else f"{count} files"


def _score(trained: Trained) -> str:
    low, high = trained.interval
    return (
        f"On trials that it had not seen, {trained.decoder.recipe_.name} was right "
        f"{trained.accuracy:.0%} of the time (95% interval {low:.0%} to {high:.0%}). Guessing "
        f"exceeds {trained.threshold:.0%} one time in twenty. "
        f"{trained.balance}{trained.verdict}"
    )


def _reading(session: Session) -> str:
    first, *others = (markup.table(pd.Series(facts).to_frame(), False) for facts in session.facts)
    notes = [
        f"{listing(names[:3])}{f' and {len(names) - 3} more' * (len(names) > 3)}: {note}"
        if names and len(session.facts) > 1
        else note
        for note, names in session.notes.items()
    ]
    return (
        first
        + (markup.folded("The other files", "".join(others)) if others else "")
        + markup.paragraph("Guessed or dropped:" if notes else "Nothing was guessed or dropped.")
        + markup.items(notes)
    )


def _traces(session: Session) -> str:
    epochs = session.epochs
    classes = [] if epochs is None else sorted(set(epochs.metadata["label"].astype(str)))
    caption = (
        "The strip has a line for each cue in the file. Below it is the shaded stretch, filtered "
        "to 1–40 Hz for this picture only. Each row should look like restless noise of similar "
        "size; slow spikes at the forehead are blinks, and steps or straight lines are faults."
    )
    first, *others = (markup.figure(figures.traces(e, classes), caption) for e in session.excerpts)
    return first + (markup.folded("More files", "".join(others)) if others else "")


def _electrodes(session: Session) -> str:
    lines, parts = advice.fault_lines(session), []
    for file, quality in list(session.qualities.items())[:6]:
        faults = [
            listing(k for k, groups in quality.faults.items() if any(name in g for g in groups))
            for name in quality.names
        ]
        columns = {"4–40 Hz (µV)": quality.size.round(1), "Mains (µV)": quality.mains.round(1)}
        table = pd.DataFrame(columns | {"Verdict": [f or "good" for f in faults]}, quality.names)
        caption = (
            f"Each channel's spectrum in {file}. EEG falls with frequency, often with a bump in "
            "the shaded mu band. A peak at 50 or 60 Hz is the mains."
        )
        rows = markup.table(table)
        rows = markup.folded("Each channel's quality", rows) if len(table) > 10 else rows
        parts.append(markup.figure(figures.spectra(quality), caption) + rows)
    found = markup.items(lines) or markup.paragraph("No electrode is flat, railing or bridged.")
    others = markup.folded("More files", "".join(parts[1:]))
    return found + parts[0] + others * (len(parts) > 1)


def _rhythms(rhythms: measures.Rhythms) -> str:
    weakening, names = rhythms.weakening(), rhythms.names
    usual = [name for name in ("C3", "C4") if name in names]
    clearest = weakening.sort_values("clear", ascending=False, kind="stable")["channel"]
    channels = list(dict.fromkeys([*usual, *clearest, *names[:2]]))[: 2 + (len(usual) < 2)]
    reference = "the time before the cue" if rhythms.has_baseline else "the average trial"
    change = {k: rhythms.change[rhythms.labels == k].mean(axis=0) for k in weakening["label"]}
    return (
        markup.paragraph(
            "Imagining a movement weakens the mu and beta rhythms over the motor cortex: near C3 "
            "for the right hand, C4 for the left, and Cz for the feet."
        )
        + markup.items(advice.rhythm_lines(weakening, rhythms.has_baseline))
        + markup.figure(
            figures.courses(rhythms, channels),
            f"Power compared with {reference}, with its standard error over trials; −3 dB is a "
            "halving. A decoder needs the classes' lines to part.",
        )
        + markup.figure(
            figures.maps(change, names, "Change in power (dB)"),
            f"The change during imagery at each channel, compared with {reference}. {_key(names)}",
        )
    )


def _key(names: list[str]) -> str:
    if len(names) >= 8 and not np.isnan(locate(names)).any():
        return "The head is seen from above, nose up."
    return "There are bars, since a map needs eight channels with 10-05 names."


def _decoder(trained: Trained, epochs: mne.BaseEpochs) -> str:
    counts, first = confusion(trained.table), trained.table.iloc[0]
    held_out = "whole runs" if first["protocol"] == "cross-run" else "blocks of trials"
    content = (
        markup.warning(trained.cautions)
        + markup.figure(
            figures.score(trained, counts.sum(axis=1).max() / counts.to_numpy().sum()),
            f"{_score(trained)} The {len(trained.table)} folds hold out {held_out}, and training "
            f"used the {first['profile']} profile.",
        )
        + markup.figure(
            viz.confusion_matrices({trained.decoder.recipe_.name: counts}),
            "What each class's held-out trials were taken for. Correct ones lie on the diagonal.",
        )
    )
    if patterns := measures.patterns(trained.decoder, epochs):
        names = epochs.copy().pick("eeg").ch_names
        content += markup.figure(
            figures.maps(patterns, names, "Correlation with the decoder's output"),
            "The decoder's patterns: how each channel's power goes with its vote for a class, over "
            "the training trials. For imagery, expect negative values over the motor cortex "
            f"opposite the hand. {_key(names)}",
        )
    return content


def _shortcuts(shortcuts: pd.DataFrame, alarms: list[str]) -> str:
    if shortcuts.empty:
        return ""
    titles = {
        "slow": "Below 4 Hz, all channels",
        "frontal": "Forehead and eye channels",
        "muscle": "Power above 35 Hz",
    }
    table = shortcuts.map("{:.0%}".format).rename(index=titles)
    table.columns = pd.Index(["Held-out accuracy", "Guessing reaches"])
    calm = "None of these predicts the class here."
    if "frontal" not in shortcuts.index:
        calm += " No channel is known to lie near the eyes."
    return (
        markup.paragraph(
            "Eye movements and responses to the cue are slow, and the first are strongest at the "
            "forehead. Muscles are fast, and loudest above 35 Hz. If a linear model can tell the "
            "class from such signal alone, a decoder may be using it too, in place of imagery."
        )
        + markup.table(table)
        + (markup.warning(alarms) or markup.paragraph(calm))
    )
