"""Whether one decoder beats another: the gain, an interval that allows for luck, and a verdict."""

import warnings
from collections.abc import Sequence

import pandas as pd

from mieeg.evaluation.intervals import Gain as Gain
from mieeg.evaluation.intervals import by_person_and_seed, over_people, shares_fits
from mieeg.evaluation.statistics import holm

#: In points of accuracy: a difference smaller than this does not matter in practice.
MARGIN = 2.0
HOLDS, REVERSED = "holds", "is reversed"
NEGLIGIBLE, UNTOLD = f"under {MARGIN:g} points", "cannot be told"


def paired_gain(better: pd.DataFrame, worse: pd.DataFrame) -> Gain:
    """Compare two decoders' rows of a results table, pairing by subject, fold and seed.

    The rows of a decoder that was run with one seed are paired with every seed of the other. That
    suits a decoder that draws no random numbers. If people shared their fits, a network needs at
    least two seeds, to show how much one fit differs from the next.

    Parameters
    ----------
    better, worse : DataFrame
        The gain is the first's accuracy less the second's, in points.
    """
    pair = better, worse
    keys = ["subject", "fold", *["seed"] * all(rows["seed"].nunique() > 1 for rows in pair)]
    both = better.merge(worse, on=keys, suffixes=("", "_worse"))
    if not len(both) or len(both) != max(map(len, pair)):
        raise ValueError("The two decoders must have rows for the same subjects, folds and seeds.")
    if "seed" not in keys and better["seed"].nunique() == 1:
        both["seed"] = both["seed_worse"]
    gaps = by_person_and_seed(both, both["accuracy"] - both["accuracy_worse"])
    gain = over_people(gaps, shares_fits(better))
    for rows in pair:
        is_network = "epochs" in rows and rows["epochs"].gt(0).any()
        if is_network and shares_fits(rows) and rows["seed"].nunique() == 1:
            warnings.warn(
                "One of these networks has a single seed, so the interval leaves out the luck of "
                "its fits and is too short. Give both the same seeds, with n_seeds.",
                stacklevel=2,
            )
    return gain


def verdicts(gains: Sequence[Gain | None]) -> list[str | None]:
    """Judge one paper's claims that each gain is above zero, with Holm's correction among them.

    Parameters
    ----------
    gains : list of Gain or None
        None for a claim that has not been measured.

    Returns
    -------
    list of str or None
        None for such a claim, and for one whose verdict depends on how those turn out.
    """
    judged: list[str | None] = []
    for gain, (least, most) in zip(gains, corrected_p(gains), strict=True):
        is_settled = gain is not None and _verdict(gain, least) == _verdict(gain, most)
        judged.append(_verdict(gain, least) if gain and is_settled else None)
    return judged


def corrected_p(gains: Sequence[Gain | None]) -> list[tuple[float, float]]:
    """Return the least and the most that each claim's p can be after Holm's correction.

    Parameters
    ----------
    gains : list of Gain or None
        The two are equal once none is None.
    """
    least = holm([0 if gain is None else gain.p_value() for gain in gains])
    most = holm([1 if gain is None else gain.p_value() for gain in gains])
    return list(zip(least.tolist(), most.tolist(), strict=True))


def _verdict(gain: Gain, p: float) -> str:
    if p < 0.05:
        return HOLDS if gain.mean > 0 else REVERSED
    return NEGLIGIBLE if abs(gain.mean) + gain.reach(0.9) < MARGIN else UNTOLD
