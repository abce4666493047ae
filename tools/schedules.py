"""Choose each network's ``pooled`` profile, on trials of PhysioNet's runs 4 and 8 alone.

``python -m tools.schedules FOLDER`` tries the schedules that book/results/schedule-search.csv
lacks. Each fits to every person's first 20 trials, and is validated on their next 10.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import mne
import pandas as pd

import mieeg
from mieeg.evaluation.fits import one_thread
from mieeg.evaluation.stored import EYES_OUT, GLANCE, RESULTS, SOURCES
from mieeg.recipe import CROPS, DECAY, STEADY

TABLE = RESULTS / "schedule-search.csv"

_SLOW = {"sfreq": 100.0}
# The recordings' own rate, for networks whose pools are in samples.
_RECORDED = {"sfreq": 160.0}
# At this rate a decay of 1 keeps some seeds of M-FANet and EEGNet at chance, even in training.
_LIGHT_DECAY = {"lr": 0.01, "weight_decay": 0.25}


def _four(base: dict[str, Any], other: dict[str, Any]) -> list[dict[str, Any]]:
    """A schedule, the same with random crops, and both again with another change."""
    return [base, base | CROPS, base | other, base | other | CROPS]


#: For each network, four changes to its ``quick`` profile.
CANDIDATES: dict[str, list[dict[str, Any]]] = {
    "ifnet": [
        _SLOW,
        _SLOW | {"epochs": 8},
        STEADY | {"lr": 0.01},
        STEADY | DECAY | {"lr": 0.01},
    ],
    "mfanet": _four(STEADY | DECAY | {"lr": 0.004, "epochs": 40}, _LIGHT_DECAY),
    "stgf": _four(_SLOW, STEADY | {"epochs": 12}),
    "tsfcnet:openbmi": _four(STEADY | {"lr": 0.02, "epochs": 24}, DECAY),
    "eegnet": _four(STEADY | DECAY | {"lr": 0.004}, _LIGHT_DECAY),
    "conformer": _four(
        STEADY | {"lr": 5e-4, "epochs": 20, "drop_prob": 0.1, "recombine": 0},
        {"batch_size": 32, "drop_prob": 0.0},
    ),
    "fbcnet": _four(_SLOW, {"batch_size": 64, "lr": 0.01, "epochs": 20}),
    "fbmsnet": _four(_SLOW, {"batch_size": 64, "lr": 0.01}),
    "sccnet": _four(_SLOW, STEADY | DECAY | {"lr": 0.01}),
    "shallowconvnet": _four(STEADY | {"epochs": 30}, DECAY | {"lr": 0.01}),
    # Its kernels are in samples, and do not fit in 3 s at 100 Hz.
    "deepconvnet": _four(STEADY | _RECORDED | {"lr": 0.004, "epochs": 30}, DECAY),
    "eegnex": _four(STEADY, DECAY | {"lr": 0.01}),
    # It has no dropout, and draws windows of its own. Nothing in it reads above 32 Hz.
    "cscnn": [
        {"sfreq": 128.0, "epochs": 6, "batch_size": size, "lr": rate}
        for size in (16, 64)
        for rate in (5e-4, 1e-4)
    ],
}


def tried() -> pd.DataFrame:
    """Return the stored rows: a model, its schedule as JSON, and accuracies in per cent."""
    if not TABLE.exists():
        return pd.DataFrame(columns=["model", "schedule", "training", "validation", "seconds"])
    return pd.read_csv(TABLE)


def chosen(model: str) -> dict[str, Any] | None:
    """Return the schedule that validated best, or None while any is untried."""
    scores = tried().query("model == @model").set_index("schedule")["validation"]
    if any(json.dumps(schedule) not in scores for schedule in CANDIDATES[model]):
        return None
    return max(CANDIDATES[model], key=lambda schedule: scores[json.dumps(schedule)])


def in_words(schedule: dict[str, Any]) -> str:
    """Say how a schedule differs from ``quick``."""
    phrases = {
        "sfreq": "{:g} Hz",
        "epochs": "{} epochs",
        "batch_size": "batches of {}",
        "lr": "rate {:g}",
        "drop_prob": "dropout {:g}",
        "weight_decay": "decay {:g}",
        "recombine": "no recombining",
        "crop": "crops",
    }
    return ", ".join(
        text.format(schedule[name]) for name, text in phrases.items() if name in schedule
    )


def split(epochs: mne.BaseEpochs) -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
    """Return each person's first 20 trials and their next 10. Run 12 has the last 15."""
    order = epochs.metadata.groupby("subject").cumcount().to_numpy()
    return epochs[order < 20], epochs[(order >= 20) & (order < 30)]


def search(folder: Path, models: list[str]) -> None:
    """Fit the untried schedules on one thread, and store each one's row as it ends."""
    dataset = SOURCES["sixty"].open(folder, EYES_OUT)
    train, validation = split(dataset.load(dataset.subjects))
    for model in models:
        for schedule in CANDIDATES[model]:
            text = json.dumps(schedule)
            if len(tried().query("model == @model and schedule == @text")):
                continue
            start = time.perf_counter()
            decoder = mieeg.Decoder(model, overrides=schedule, skip=GLANCE, device="cpu").fit(train)
            row = {
                "model": model,
                "schedule": text,
                "training": 100 * decoder.history_["accuracy"].iloc[-1],
                "validation": 100 * decoder.score(validation),
                "seconds": time.perf_counter() - start,
            }
            rows = pd.DataFrame([row]).round(1)
            rows.to_csv(TABLE, mode="a", header=not TABLE.exists(), index=False)
            print(*rows.iloc[0], flush=True)


def main() -> None:
    """Search the named models' schedules, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="the folder that holds mne_data")
    parser.add_argument("--models", nargs="+", choices=CANDIDATES, default=list(CANDIDATES))
    arguments = parser.parse_args()
    mne.set_log_level("error")
    with one_thread():
        search(arguments.recordings, arguments.models)


if __name__ == "__main__":
    main()
