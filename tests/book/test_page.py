import html
import json
import re

import numpy as np
import pytest
import torch
from torch import nn

from mieeg import Decoder, load
from mieeg.book import Page, exercise, exercises
from mieeg.book.interactive import slider_html
from mieeg.book.records import TITLES
from mieeg.data import labels_of
from mieeg.data.channels import nearest
from mieeg.evaluation import train_test_split, validation_split
from mieeg.models import get_recipe
from tools import chapters, headline

WITH_EXERCISES = [
    name
    for name in chapters.chapter_names()
    if any("with exercise()" in cell.source for cell in chapters.source(name).cells)
]


def make(subjects=None, profile="smoke", dataset="simulated"):
    return Page(dataset, None, subjects, None, profile, 0, "cpu", False)


def test_people_are_pooled_and_no_test_session_trains(capsys):
    train, test = train_test_split(load("simulated", "1-2"))
    assert set(train.metadata["subject"]) == set(test.metadata["subject"]) == {1, 2}
    assert not set(train.metadata["session"]) & set(test.metadata["session"])
    make("1-2").describe(train, test)
    assert "describes the published run" in capsys.readouterr().out


def test_the_validation_trials_are_those_that_a_fit_validates_on():
    train = train_test_split(load("simulated", "1-2"))[0][::6]
    learning, held = validation_split(train)
    assert len(learning) + len(held) == len(train) and set(held.metadata["subject"]) == {1, 2}
    recipe = get_recipe("ifnet").replace(epochs=1).validated()
    decoder = Decoder(recipe, profile="smoke").fit(train)
    chances = decoder.predict_proba(held)[labels_of(held)[:, None] == decoder.classes_]
    assert -np.log(chances).mean() == pytest.approx(decoder.history_["validation_loss"][0], 1e-5)


def test_the_published_subjects_give_way_to_a_smaller_dataset_but_others_do_not():
    assert make("1-60").subjects is None
    with pytest.raises(ValueError, match="subject"):
        make("1-59").settled()


def test_only_physionet_gets_the_high_pass_and_the_skip():
    assert make("1-2", dataset="physionet_lr").settled()[2:] == (4, 0.5)
    assert make("1-2").settled()[2:] == (None, None)


def test_a_schedule_changes_only_its_own_profile():
    usual = get_recipe("ifnet")
    changed = usual.with_profile("quick", epochs=3, copies=1).replace(width=8)
    quick = changed.for_profile("quick")
    assert (quick.training.epochs, quick.augmentation.copies) == (3, 1)
    for profile in ("smoke", "cpu", "paper"):
        assert changed.for_profile(profile) == usual.replace(width=8).for_profile(profile)


def test_the_closest_electrode_stands_in_for_a_missing_one():
    assert nearest(["mine", "CP4", "EEG C3-Ref", "Fz"], "C3", "C4", "Fp1") == [2, 1, 3]
    assert nearest(["a", "b"], "Fp1", "C3", "C4") == [0, 1, 0]


def test_the_front_pages_picture_is_the_chapters():
    assert headline.COVER.read_bytes() == headline.cover()


def test_an_open_gap_is_no_error_but_a_wrong_answer_is(capsys):
    with exercise():
        raise NotImplementedError
    assert "Your turn" in capsys.readouterr().out
    with pytest.raises(AssertionError), exercise():
        raise AssertionError
    assert "Well done" not in capsys.readouterr().out


def test_a_false_sentence_stops_only_the_published_outputs(monkeypatch, capsys):
    chapter = make()
    chapter.expect("other data are not tested", lambda: 1 / 0)
    chapter.published = True
    chapter.expect("it is so", lambda: [True, False])
    assert "Your run differs" in capsys.readouterr().out
    monkeypatch.setenv(exercises.STRICT, "1")
    chapter.expect("it is so", lambda: torch.tensor([True, True]))
    with pytest.raises(AssertionError, match="it is so"):
        chapter.expect("it is so", lambda: False)


def test_networks_agree_only_if_they_compute_the_same():
    def network(activation, width=4):
        layers = nn.Sequential(nn.Linear(3, width), activation, nn.Linear(width, 2))
        for weight in layers.parameters():
            nn.init.zeros_(weight)
        return layers

    batch = torch.linspace(-3, 3, 15).reshape(5, 3)
    assert exercises.agree(network(nn.GELU()), network(nn.GELU()), batch)
    assert not exercises.agree(network(nn.GELU()), network(nn.ELU()), batch)
    assert not exercises.agree(network(nn.GELU()), network(nn.GELU(), 5), batch)


def test_a_slider_holds_its_frames_and_keeps_names_as_text():
    page = slider_html("<i>", {'"><script>': b"first", "b": b"second"}, '"><u>')
    assert not re.search("<script|<i>|<u>|http", page)
    frames = json.loads(html.unescape(re.search('data-frames="(.*?)"', page)[1]))
    assert [name for name, _ in frames] == ['"><script>', "b"]
    assert f'<img src="{frames[0][1]}"' in page


@pytest.mark.parametrize("name", WITH_EXERCISES)
def test_each_exercise_has_a_folded_solution_that_runs_with_the_page(name):
    cells = chapters.committed(name).cells
    gaps = [cell for cell in cells if "raise NotImplementedError" in cell.source]
    solutions = [cell for cell in cells if chapters.SOLUTION in cell.metadata.get("tags", [])]
    assert len(solutions) >= len(gaps) > 0
    assert all("with exercise()" in cell.source for cell in gaps)
    for cell in solutions:
        assert "hide-cell" in cell.metadata["tags"] and cell.metadata["jupyter"]["source_hidden"]
        assert chapters.LONG_RUN not in cell.metadata["tags"]
        assert "with exercise()" not in cell.source  # which would excuse an open gap
    assert not any(re.search(r"\{(cite\S*|term|dropdown)\}", cell.source) for cell in cells)


@pytest.mark.parametrize("name", sorted({*WITH_EXERCISES} & {*TITLES}))
def test_a_papers_chapter_builds_its_network_and_explains_it(name):
    cells = chapters.committed(name).cells
    code = [cell.source for cell in cells if cell.cell_type == "code"]
    built = re.findall(r"class (\w+)\(nn\.Module\)", "\n".join(code))
    assert set(re.findall(r"network=(\w+)", "\n".join(code))) & set(built)
    assert sum("with exercise()" in each for each in code) >= 3
    assert sum(len(c.source.split()) for c in cells if c.cell_type == "markdown") >= 2000
    shown = json.dumps([cell.get("outputs", []) for cell in cells])
    assert "give the same outputs" in shown and "data-frames" in shown
    assert not re.search("Your run differs|describes the published run|drawing appears here", shown)
