"""The stored outputs, tables and figure of the page "Steer with a decoder"."""

import json
import re
from dataclasses import asdict

import numpy as np
import pandas as pd

from mieeg import viz
from mieeg.evaluation.statistics import mean_interval
from mieeg.evaluation.stored import RESULTS
from mieeg_lab.online.commands import Rule
from tools.chapters import ROOT
from tools.command_scores import CLASSES, FALSE_A_MINUTE, LENGTH, STEP, Outputs

PAGE = ROOT / "book" / "steer.md"
OUTPUTS = ROOT / "book" / "_static" / "steer-outputs.js"
SCORES, CURVES = RESULTS / "uncued.csv", RESULTS / "uncued-curves.csv"
DECODERS = {"pretrained": "Pre-trained", "own": "Their own"}
#: The lines of the figure and the rows of the table, by cap and rule.
ROWS = {
    ("motor", "rule"): "smoothing, dwell and pause",
    ("motor", "plain"): "plain threshold",
    ("frontal", "rule"): "frontal control",
}
#: The people of the page's game, by the share of the others whom they outdo.
PERFORMERS = {"good": 0.95, "middling": 0.5, "poor": 0.1}


def store_outputs(held_out: Outputs) -> None:
    """Write three people's outputs, in per cent, for the page's script."""
    rows = pd.read_csv(SCORES).query(
        "decoder == 'pretrained' and cap == 'motor' and rule == 'rule'"
    )
    ranked = rows.sort_values("balanced_accuracy")["subject"].to_numpy()
    people = {}
    for name, share in PERFORMERS.items():
        subject = ranked[round(share * (len(ranked) - 1))]
        own, runs = held_out.of([subject]), []
        for run, seconds in enumerate(own.seconds):
            windows = own.probabilities[run, own.times <= seconds]
            percent = [None if np.isnan(p[0]) else [round(100 * v) for v in p] for p in windows]
            trials = zip(
                own.cues[run].round(2), own.ends[run].round(2), own.labels[run], strict=True
            )
            runs.append({"windows": percent, "trials": [[a, b, int(y)] for a, b, y in trials]})
        people[name] = {"subject": int(subject), "runs": runs}
    stored = {"classes": CLASSES, "step": STEP, "length": LENGTH, "people": people}
    text = json.dumps(stored | {"rule": asdict(Rule())}, separators=(",", ":"))
    OUTPUTS.write_text(f"const STORED = {text};\n", "utf-8")


def _share(people: pd.DataFrame, name: str) -> str:
    return "{:.0f} ({:.0f}–{:.0f})".format(*mean_interval(100 * people[name] / people["trials"]))


def _range(values: pd.Series) -> str:
    return "–".join(f"{value:g}" for value in dict.fromkeys([values.min(), values.max()]))


def summary() -> dict[str, str]:
    """Return the page's generated passages, by the name of their place."""
    scores = pd.read_csv(SCORES).set_index(["decoder", "cap", "rule"]).sort_index()
    commands = [
        "| Decoder and rule | Hits (%) | Wrong (%) | False, a minute | Delay (s) |",
        "|---|---|---|---|---|",
    ]
    windows = ["| Decoder | Motor electrodes (%) | Frontal control (%) |", "|---|---|---|"]
    notes = []
    for decoder, title in DECODERS.items():
        for (cap, rule), how in ROWS.items():
            people = scores.loc[decoder, cap, rule]
            false = people["false"].sum() / people["minutes"].sum()
            delay = people["delay"].sum() / people["hits"].sum()
            shares = f"{_share(people, 'hits')} | {_share(people, 'wrong')}"
            commands.append(f"| {title}: {how} | {shares} | {false:.1f} | {delay:.1f} |")
        accuracies = (
            mean_interval(100 * scores.loc[(decoder, cap, "rule"), "balanced_accuracy"])
            for cap in ("motor", "frontal")
        )
        cells = " | ".join("{:.1f} ({:.1f}–{:.1f})".format(*each) for each in accuracies)
        windows.append(f"| {title} | {cells} |")
        ruled, plain = (scores.loc[decoder, "motor", rule] for rule in ("rule", "plain"))
        gain = 100 * (ruled["hits"].to_numpy() - plain["hits"].to_numpy()) / ruled["trials"]
        withheld = 100 * ruled["withheld"].sum() / ruled["windows"].sum()
        notes.append(
            f"- **{title}.** The rule gains "
            + "{:.1f} points of hits ({:.1f} to {:.1f})".format(*mean_interval(gain))
            + f" over the plain threshold. The three folds chose a threshold of "
            f"{_range(ruled['threshold'])}, smoothing of {_range(ruled['smoothing'])} s, a dwell "
            f"of {_range(ruled['dwell'])} s and a pause of {_range(ruled['pause'])} s. "
            f"Of {len(ruled)} people, {(2 * ruled['hits'] >= ruled['trials']).sum()} hit in at "
            f"least half of their trials. The health check withheld {withheld:.1f} % of windows."
        )
    return {"commands": "\n".join([*commands, "", *notes]), "windows": "\n".join(windows)}


def redraw() -> None:
    """Bring the page's tables and figure up to date with the recorded rows."""
    text = PAGE.read_text("utf-8")
    for name, passage in summary().items():
        text = re.sub(
            rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", f"\n{passage}\n\n", text
        )
    PAGE.write_text(text, "utf-8")
    curves = pd.read_csv(CURVES)
    viz.use_style()
    figure, axes = viz.panels(2, height=3.2, sharey=True)
    for ax, (decoder, title) in zip(axes, DECODERS.items(), strict=True):
        for (cap, rule), how in ROWS.items():
            line = curves[curves[["decoder", "cap", "rule"]].eq([decoder, cap, rule]).all(axis=1)]
            false, hits = line["false"] / line["minutes"], 100 * line["hits"] / line["trials"]
            # Below its busiest threshold a plain rule is always on, and so falls silent again.
            kept = line.index >= false.idxmax()
            ax.plot(false[kept], hits[kept], label=how.capitalize())
        ax.axvline(FALSE_A_MINUTE, color="grey", ls=":")
        ax.set(title=f"{title} decoder", xlabel="False commands a minute of rest", xlim=(0, 6))
    axes[0].set(ylabel="Hits (% of trials)", ylim=(0, 55))
    figure.legend(handles=axes[0].lines[:3], loc="outside upper center", ncols=3)
    figure.savefig(OUTPUTS.with_name("uncued.png"), dpi=110, metadata={"Software": None})
