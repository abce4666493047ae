"""From a variant to a results section: tuning, controls, own training parts and the write-up."""

import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.model_selection import GridSearchCV
from torch import nn

import mieeg
from mieeg import Decoder
from mieeg.data.simulated import simulate
from mieeg.data.trials import join
from mieeg.evaluation import costs, methods, read_table, recipe_of, recorded, results_table
from mieeg.evaluation.search import inner_folds
from mieeg.evaluation.statistics import confusion, summarise
from mieeg.models import get_recipe


@pytest.fixture(scope="module")
def person():
    return simulate(1, trials_per_run=12).pick(["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"])


def test_a_search_finds_the_band_and_the_test_labels_have_no_say(person):
    grid = [{"overrides__low": [low], "overrides__high": [low + 22]} for low in (70, 8)]
    search = GridSearchCV(Decoder("csp-lda"), grid, cv=3)
    permuted, labels = person.copy(), person.metadata["label"].to_numpy(copy=True)
    np.random.default_rng(0).shuffle(labels[len(labels) // 2 :])
    permuted.metadata = person.metadata.assign(label=labels)
    true, false = (mieeg.evaluate(search, each).iloc[0] for each in (person, permuted))
    assert json.loads(true["chosen"])["overrides__low"] == 8
    assert true["chosen"] == false["chosen"] and true["accuracy"] > false["accuracy"] + 0.1


def test_inner_folds_keep_runs_and_overlapping_trials_together():
    trials = pd.DataFrame({"subject": 1, "session": "1", "label": 12 * ["a", "b"]})
    runs = trials.assign(run=np.repeat(list("123456"), 4))
    groups = trials.assign(run="1", group=np.repeat(range(8), 3))
    for table, unit in ((runs, "run"), (groups, "group")):
        for train, test in inner_folds(table, 3):
            assert not {*table[unit][train]} & {*table[unit][test]}
            assert np.all(np.diff(test) == 1)


def test_shuffled_labels_score_at_chance_and_say_so(person):
    true, control = (mieeg.evaluate("csp-lda", person, shuffle_labels=s) for s in (False, True))
    assert true["accuracy"][0] > 0.4 > control["accuracy"][0]
    assert control["setting"][0] == "shuffled labels" and control["key"][0] != true["key"][0]


def flipped(x, y):
    return -x, y


@pytest.mark.parametrize(
    "own",
    [
        {"optimiser": torch.optim.SGD},
        {"loss": nn.CrossEntropyLoss(label_smoothing=0.5)},
        {"augmentation": flipped},
    ],
    ids=lambda own: next(iter(own)),
)
def test_an_own_part_of_training_takes_effect_and_the_decoder_still_saves(own, person, tmp_path):
    usual, mine = (Decoder("eegnet", profile="smoke", overrides=o).fit(person) for o in ({}, own))
    assert not np.array_equal(mine.predict_proba(person[:4]), usual.predict_proba(person[:4]))
    mine.save(tmp_path / "mine.mieeg")
    found = Decoder.load(tmp_path / "mine.mieeg").predict_proba(person[:4])
    np.testing.assert_allclose(found, mine.predict_proba(person[:4]), atol=1e-6)


def test_a_row_names_its_channels_and_preset_and_gives_back_its_recipe(person, tmp_path):
    three = person.copy().pick(["C3", "Cz", "C4"])
    models = {"theirs": "tsfcnet", "mine": get_recipe("tsfcnet")}
    with pytest.warns(UserWarning, match="more than your change differs"):
        mieeg.evaluate(models, three, profile="smoke", out=tmp_path / "rows.csv")
    table = read_table(tmp_path / "rows.csv")
    assert json.loads(table["ch_names"][0]) == three.ch_names
    assert table["preset"][0].endswith("2b") and table["preset"].nunique() == 2
    ran = Decoder("tsfcnet", profile="smoke").get_recipe(3)
    assert recipe_of(table, table["recipe"][0]).training == ran.training
    with pytest.warns(UserWarning, match="preset"):
        summarise(table)


def test_rows_from_other_channels_are_not_averaged_or_added_up(person):
    sides = [person.copy().pick(names) for names in (["FC3", "C3", "CP3"], ["FC4", "C4", "CP4"])]
    with pytest.raises(ValueError, match="channels"):
        summarise(pd.concat(mieeg.evaluate("csp-lda", side) for side in sides))
    with pytest.warns(UserWarning, match="add up different methods"):
        confusion(mieeg.evaluate(["csp-lda", "tangent-space"], sides[0]))


def test_one_recording_under_two_people_is_noticed(person):
    twin = person.copy()
    twin.metadata = person.metadata.assign(subject=2)
    with pytest.warns(UserWarning, match="copies of another person's"):
        mieeg.evaluate("csp-lda", join([person, twin]), "cross-subject")


def test_adding_a_row_leaves_the_earlier_bytes_where_they_are(person, tmp_path):
    out = tmp_path / "rows.csv"
    mieeg.evaluate("csp-lda", person, out=out)
    before, file = out.read_bytes(), out.stat().st_ino
    mieeg.evaluate("csp-lda", person, seeds=1, out=out)
    assert out.read_bytes().startswith(before) and out.stat().st_ino == file
    assert len(read_table(out)) == 2


def test_the_table_for_a_paper_marks_the_best_and_keeps_names_as_text(person):
    row = mieeg.evaluate("csp-lda", person)
    table = pd.concat(
        row.assign(variant=name, subject=subject, accuracy=(base + subject) / 100)
        for name, base in (("a_1 & <b>", 60), ("mine", 70))
        for subject in range(1, 9)
    )
    styled = results_table(table, reference="a_1 & <b>")
    assert styled.data.loc["Mean ± SD"].tolist() == ["64.5 ± 2.4", "74.5 ± 2.4**"]
    latex = styled.to_latex()
    assert r"a\_1 \& \textless{}b\textgreater{}" in latex and "<b>" not in styled.to_html()
    assert re.search(r"61\.0 & \\bfseries 71\.0", latex)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_whatever_the_names(person, tmp_path):
    row = mieeg.evaluate("csp-lda", person)
    names = ["a_1 & <b> 5%", r"\input{x} $^~#", "[mine] *é"]
    table = pd.concat(row.assign(variant=n, subject=s) for n in names for s in ("[1]", "s_2", "*"))
    latex = results_table(table, reference=names[0]).to_latex()
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{latex}\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and (tmp_path / "a.pdf").exists(), done.stdout[-900:]


def test_the_methods_paragraph_says_what_ran(person):
    mine = Decoder("ifnet", overrides={"lr": 0.0125})
    text = methods(mieeg.evaluate(mine, person, profile="smoke", skip=0.5, n_seeds=2))
    for fact in ("simulated EEG", "channels: 7", "before 0.5 s", "seeds: 0, 1", "0.0125", "Wang"):
        assert fact in text


def test_costs_count_a_known_network(person):
    class Mixer(nn.Module):
        def __init__(self, n_chans, n_outputs):
            super().__init__()
            self.mix = nn.Conv1d(n_chans, n_outputs, 1, bias=False)

        def forward(self, x):
            return self.mix(x).var(dim=-1)

    (row,) = costs(mieeg.Recipe("mixer", network=Mixer), person, profile="smoke").to_numpy()
    assert row[:2].tolist() == [7 * 4, 7 * 4 * 1000]


def test_the_recorded_rows_are_ready_to_summarise():
    assert {"ifnet", "tangent-space"} <= set(summarise(recorded("bci-iv-2b-subset")).index)
    assert set(recorded()["setting"]) == {"pool high-pass 4 skip 0.5"}
