"""The queue of experiments, on a made-up paper whose chapter is all that names it."""

import sys

import pandas as pd
import pytest
from mieeg.book.orders import Fits

from mieeg import Decoder
from mieeg.book import display, records
from mieeg.book.claims import judge
from mieeg.data import open_dataset
from mieeg.data.simulated import simulate
from tools import chapters, record

CHAPTER = """
# %%
from mieeg import Decoder
from mieeg.book import Claim

raise RuntimeError("the live part must not run")

# %% tags=["study"]
chapter.study({"mine": Decoder("eegnet", overrides={"filters": 2})}, profile="smoke")
deaf = Decoder("csp-lda", overrides={"low": 60, "high": 90})
chapter.claims("sixth", {"The band matters": Claim("csp-lda", deaf)})
chapter.measure("sizes", lambda e: [{"n": len(e)}, {"n": len(e.times)}], turn="published")
"""


@pytest.fixture
def book(tmp_path, monkeypatch):
    """A book with that chapter, no results, and two people's recordings."""
    for subject in (1, 2):
        (tmp_path / "few" / f"sub-{subject}").mkdir(parents=True)
        epochs = simulate(subject, trials_per_run=4).pick(["C3", "Cz", "C4"])
        epochs.save(tmp_path / "few" / f"sub-{subject}" / "all_epo.fif")
    (tmp_path / "sixth.py").write_text(CHAPTER)
    source = records.Source("few", "a few trials", "cross-session", (1, 2), 3)
    monkeypatch.setitem(records.SOURCES, "2b", source)
    monkeypatch.setattr(records, "RESULTS", tmp_path / "results")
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
    return [(order.turn, fits) for order, fits, _ in queue]


def test_it_lists_what_is_left_in_turn_and_computes_nothing(book, command):
    assert left() == [("published", 2), ("claims", 12), ("exploration", 2)]
    assert left(last=["csp-lda"]) == [("published", 2), ("exploration", 2), ("claims", 12)]
    assert "sixth: The band matters" in command()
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


def test_a_claim_short_of_its_seeds_says_so_and_gets_no_verdict(book, command, monkeypatch):
    shown = []
    monkeypatch.setattr(display, "_display", lambda bundle: shown.append(bundle["text/plain"]))
    command(book)
    assert "open: 0 of 3 seeds" in "".join(shown)
    assert judge(record.gather(["sixth"]).findings["sixth"]) != [None]
    fits = book / "results" / "few.csv"
    pd.read_csv(fits).drop(5).to_csv(fits, index=False)
    shown.clear()
    assert judge(record.gather(["sixth"]).findings["sixth"]) == [None]
    assert "open: 2 of 3 seeds" in "".join(shown)


def test_a_sentence_on_the_claims_is_checked_against_the_recorded_gains(book, command):
    command(book)
    evidence = record.gather(["sixth"])
    evidence.expect_gains("sixth", "it is measured", lambda gains: abs(gains[0].mean) <= 100)
    with pytest.raises(AssertionError, match="it gains everything"):
        evidence.expect_gains("sixth", "it gains everything", lambda gains: gains[0].mean > 100)
    evidence.run_studies = True  # the text does not describe the reader's data
    evidence.expect_gains("sixth", "it gains everything", lambda gains: gains[0].mean > 100)


def test_missing_recordings_are_named(book, command):
    with pytest.raises(SystemExit, match="no folder of recordings"):
        command(book / "nowhere")
    with pytest.raises(SystemExit, match="Not recorded: sizes; sixth: The band matters"):
        command(book / "results")


def test_a_study_with_only_its_first_fold_is_not_drawn(book):
    source = records.SOURCES["2b"]
    design = {"protocol": "k-fold", "n_folds": 2, "pool": True}
    (first,) = Fits.each({"a": "csp-lda"}, source, folds=[1], **design)
    (both,) = Fits.each({"a": "csp-lda"}, source, **design)
    first.record(open_dataset(book / "few"))
    assert (len(first.rows()), len(both.rows()), both.lacking()) == (2, 0, {(None, "2", 0)})


def test_the_pooled_schedule_serves_only_the_sixty_and_yields_to_a_study(book):
    (book / "results" / "schedules.csv").write_text(
        'model,overrides\nmfanet,"{""epochs"": 7, ""lr"": 0.5}"\n'
    )
    models = {"a": Decoder("mfanet:broadband", overrides={"lr": 0.25})}
    trainings = [
        Fits.each(models, records.SOURCES[on], pool=pool)[0].entry[1].get_recipe().training
        for on, pool in (("sixty", True), ("sixty", False), ("2b", True))
    ]
    usual = Decoder("mfanet").get_recipe().training.epochs
    assert [(t.epochs, t.lr) for t in trainings] == [(7, 0.25), (usual, 0.25), (usual, 0.25)]
