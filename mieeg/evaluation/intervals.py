"""A mean over people, with an interval that also counts the luck of the fits that they share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats


@dataclass(frozen=True)
class Gain:
    """One decoder's mean gain over another, in points, and its two sources of uncertainty.

    Attributes
    ----------
    mean : float
    people_error, people_df : float
        The standard error that comes from which people were tested, and its degrees of freedom.
    luck_error, luck_df : float
        The same for the luck of fits that people share, which no number of people averages out.
    """

    mean: float
    people_error: float
    people_df: float
    luck_error: float = 0.0
    luck_df: float = np.inf

    def __str__(self) -> str:
        low, high = self.interval()
        return f"{self.mean:+z.1f} ({low:+z.1f} to {high:+z.1f})"

    def reach(self, level: float = 0.95) -> float:
        """Return half the width of the interval: each source's own t interval, in quadrature.

        Parameters
        ----------
        level : float
        """
        tail = (1 - level) / 2
        people, luck = stats.t.isf(tail, [self.people_df, self.luck_df])
        return float(np.hypot(people * self.people_error, luck * self.luck_error))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the confidence interval of the mean, in points.

        Parameters
        ----------
        level : float
        """
        return self.mean - self.reach(level), self.mean + self.reach(level)

    def p_value(self) -> float:
        """Return the two-sided p: one minus the level at which the interval just touches zero."""
        least = 1e-12
        if np.isnan(self.people_error) or self.mean == 0:
            return 1.0
        if self.reach(1 - least) <= abs(self.mean):
            return least
        return optimize.brentq(lambda p: self.reach(1 - p) - abs(self.mean), least, 1)


def mean_score(rows: pd.DataFrame) -> Gain:
    """Return one decoder's mean accuracy in per cent, as its gain over zero.

    Parameters
    ----------
    rows : DataFrame
        Its rows of a results table. The luck of shared fits is counted once there are two seeds.
    """
    rows = rows.dropna(subset="accuracy")
    scores = by_person_and_seed(rows, rows["accuracy"])
    return over_people(scores, shares_fits(rows) and scores.dropna(axis=1).shape[1] > 1)


def by_person_and_seed(rows: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """Return values from 0 to 1 as points (people, seeds). Folds count by their test trials."""
    weight = rows["n_test"] / rows.groupby(["subject", "seed"])["n_test"].transform("sum")
    points = rows.assign(points=100 * weight * values)
    return points.pivot_table("points", "subject", "seed", aggfunc="sum", sort=False)


def over_people(points: pd.DataFrame, shared: bool) -> Gain:
    """Return the mean of points (people, seeds), given whether the people ``shared`` their fits."""
    people = points.mean(axis=1).round(10)
    luck = _luck(points.dropna(axis=1).to_numpy()) if shared and len(people) > 1 else ()
    return Gain(people.mean(), people.sem(), len(people) - 1, *luck)


def shares_fits(rows: pd.DataFrame) -> bool:
    """Whether several people were scored on one fit."""
    return "setting" in rows and bool(rows["setting"].str.contains("pool|subject_folds").any())


def _luck(gaps: np.ndarray) -> tuple[float, ...]:
    """The error and degrees of freedom, from the gains (people, seeds).

    The mean varies with the seed because each person's score does, which the spread between people
    already holds, and because everyone's moves together. This is the second part. A seed's
    folds start from the same weights, so they count as one draw of luck.
    """
    n_people, n_seeds = gaps.shape
    if n_seeds < 2:
        raise ValueError("People who share a fit share its luck. Run at least two seeds to see it.")
    means = gaps.mean(axis=0)
    apart = (gaps - means).var(axis=1, ddof=1).sum() / (n_people - 1)
    # Taking off the whole first part would too often leave nothing, when seeds are this few.
    return np.sqrt(max(means.var(ddof=1) - apart / n_people / 2, 0) / n_seeds), n_seeds - 1
