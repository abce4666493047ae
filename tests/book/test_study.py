"""What a study tells the reader, on planted scores."""

import re
from dataclasses import replace

import pandas as pd
import pytest
from scipy import stats

from mieeg import viz
from mieeg.book import Claim, Study, display
from mieeg.book.claims import in_words, standing
from mieeg.evaluation.verdicts import Gain


@pytest.fixture
def shown(monkeypatch):
    texts = []
    monkeypatch.setattr(display, "_display", lambda bundle: texts.append(bundle["text/plain"]))
    return texts


def study(scores, **columns):
    rows = [
        {"variant": name, "subject": subject, "accuracy": accuracy / 100}
        for name, own in scores.items()
        for subject, accuracy in enumerate(own)
    ]
    fixed = {
        "model": "m",
        "fold": "1",
        "seed": 0,
        "n_test": 100,
        "setting": "",
        "levelled_off": None,
    }
    fixed |= {"kappa": 0.0, "f1": 0.0, "fit_seconds": 1.0}
    fixed |= {"classes": '["a","b"]', "confusion": "[[1,0],[0,1]]"}
    table = pd.DataFrame(rows).assign(**fixed | columns).astype({"levelled_off": "boolean"})
    return Study(table, {name: name for name in scores}, "Planted.")


def test_each_rival_gets_its_own_verdict(shown):
    scores = {
        "a": [60, 70, 80],
        "worse": [50, 61, 69],
        "better": [70, 81, 89],
        "same": [62, 68, 80],
    }
    study(scores).claim("a")
    rows = {line.split()[0]: " ".join(line.split()[1:]) for line in shown[2].splitlines()}
    assert rows["worse"] == "+10.0 (+7.5 to +12.5) holds"  # t = 4.303, sem = 0.577
    assert rows["better"].endswith("is reversed") and rows["same"].endswith("cannot be told")


@pytest.mark.parametrize("dataset", ["bci_iv_2a", "bci_iv_2b"])
def test_a_published_gain_stands_only_beside_ours_on_its_own_data(dataset, shown):
    study({"a": [60, 70, 80], "b": [50, 61, 69]}, dataset=dataset).claim("a", gains={"b": 3})
    assert ("Published gain" in shown[2]) == (dataset == "bci_iv_2a")


def test_exploration_gives_no_verdict_and_one_shared_fit_gives_none_either(shown):
    scores = {"a": [60, 70, 80], "b": [50, 61, 69]}
    study(scores).gains("a")
    study(scores, setting="pool").claim("a")
    assert "a 70.0; b 60.0" in shown[1] and "leave out its luck" in shown[3]
    assert "holds" not in " ".join(shown)


def test_decoders_are_shown_by_their_titles_and_other_labels_as_given(shown):
    compared = study({"ifnet": [60, 70, 80], "stgf": [50, 61, 69], "my idea": [50, 50, 50]})
    compared.gains("ifnet")
    assert "“IFNet” is ahead" in shown[1] and "IFNet 70.0; ST-GF 60.0; my idea 50.0" in shown[1]
    assert list(compared.means().index) == ["ifnet", "stgf", "my idea"]


def test_the_forest_plot_draws_both_intervals_and_the_word():
    gain = Gain(3, 1, 59)
    (ax,) = viz.forest({"a": gain, "b": None}, ["holds", "open"]).axes
    ends = [bar.get_segments()[0][:, 0].tolist() for bar in ax.collections]
    assert ends == [pytest.approx(gain.interval(level)) for level in (0.95, 0.9)]
    assert [text.get_text() for text in ax.texts] == ["holds\n+3.0 (+1.0 to +5.0)", "open"]


@pytest.mark.parametrize(("setting", "count"), [("", "3 of 3"), ("pool", "1 of 1")])
def test_a_pooled_fit_is_flagged_once(setting, count, shown):
    study({"a": [60, 70, 80]}, setting=setting, levelled_off=False).summary()
    assert shown[0].endswith(count)


