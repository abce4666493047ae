"""The papers' published numbers, and how the book spells each decoder."""

import pandas as pd

from mieeg._compat.names import forwarding
from mieeg.evaluation.stored import RESULTS as RESULTS

__getattr__ = forwarding(__name__)

_PAPERS = pd.read_csv(RESULTS / "papers.csv", index_col="model", dtype=str)
#: What each paper calls its model.
TITLES = _PAPERS["title"].to_dict()
#: How pages spell each decoder: the papers' own, our baselines, and rivals that are only quoted.
NAMES = TITLES | {
    "3d cnn": "3D CNN",
    "atcnet": "ATCNet",
    "cnn-lstm": "CNN-LSTM",
    "conformer": "EEG Conformer",
    "csp-lda": "CSP",
    "deepconvnet": "DeepConvNet",
    "eegnet": "EEGNet",
    "eegnex": "EEGNeX",
    "fbcnet": "FBCNet",
    "fbcsp-rnn": "FBCSP-RNN",
    "fbcsp-svm": "FBCSP",
    "fbmsnet": "FBMSNet",
    "ifnet-v2": "IFNet V2",
    "inception-cnn": "Inception-CNN",
    "mbcnn": "MBCNN",
    "nsl-eegnet": "NSL-EEGNet",
    "ostp": "OSTP",
    "sccnet": "SCCNet",
    "shallowconvnet": "ShallowConvNet",
    "shnn": "SHNN",
    "stgf:dense": "ST-GF, dense",
    "tangent-space": "Tangent space",
    "tcformer": "TCFormer",
    "tsfcnet:openbmi": "TSFCNet",
}
#: The table of each paper that holds its headline score.
HEADLINE_TABLES = _PAPERS["table"].to_dict()
#: How the test trials shaped each paper's headline score; its chapter gives the evidence.
TEST_DATA_USE = _PAPERS["test_trials"].to_dict()


def published(paper: str | None = None, table: str | None = None, **columns: str) -> pd.DataFrame:
    """Return the papers' numbers as printed, or the rows that match the arguments."""
    rows = pd.read_csv(RESULTS / "published.csv", dtype=str).astype({"value": float})
    for name, value in {"paper": paper, "table": table, **columns}.items():
        rows = rows if value is None else rows[rows[name] == value]
    return rows


def published_scores(paper: str, table: str, dataset: str = "bci_iv_2a") -> pd.Series:
    """Return one table's mean accuracies in per cent, by model and variant."""
    rows = published(paper, table, dataset=dataset, subject="mean", metric="accuracy")
    return rows.set_index(["model", "variant"])["value"]


def headline_score(model: str, table: str | None = None) -> float:
    """Return a model's mean accuracy in per cent on BCI IV 2a, from its own paper."""
    return published_scores(model, table or HEADLINE_TABLES[model])[model, "default"]
