"""Figures of results tables."""

import json
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from mieeg.evaluation.intervals import Gain
from mieeg.evaluation.statistics import compare, mean_interval, method_names, per_subject
from mieeg.viz.style import PALETTE, panels, plain


def paired_points(table: pd.DataFrame) -> Figure:
    """Draw each subject's accuracy under each method, joined by a line, and the means.

    Parameters
    ----------
    table : DataFrame
        A results table, with accuracies from 0 to 1.
    """
    scores = 100 * per_subject(table)
    figure, (ax,) = panels(height=1.0 + 0.3 * scores.shape[1])
    rows = np.arange(scores.shape[1])
    lines = ax.plot(scores.T.to_numpy(), rows, "o-", color="silver", ms=3, lw=0.6)
    lines[0].set_label("one subject")
    ax.plot(scores.mean(), rows, "D", color=PALETTE[0], label="mean")
    ax.set_yticks(rows, map(plain, scores.columns))
    ax.set(xlabel="Accuracy (%)", ylim=(len(rows) - 0.5, -0.5))
    figure.legend(loc="outside right upper")
    return figure


def ranking(scores: Mapping[str, Any], chance: float) -> Figure:
    """Draw each method's mean and 95 % interval under one or more conditions.

    Parameters
    ----------
    scores : dict
        For each condition, a table (subjects, methods) in per cent, or a dict of each method's
        :func:`~mieeg.evaluation.intervals.mean_score`. NaN and None are not drawn.
    chance : float
        In per cent.
    """
    methods = list(next(iter(scores.values())))
    figure, (ax,) = panels(height=1.2 + 0.27 * len(methods))
    ax.axvline(chance, color="grey", ls=":", label="Chance")
    for place, (name, own) in enumerate(scores.items()):
        mean, low = np.reshape([_mean_and_low(own[each]) for each in methods], (-1, 2)).T
        rows = np.arange(len(methods)) + 0.2 * place
        ax.errorbar(mean, rows, xerr=mean - low, fmt="Do"[place % 2], label=plain(name))
    ax.set_yticks(range(len(methods)), map(plain, methods))
    ax.set(xlabel="Accuracy (%)", ylim=(len(methods) - 0.4, -0.6))
    ax.grid(axis="y", lw=0.4)
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def _mean_and_low(score: Any) -> tuple[float, float]:
    if isinstance(score, Gain):
        return score.mean, score.interval()[0]
    return mean_interval([] if score is None else score)[:2]


