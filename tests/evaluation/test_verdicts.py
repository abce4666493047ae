"""The gain's interval and the four verdicts, on planted scores."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mieeg.evaluation.statistics import mean_interval
from mieeg.evaluation.verdicts import Gain, paired_gain, verdicts


def rows(scores, setting="pool", n_test=15):
    """A results table from accuracies in per cent, of shape (people, folds, seeds)."""
    scores = np.asarray(scores, dtype=float)
    places = itertools.product(*map(range, scores.shape))
    table = pd.DataFrame(places, columns=["subject", "fold", "seed"])
    return table.assign(accuracy=scores.ravel() / 100, n_test=n_test, setting=setting)


def coverage(luck, by_seed=0.0, repeats=500):
    """How often three intervals hold the true gain: ours at 95 and 90 %, and the plain t.

    Sixty people are tested on three runs of 15 trials, with three seeds. They differ in skill
    and in how much they gain. Each fit is ``luck`` points better or worse for all of them, and
    ``by_seed`` is the share of that variance which one seed's three fits have in common.
    """
    rng, gain, hits = np.random.default_rng(0), 2.0, []
    first, second = rows(np.zeros((60, 3, 3))), rows(np.zeros((60, 3, 3)))
    for _ in range(repeats):
        skill = rng.uniform(55, 80, (60, 1, 1))
        hardness = rng.normal(size=(60, 3, 1, 15))  # the same trials test every fit
        for table, mean in ((first, skill + rng.normal(gain, 3, skill.shape)), (second, skill)):
            own, common = rng.normal(size=(3, 3)), rng.normal(size=3)
            chance = mean + luck * ((1 - by_seed) ** 0.5 * own + by_seed**0.5 * common)
            draws = 0.8 * hardness + 0.6 * rng.normal(size=(60, 3, 3, 15))
            right = draws < stats.norm.ppf(chance.clip(1, 99) / 100)[..., None]
            table["accuracy"] = right.mean(axis=-1).ravel()
        found = paired_gain(first, second)
        plain = Gain(found.mean, found.people_error, found.people_df)
        reaches = found.reach(0.95), found.reach(0.9), plain.reach(0.95)
        hits.append([abs(found.mean - gain) <= reach for reach in reaches])
    return np.mean(hits, axis=0)


@pytest.mark.parametrize(("luck", "by_seed"), [(0, 0), (1, 0), (3, 0), (3, 1)])
def test_the_interval_covers_as_often_as_it_says(luck, by_seed):
    wide, narrow, plain = coverage(luck, by_seed)
    # 500 repeats measure 95 % to within 2 points, and 90 % to within 2.7.
    assert 0.93 <= wide <= 0.985 and 0.873 <= narrow <= 0.95
    assert plain < 0.75 if luck == 3 else plain > 0.85


def test_without_shared_fits_it_is_the_paired_t_test():
    better, worse = np.random.default_rng(0).uniform(50, 90, (2, 9, 1, 3))
    gain = paired_gain(rows(better, ""), rows(worse, ""))
    gaps = (better - worse).mean(axis=(1, 2))
    assert (gain.mean, *gain.interval()) == pytest.approx(mean_interval(gaps))
    assert gain.p_value() == pytest.approx(stats.ttest_1samp(gaps, 0).pvalue)


def test_luck_that_everyone_shares_is_not_averaged_away():
    better = np.broadcast_to([70, 73, 76], (60, 1, 3))
    gain = paired_gain(rows(better), rows(np.full((60, 1, 1), 70)))
    assert (gain.mean, *gain.interval()) == pytest.approx(mean_interval([0, 3, 6]))
    assert paired_gain(rows(np.full((60, 1, 1), 70)), rows(better)).mean == pytest.approx(-3)


@pytest.mark.filterwarnings("error")
def test_a_network_with_one_seed_is_said_to_hide_its_luck():
    several = rows(np.broadcast_to([70, 73, 76], (60, 1, 3))).assign(epochs=40)
    single = rows(np.full((60, 1, 1), 70))
    paired_gain(several, single.assign(epochs=0))  # a classical decoder has no luck
    for pair in (several, single.assign(epochs=40)), (single.assign(epochs=40), several):
        with pytest.warns(UserWarning, match="single seed"):
            paired_gain(*pair)


def test_folds_count_by_their_trials():
    better = rows([[[80], [60]]] * 2, "", n_test=[30, 10] * 2)
    assert paired_gain(better, better.assign(accuracy=0.5)).mean == pytest.approx(25)


def test_rows_that_cannot_be_paired_or_hide_their_luck_are_refused():
    whole = rows(np.full((4, 3, 2), 70))
    with pytest.raises(ValueError, match="same subjects, folds and seeds"):
        paired_gain(whole, whole[:-1])
    with pytest.raises(ValueError, match="at least two seeds"):
        paired_gain(whole.query("seed == 0"), whole.query("seed == 0"))


@pytest.mark.parametrize(
    ("mean", "error", "verdict"),
    [
        (5, 1, "holds"),
        (1, 0.1, "holds"),  # small too, but the first verdict that applies is given
        (-5, 1, "is reversed"),
        (0, 0, "under 2 points"),
        (0.3, 1, "under 2 points"),  # the 90 % interval ends at 1.97, and the 95 % one beyond 2
        (-0.4, 1, "cannot be told"),
        (3, np.nan, "cannot be told"),  # one person
    ],
)
def test_the_four_verdicts(mean, error, verdict):
    assert verdicts([Gain(mean, error, 59)]) == [verdict]


def test_holms_correction_and_claims_that_are_still_open():
    borderline, clear, none = Gain(2.2, 1, 59), Gain(9, 1, 59), Gain(0, 1, 59)  # p = 0.03
    assert verdicts([borderline, clear]) == ["holds", "holds"]
    assert verdicts([borderline, none]) == ["cannot be told", "under 2 points"]
    assert verdicts([borderline, None]) == [None, None]
    assert verdicts([clear, none, None]) == ["holds", "under 2 points", None]
