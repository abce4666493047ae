"""Protocols, the resumable runner, the results table, its statistics and its write-up."""

from mieeg.evaluation.protocols import PROTOCOLS, train_test_split, validation_split
from mieeg.evaluation.runner import evaluate
from mieeg.evaluation.stored import recorded
from mieeg.evaluation.table import read_table, recipe_of
from mieeg.evaluation.write_up import costs, methods, results_table

__all__ = [
    "PROTOCOLS",
    "costs",
    "evaluate",
    "methods",
    "read_table",
    "recipe_of",
    "recorded",
    "results_table",
    "train_test_split",
    "validation_split",
]