def test_a_summary_names_the_decoders_at_chance(shown):
    study({"good": [70, 71, 72], "guessing": [48, 51, 54]}).summary()
    assert "Not clearly above chance: guessing." in shown[1]


def test_a_ranking_is_in_order_with_the_control_beside_those_that_have_one(shown):
    study({"low": [55, 60, 65], "high": [69, 70, 71]}).ranking(study({"low": [50, 51, 52]}))
    high, low = (" ".join(line.split()) for line in shown[2].splitlines()[1:])
    assert high == "high 70.0 (67.5 to 72.5; 1 seed) not measured"
    assert low == "low 60.0 (47.6 to 72.4; 1 seed) 51.0 (48.5 to 53.5; 1 seed)"


def test_a_sentence_is_checked_only_against_all_the_books_own_rows():
    theirs = study({"a": [60, 70, 80], "b": [50, 61, 69], "c": [62, 68, 80]})
    ours = replace(theirs, recorded=True)
    assert ours.behind("a") == {"b"}
    ours.expect("a leads b", lambda mean: mean["a"] > mean["b"])
    for unchecked in (theirs, replace(ours, table=ours.table.query("variant != 'c'"))):
        unchecked.expect("b leads", lambda mean: mean.idxmax() == "b")
    with pytest.raises(AssertionError, match="says that b leads"):
        ours.expect("b leads", lambda mean: mean.idxmax() == "b")


def one_test(gains, seeds=3):
    one = study({"better": [60 + gain for gain in gains], "worse": [60] * len(gains)}, dataset="x")
    table = pd.concat(one.table.assign(seed=seed) for seed in range(seeds))
    return Claim("a", "b"), replace(one, table=table)


def test_the_verdicts_in_words_name_each_decided_claim_once():
    gains = {"A": [9, 10, 11], "B": [8, 9, 10], "C": [-9, -10, -11], "D": [0, 0.1, -0.1]}
    tests = {name: [one_test(own)] for name, own in {**gains, "E": [-9, 0, 9]}.items()}
    sentences = in_words(standing(tests | {"F": [one_test([9, 10, 11], seeds=2)]})).split(". ")
    assert [re.findall("“(.)”", each) for each in sentences] == [["A", "B"], ["C"], ["D"], ["E"]]
    assert "bear out" in sentences[0] and "other way" in sentences[1]


def test_a_gain_that_misses_only_the_correction_is_not_called_too_wide():
    table = standing({"A": [one_test([4, 5, 7])], "B": [one_test([-9, 0, 9])]})
    p = 2 * stats.ttest_1samp([4, 5, 7], 0).pvalue
    assert table["Verdict"][0] == f"cannot be told: above zero, but corrected p = {p:.2g}"
    wide, missed = in_words(table).split("paper. ")
    assert "“B”" in wide and "“A”" not in wide and "misses only Holm's" in missed


def test_both_tests_of_a_claim_are_shown_and_the_second_counts():
    table = standing({"A": [one_test([-9, 0, 9]), one_test([9, 10, 11])]})
    assert table[["verdict", "counts"]].to_numpy().tolist() == [
        ["cannot be told", False],
        ["holds", True],
    ]


def test_a_pooled_claim_waits_for_five_seeds():
    assert (Claim("a", "b").n_seeds, Claim("a", "b", pool=True).n_seeds) == (3, 5)


@pytest.mark.parametrize("dataset", ["bci_iv_2a", "bci_iv_2b"])
def test_our_row_joins_a_papers_table_only_on_its_data(dataset, shown):
    ours = study({"a": range(70, 80)}, model="ifnet", dataset=dataset, protocol="cross-session")
    replace(ours, table=ours.table.query("subject > 0")).beside_paper("ifnet", "I")
    last = shown[0].splitlines()[-1].replace(" here", "").split()
    wanted = {"bci_iv_2a": ("Measured", "75.0"), "bci_iv_2b": ("IFNet", "78.2")}
    assert (last[0], last[1]) == wanted[dataset]  # the mean comes first
