"""Summaries and tests. The subject is the unit: seeds and folds are averaged within one first."""

import json
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from mieeg._helpers.checks import listing, require_choice
from mieeg.evaluation.intervals import mean_score

_WORDS = {"subject": "people", "fold": "folds", "n_chans": "channels", "ch_names": "channels"}


def method_names(table: pd.DataFrame) -> pd.Series:
    """Name each row's method: by its model, by its variant, or by both where that is needed.

    Parameters
    ----------
    table : DataFrame
        A results table, as :func:`mieeg.evaluate` returns it.
    """
    pairs = table[["model", "variant"]].drop_duplicates()
    if pairs["variant"].is_unique and not pairs["variant"].isin(["default", "2b"]).any():
        return table["variant"]
    both = table["model"] + " (" + table["variant"] + ")"
    repeated = table["model"].isin(pairs["model"][pairs["model"].duplicated()])
    return both.where(repeated, table["model"])


def per_subject(table: pd.DataFrame, metric: str = "accuracy") -> pd.DataFrame:
    """Return each subject's score under each method.

    Folds count by their test trials and seeds equally. A missing score is left out.

    Parameters
    ----------
    table : DataFrame
        A results table, as :func:`mieeg.evaluate` returns it.
    metric : {"accuracy", "kappa", "f1", "window_accuracy"}

    Returns
    -------
    DataFrame of shape (subjects, methods)
        On the metric's own scale, so accuracy is from 0 to 1.
    """
    named = table.assign(method=method_names(table))
    _require_one_experiment(named)
    named["n_test"] = named["n_test"].where(named[metric].notna(), 0)
    named["total"] = named[metric] * named["n_test"]
    sums = named.groupby(["subject", "method", "seed"], sort=False)[["total", "n_test"]].sum()
    by_seed = (sums["total"] / sums["n_test"]).rename(metric).reset_index()
    wide = by_seed.pivot_table(metric, "subject", "method", sort=False)
    return wide.reindex(index=named["subject"].unique(), columns=named["method"].unique())


def _require_one_experiment(named: pd.DataFrame) -> None:
    """Each method's rows must differ only in their subject, fold and seed."""
    for column in ("dataset", "protocol", "profile", "setting", "recipe"):
        if column in named and (mixed := named.groupby("method")[column].nunique() > 1).any():
            raise ValueError(
                f"The rows of {listing(mixed.index[mixed])} differ in their {column}, "
                "so they cannot be averaged. Select some of them first."
            )
    if "key" not in named:
        return
    for column, keys, what in (
        (
            "key",
            ["fold", "seed"],
            "the same fold twice, from other channels or a replaced recording",
        ),
        ("ch_names", [], "different channels"),
    ):
        known = (
            named[named[column] != ""] if column in named else named.iloc[:0].assign(ch_names="")
        )
        counts = known.groupby(["method", "subject", *keys], sort=False)[column].nunique()
        if counts.gt(1).any():
            method, subject = counts.idxmax()[:2]
            raise ValueError(
                f"The rows of {method} for subject {subject} have {what}, so they cannot be "
                "averaged. Select some of them first, or use the table that evaluate returns."
            )


def warn_if_unlike(table: pd.DataFrame) -> None:
    """Warn if methods differ in their data, protocol, people, channels or preset.

    Parameters
    ----------
    table : DataFrame
        A results table, as :func:`mieeg.evaluate` returns it.
    """
    methods = method_names(table)
    columns = ("dataset", "protocol", "setting", "subject", "fold", "n_chans", "ch_names")
    for column in filter(table.__contains__, columns):
        values = table[column].astype(str).groupby(methods, sort=False).agg(frozenset)
        if column == "ch_names":  # which a table of format 1 leaves blank
            values = values[values != frozenset([""])]
        odd = [name for name in values.index if values[name] != values.iloc[0]]
        if odd:
            first = values.index[0]
            differing = sorted(values[first] ^ values[odd[0]])
            warnings.warn(
                f"{listing(odd)} and {first} differ in their {_WORDS.get(column, column)} "
                f"({listing(each[:60] or 'none' for each in differing[:6])}), so a gap between "
                "them need not come from the decoder.",
                stacklevel=3,
            )
            break
    if "preset" in table:
        presets = table[table["preset"] != ""].groupby("model")["preset"].unique()
        for model in presets.index[presets.map(len) > 1]:
            warnings.warn(
                f"The rows of {model} come from different presets ({listing(presets[model])}), "
                "which differ in more than a change of yours.",
                stacklevel=3,
            )


def mean_interval(values: ArrayLike, level: float = 0.95) -> tuple[float, float, float]:
    """Return the mean and its Student's t confidence interval, which one value does not have.

    Parameters
    ----------
    values : array of shape (subjects,)
        NaN is left out.
    level : float

    Returns
    -------
    mean, low, high : float
    """
    known = pd.Series(values, dtype=float).dropna()
    half = np.nan
    if len(known) > 1:
        half = stats.t.ppf((1 + level) / 2, len(known) - 1) * known.sem()
    return known.mean(), known.mean() - half, known.mean() + half


def sda(accuracies: ArrayLike) -> float:
    """Return CS-CNN's SDA: the standard deviation of accuracy over subjects, dividing by n − 1.

    Parameters
    ----------
    accuracies : array of shape (subjects,)
    """
    return float(pd.Series(accuracies, dtype=float).std())


