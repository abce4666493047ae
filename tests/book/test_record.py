"""The queue of experiments, on a made-up paper whose chapter is all that names it."""

import sys
from itertools import groupby

import pandas as pd
import pytest

from mieeg import Decoder
from mieeg.book import Page, display
from mieeg.book.claims import standing
from mieeg.data import open_dataset
from mieeg.data.simulated import simulate
from mieeg.evaluation import stored
from tools import chapters, record, schedules

CHAPTER = """
# %%
from mieeg import Decoder
from mieeg.book import Claim

raise RuntimeError("the live part must not run")

# %% tags=["study"]
chapter.study({"mine": Decoder("eegnet", overrides={"filters": 2})}, profile="smoke")
deaf = Decoder("csp-lda", overrides={"low": 60, "high": 90})
chapter.claims("sixth", {"The band matters": Claim("csp-lda", deaf)})
chapter.measure("sizes", lambda e: [{"n": len(e)}, {"n": len(e.times)}])
"""


@pytest.fixture
def book(tmp_path, monkeypatch):
    """A book with that chapter, no results, and two people's recordings."""
    for subject in (1, 2):
        (tmp_path / "few" / f"sub-{subject}").mkdir(parents=True)
        epochs = simulate(subject, trials_per_run=4).pick(["C3", "Cz", "C4"])
        epochs.save(tmp_path / "few" / f"sub-{subject}" / "all_epo.fif")
    (tmp_path / "sixth.py").write_text(CHAPTER)
    source = stored.Source("few", "a few trials", "cross-session", (1, 2), 3)
    monkeypatch.setitem(stored.SOURCES, "2b", source)
    monkeypatch.setattr(stored, "RESULTS", tmp_path / "results")
    monkeypatch.setattr(chapters, "NOTEBOOKS", tmp_path)
    (tmp_path / "results").mkdir()
    return tmp_path


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["record", "--no-redraw", *map(str, arguments)])
        record.main()
        return capsys.readouterr().out

    return run


def left(last=()):
    queue = record.plan(record.gather(["sixth"]).orders, last)
    turns = groupby(queue, lambda each: each[0].turn)
    return [(turn, sum(fits for _, fits, _ in own)) for turn, own in turns]


def test_it_lists_what_is_left_in_turn_and_computes_nothing(book, command):
    assert left() == [("published", 2), ("claims", 12), ("exploration", 2)]
    assert left(last=["csp-lda"]) == [("published", 2), ("exploration", 2), ("claims", 12)]
    assert "csp-lda (low=60 high=90) on few" in command()
    assert not list((book / "results").iterdir())


def test_deleted_rows_come_back_the_same_and_no_other_is_computed(book, command):
    command(book)
    assert command(book) == "Every study is recorded.\n"
    fits, sizes = book / "results" / "few.csv", book / "results" / "sizes.csv"
    before, measured = pd.read_csv(fits), sizes.read_text()
    gone = [0, 7, len(before) - 1]  # the last is a network's
    before.drop(gone).assign(fit_seconds=600.0).to_csv(fits, index=False)
    sizes.write_text("".join(measured.splitlines(True)[:-1]))
    assert "Left: 4 fits, about 30 min on one core." in command()

    command(book)
    after = pd.read_csv(fits).set_index("key").loc[before["key"]].reset_index()
    assert after.index[after["fit_seconds"] != 600].tolist() == gone
    kept = before.columns.drop("fit_seconds")
    pd.testing.assert_frame_equal(after[kept], before[kept])
    assert sizes.read_text() == measured


def test_a_claim_short_of_its_seeds_says_so_and_gets_no_verdict(book, command):
    def verdict():
        (row,) = standing(record.gather(["sixth"]).tests["sixth"]).to_dict("records")
        return row["Verdict"], pd.isna(row["verdict"])

    assert verdict() == ("open: 0 of 3 seeds", True)
    command(book)
    assert not verdict()[1]
    fits = book / "results" / "few.csv"
    pd.read_csv(fits).drop(5).to_csv(fits, index=False)
    assert verdict() == ("open: 2 of 3 seeds", True)


def page(run_studies=False):
    return Page("simulated", None, None, None, "smoke", 0, "cpu", run_studies)


def test_a_sentence_on_stored_rows_is_checked_unless_the_reader_has_replaced_them():
    with pytest.raises(AssertionError, match="it gains everything"):
        page().expect("it gains everything", lambda: False, stored=True)
    page(run_studies=True).expect("it gains everything", lambda: False, stored=True)


def test_missing_recordings_are_named(book, command):
    with pytest.raises(SystemExit, match="no folder of recordings"):
        command(book / "nowhere")
    with pytest.raises(SystemExit, match="Not recorded: sizes; csp-lda on few"):
        command(book / "results")


def test_a_study_shows_the_seeds_that_have_all_their_folds(book, monkeypatch):
    monkeypatch.setattr(display, "_display", lambda bundle: None)
    design = {"protocol": "k-fold", "n_folds": 2, "pool": True}
    asking = record.Asking()
    asking.study({"a": "csp-lda"}, seeds=[0, 1], **design)
    asking.study({"a": "csp-lda"}, seeds=[2], folds=[1], **design)
    for order in asking.orders:
        order.record(open_dataset(book / "few"))
    table = page().study({"a": "csp-lda"}, n_seeds=3, **design).table
    assert table["seed"].value_counts().to_dict() == {0: 4, 1: 4}
    assert set(table["profile"]) == {"pooled"}


@pytest.mark.parametrize("model", schedules.CANDIDATES)
def test_the_pooled_profile_is_the_best_of_four_schedules(model):
    assert len(schedules.CANDIDATES[model]) == 4
    searched = Decoder(model, overrides=schedules.chosen(model)).get_recipe()
    assert schedules.chosen(model) and Decoder(model, profile="pooled").get_recipe() == searched
