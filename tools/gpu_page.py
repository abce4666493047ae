"""The measurements on "Running on a GPU", from the rows of ``make gpu-check``."""

from pathlib import Path

import pandas as pd

from mieeg import viz
from mieeg.book.records import NAMES

NOTHING = "Not measured: nobody has stored a run on a real card yet."


def measured(table: Path, figure: Path) -> str:
    """Return each card's latest rows as Markdown, and draw their steps into ``figure``."""
    if not table.exists():
        return NOTHING
    rows = pd.read_csv(table).drop_duplicates(["card", "part", "model", "mode"], keep="last")
    rows["model"] = rows["model"].replace(NAMES)
    parts = []
    for card, own in rows.groupby("card", sort=False):
        counts = ", ".join(f"{n} {status}" for status, n in own["status"].value_counts().items())
        last = own.iloc[-1]
        parts.append(
            f"**{card}**, with {last['cores']} cores and torch {last['torch']}, measured on "
            f"{last['date']}. Checks: {counts}."
        )
        for part, caption in (
            ("steps", "Milliseconds for a step at the paper's sizes, on random signals"),
            ("fits", "Fits an hour, on simulated EEG of BCI IV 2a's size, `quick` profile"),
        ):
            if len(values := _by_mode(own, part)):
                parts += [f"{caption}:", _markdown(values)]
    if _draw(rows, figure):
        caption = "How many times faster a step is in each mode than in plain torch."
        parts += [f"![{caption}](_static/{figure.name})", caption]
    return "\n\n".join(parts)


def _by_mode(rows: pd.DataFrame, part: str) -> pd.DataFrame:
    done = rows[rows["part"].eq(part) & rows["status"].eq("ok")]
    return done.pivot_table("value", "model", "mode", sort=False)


def _markdown(values: pd.DataFrame) -> str:
    lines = [["Network", *values.columns], ["---"] * (values.shape[1] + 1)]
    for name, row in values.iterrows():
        lines.append([str(name), *("–" if pd.isna(each) else f"{each:.4g}" for each in row)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _draw(rows: pd.DataFrame, path: Path) -> bool:
    steps = {card: _by_mode(own, "steps") for card, own in rows.groupby("card", sort=False)}
    steps = {card: own for card, own in steps.items() if "plain" in own and own.shape[1] > 1}
    if not steps:
        return False
    figure, axes = viz.panels(rows=len(steps), height=1.2 + 0.3 * max(map(len, steps.values())))
    for ax, (card, own) in zip(axes, steps.items(), strict=True):
        ax.axvline(1, color="grey", ls=":")
        for mode in own.columns.drop("plain"):
            ax.plot(own["plain"] / own[mode], own.index, "o", label=mode)
        ax.set(title=viz.plain(card), xlabel="Speed against plain torch (times)")
        ax.invert_yaxis()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=110, metadata={"Software": None})
    return True
