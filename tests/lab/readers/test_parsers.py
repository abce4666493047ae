"""However a table or a label file is saved, it means the same."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mieeg
from mieeg_lab.readers import Options
from mieeg_lab.readers.clocks import open_gaps
from mieeg_lab.readers.label_files import read_labels
from tests.sessions import Session

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
S = Session(words=["left hand", "right hand"])
TABLE = S.table(marker=S.pulses())
TITLES = ["", "Session 2", "Recorded on 5 March, by Zoë", "# labels and times", "Event list 2024"]
forms = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "end": st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
        "case": st.sampled_from([str, str.upper, str.lower, str.title]),
        "title": st.sampled_from(TITLES),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "empty": st.lists(st.floats(0, 1), max_size=3),
        "trailing": st.booleans(),
        "order": st.randoms(use_true_random=False),
    }
)


def save(path, header, rows, form, movable):
    """Write rows in some form, with the ``movable`` columns anywhere among the others."""
    separator, decimal = form["marks"]
    order = [i for i in range(len(header)) if i not in movable]
    for column in movable:
        order.insert(form["order"].randint(0, len(order)), column)
    rows = [[str(c).replace(".", decimal) if isinstance(c, float) else c for c in r] for r in rows]
    rows = [[row[i] for i in order] for row in [list(map(form["case"], header)), *rows]]
    for share in form["empty"]:
        rows.insert(round(share * len(rows)), [""] * len(header))
    text = io.StringIO()
    style = {"delimiter": separator, "lineterminator": form["end"], "quoting": form["quoting"]}
    csv.writer(text, **style).writerows(row + [""] * form["trailing"] for row in rows)
    path.write_bytes((form["title"] + form["end"] + text.getvalue()).encode(form["encoding"]))
    return path


@settings(max_examples=40)
@given(form=forms)
def test_a_table_gives_the_same_trials(form, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    S.check(mieeg.read(save(path, list(TABLE), TABLE.to_numpy().tolist(), form, [0, 5])))


@settings(max_examples=150)
@given(
    form=forms,
    names=st.lists(st.sampled_from(["left hand", "1", "0", "go,1", "T2", "-1"]), min_size=2),
    timed=st.booleans(),
)
def test_a_label_file_gives_the_same_labels(form, names, timed, tmp_path_factory):
    onsets = (2.25 + 6 * np.arange(len(names))).tolist()
    header = ["onset" if timed else "trial", "label"]
    rows = zip(onsets if timed else range(len(names)), names, strict=True)
    path = save(tmp_path_factory.getbasetemp() / "labels.csv", header, rows, form, [0])
    events = read_labels(path, Options()).events
    assert events["name"].tolist() == names
    np.testing.assert_array_equal(events["onset"], onsets if timed else np.nan)


@given(st.lists(st.sampled_from([0, 0, 0, 1, 5, 10**9]), min_size=2), st.integers(0, 9))
def test_every_sample_keeps_its_time_across_gaps(lost, seam):
    places = np.arange(len(lost)) + np.cumsum([0, *lost[1:]])
    signal, timeline = open_gaps(places[None].astype(float), places, [seam], 4.0)
    index = timeline.index(places)
    assert signal[0, index].tolist() == timeline.count(index).tolist() == places.tolist()
    assert signal.shape[1] <= 2 * len(places)
    assert np.isnan(signal[0, timeline.index(np.setdiff1d(places[1:] - 1, places))]).all()