def differences(table: pd.DataFrame, reference: str, *, reverse: bool = False) -> Figure:
    """Draw each method's gain over a reference: per subject, and as a mean with its interval.

    ``reverse`` draws the reference's gain over each method instead.

    Parameters
    ----------
    table : DataFrame
        A results table, with accuracies from 0 to 1.
    reference : str
        One of its methods. Gains are in percentage points.
    reverse : bool
    """
    scores = (-100 if reverse else 100) * per_subject(table)
    result = compare(scores, reference)
    figure, (ax,) = panels(height=1.0 + 0.3 * len(result))
    rows, gaps = np.arange(len(result)), scores[result.index].sub(scores[reference], axis=0)
    ax.axvline(0, color="black", lw=0.8)
    ax.plot(gaps.T.to_numpy(), rows, "o", color="silver", ms=3)[0].set_label("one subject")
    reach = result["high"] - result["difference"]
    ax.errorbar(result["difference"], rows, xerr=reach, fmt="D", label="mean, 95 % interval")
    ax.set_yticks(rows, map(plain, result.index))
    gain = f"of “{plain(reference)}” over each row" if reverse else f"over “{plain(reference)}”"
    ax.set(xlabel=f"Gain in accuracy {gain} (points)", ylim=(len(rows) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def violins(table: pd.DataFrame) -> Figure:
    """Draw the spread of each method's accuracy over subjects.

    Parameters
    ----------
    table : DataFrame
        A results table, with accuracies from 0 to 1.
    """
    figure, (ax,) = panels()
    scores = 100 * per_subject(table).rename(columns=plain)
    sns.violinplot(scores, inner="point", cut=0, color=(*PALETTE[9], 0.5), ax=ax)
    ax.set(xlabel="Decoder", ylabel="Accuracy (%)")
    names = [textwrap.fill(label.get_text(), 14) for label in ax.get_xticklabels()]
    ax.set_xticks(ax.get_xticks(), names)
    return figure


def sweep(scores: pd.DataFrame, x: str, y: str = "Accuracy (%)", hue: str | None = None) -> Figure:
    """Draw the mean over subjects along a setting, from a row for each subject and setting.

    The settings are evenly spaced, in order. A lone mean is drawn with each subject's own line,
    which the table's index names.

    Parameters
    ----------
    scores : DataFrame
    x, y : str
        The columns of the setting and of the score, which also label the axes.
    hue : str, optional
        A column with a line for each of its values.
    """
    figure, (ax,) = panels()
    settings = sorted(scores[x].unique())
    for name, own in scores.groupby(hue, sort=False) if hue else [("mean", scores)]:
        places = [place for place, setting in enumerate(settings) if own[x].eq(setting).any()]
        if not hue:
            each = own.pivot_table(y, x, own.index).to_numpy()
            ax.plot(places, each, "o-", color="silver", ms=3, lw=0.6)[0].set_label("one subject")
        ax.plot(places, own.groupby(x)[y].mean(), "D-", label=plain(name))
    ax.set_xticks(range(len(settings)), [f"{s:g}" if isinstance(s, float) else s for s in settings])
    ax.set(xlabel=x, ylabel=y)
    figure.legend(title=hue, loc="outside right upper")
    return figure


def confusion_matrices(matrices: Mapping[str, pd.DataFrame]) -> Figure:
    """Draw counts of trials, with true classes down and predicted ones across.

    Parameters
    ----------
    matrices : mapping of str to DataFrame of shape (classes, classes)
        Each panel's title and its counts.
    """
    figure, axes = panels(len(matrices), sharey=True)
    for ax, (title, counts) in zip(axes, matrices.items(), strict=True):
        named = counts.rename(index=plain, columns=plain)
        sns.heatmap(
            named, annot=True, fmt="d", cmap="Blues", vmin=0, cbar=False, square=True, ax=ax
        )
        ax.set(title=plain(title), ylabel="")
        ax.tick_params(axis="y", rotation=0)
        for label in ax.get_xticklabels():
            label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")
    axes[0].set_ylabel("True class")
    axes[len(axes) // 2].set_xlabel("Predicted class (trials)")
    return figure


def reliability(table: pd.DataFrame) -> Figure:
    """Draw how often each method is right against how sure it says it is.

    Parameters
    ----------
    table : DataFrame
        A results table, with accuracies from 0 to 1.
    """
    figure, (ax,) = panels(height=3.2)
    for name, bins in _confidence_bins(table).items():
        sums = bins.groupby(bins.index // 2).sum().query("trials >= 20")
        ax.plot(
            100 * sums["confidence"] / sums["trials"],
            100 * sums["right"] / sums["trials"],
            "o-",
            label=name,
        )
    ax.axline((75, 75), slope=1, color="grey", ls=":", label="perfectly calibrated")
    ax.set(xlabel="Probability given to the predicted class (%)", ylabel="Trials right (%)")
    figure.legend(loc="outside right upper")
    return figure


def abstention(table: pd.DataFrame) -> Figure:
    """Draw accuracy as each method stays silent on more and more of its least certain trials.

    Parameters
    ----------
    table : DataFrame
        A results table, with accuracies from 0 to 1.
    """
    figure, (ax,) = panels(height=3.2)
    for name, bins in _confidence_bins(table).items():
        kept = bins.iloc[::-1].cumsum()
        silent = 1 - kept["trials"] / bins["trials"].sum()
        ax.plot(100 * silent, 100 * kept["right"] / kept["trials"], "o-", label=name)
    ax.set(xlabel="Trials without an answer (%)", ylabel="Accuracy on the others (%)")
    figure.legend(loc="outside right upper")
    return figure


def _confidence_bins(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each method, the sums of the ``reliability`` column in twenty bins."""
    binned = {}
    for name, cells in table["reliability"].groupby(method_names(table), sort=False):
        rows = [row for cell in cells for row in json.loads(cell)]
        bins = pd.DataFrame(rows, columns=["trials", "right", "confidence"])
        index = (20 * bins["confidence"]).astype(int).clip(upper=19).to_numpy()
        bins["confidence"] *= bins["trials"]
        binned[plain(name)] = bins.groupby(index).sum()
    return binned