def are(accuracies: Any) -> float:
    """Return CS-CNN's ARE: the best subject's accuracy minus the worst's.

    Parameters
    ----------
    accuracies : array of shape (subjects,)
    """
    return float(np.nanmax(accuracies) - np.nanmin(accuracies))


def chance_threshold(n_trials: int, chance: float, alpha: float = 0.05) -> float:
    """Return the accuracy, from 0 to 1, that guessing exceeds with probability at most ``alpha``.

    Parameters
    ----------
    n_trials : int
    chance : float
        The share of the commonest class: one over their number if they are balanced.
    alpha : float
    """
    return float(stats.binom.ppf(1 - alpha, n_trials, chance) / n_trials)


def transfer_rate(accuracy: Any, n_classes: int, seconds: Any) -> Any:
    """Return Wolpaw's information transfer rate in bits per minute; zero at or below chance.

    Parameters
    ----------
    accuracy : float or array
        From 0 to 1.
    n_classes : int
    seconds : float or array
        The time that one decision takes.
    """
    right = np.maximum(accuracy, 1 / n_classes)
    wrong = special.xlogy(1 - right, (1 - right) / (n_classes - 1))
    return 60 / seconds * (np.log(n_classes) + special.xlogy(right, right) + wrong) / np.log(2)


def holm(p_values: ArrayLike) -> np.ndarray:
    """Adjust p-values so that the chance of any false discovery among them stays at the level.

    Parameters
    ----------
    p_values : array of shape (tests,)
    """
    p_values = np.asarray(p_values, dtype=float)
    order = np.argsort(p_values)
    adjusted = np.empty_like(p_values)
    factors = np.isfinite(p_values).sum() - np.arange(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * factors)
    return np.minimum(adjusted, 1)


def compare(scores: pd.DataFrame, reference: str, test: str = "wilcoxon") -> pd.DataFrame:
    """Compare each method with a reference, pairing by subject.

    Parameters
    ----------
    scores : DataFrame of shape (subjects, methods)
        From :func:`per_subject`.
    reference : str
        One of its columns.
    test : {"wilcoxon", "t"}

    Returns
    -------
    DataFrame
        For each other method: the number of ``subjects`` in common, its mean ``difference`` from
        the reference with the 95 % interval ``low`` to ``high``, and the two-sided ``p`` of the
        Wilcoxon signed-rank or paired t test, also after Holm's correction (``p_holm``).
    """
    require_choice("reference", reference, scores.columns)
    require_choice("test", test, ("wilcoxon", "t"))
    rows = {}
    for name in scores.columns.drop(reference):
        # Rounding lets equal differences tie, instead of being ranked by floating-point noise.
        gaps = (scores[name] - scores[reference]).dropna().round(10)
        rows[name] = [len(gaps), *mean_interval(gaps), _p_value(gaps, test)]
    columns = ["subjects", "difference", "low", "high", "p"]
    result = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return result.assign(p_holm=holm(result["p"]))


def _p_value(gaps: pd.Series, test: str) -> float:
    if len(gaps) < 2:
        return np.nan
    if not gaps.any():
        return 1.0
    return float((stats.ttest_1samp(gaps, 0) if test == "t" else stats.wilcoxon(gaps)).pvalue)


def confusion(table: pd.DataFrame) -> pd.DataFrame:
    """Add up one method's confusion counts. Rows of several methods give a warning.

    Parameters
    ----------
    table : DataFrame
        A results table, as :func:`mieeg.evaluate` returns it.

    Returns
    -------
    DataFrame of shape (classes, classes)
        Trials, with the true classes down and the predicted ones across.
    """
    if {"model", "variant"} <= set(table) and len(methods := method_names(table).unique()) > 1:
        warnings.warn(
            f"These counts add up different methods: {listing(methods)}. Select one's rows first.",
            stacklevel=2,
        )
    total = pd.DataFrame()
    for classes, counts in zip(table["classes"], table["confusion"], strict=True):
        names = json.loads(classes)
        total = total.add(pd.DataFrame(json.loads(counts), names, names), fill_value=0)
    return total.fillna(0).astype(int)


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Return one row per method, and warn if the methods were not measured alike.

    Parameters
    ----------
    table : DataFrame
        A results table, as :func:`mieeg.evaluate` returns it.

    Returns
    -------
    DataFrame
        The numbers of ``subjects`` and ``seeds``; the mean ``accuracy`` in per cent, with its 95 %
        interval from ``low`` to ``high``; its :func:`sda` and :func:`are`; ``kappa``; ``f1``; and
        ``fit_seconds``. Where people shared their fits and there are several seeds, the interval
        counts the seeds' luck too; see :func:`mieeg.evaluation.intervals.mean_score`.
    """
    accuracy = 100 * per_subject(table)
    warn_if_unlike(table)
    methods = method_names(table)
    rows = {}
    for method, own in table.groupby(methods, sort=False):
        score = mean_score(own)
        low, high = score.interval()
        rows[method] = {
            "subjects": accuracy[method].count(),
            "accuracy": score.mean,
            "low": low,
            "high": high,
        }
    return pd.DataFrame.from_dict(rows, orient="index").assign(
        sda=accuracy.apply(sda),
        are=accuracy.apply(are),
        kappa=per_subject(table, "kappa").mean(),
        f1=per_subject(table, "f1").mean(),
        fit_seconds=table["fit_seconds"].groupby(methods).mean(),
        seeds=table["seed"].groupby(methods).nunique(),
    )
