"""Trials, as ``mne.Epochs``, from public datasets, folders and the simulator."""

from mieeg._compat.names import forwarding
from mieeg.data.datasets import DATASETS, Dataset, download, load, open_dataset
from mieeg.data.trials import labels_of

__all__ = ["DATASETS", "Dataset", "download", "labels_of", "load", "open_dataset"]
__getattr__ = forwarding(__name__)
