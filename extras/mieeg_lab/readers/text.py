"""Text exports: recorders' own, spreadsheets and plain columns."""

from pathlib import Path

from mieeg_lab.readers.columns import read_columns
from mieeg_lab.readers.options import Options
from mieeg_lab.readers.recording import Recording
from mieeg_lab.readers.roles import role_of
from mieeg_lab.readers.tables import Table, find_decimal, read_lines


def read_text(path: Path, options: Options) -> Recording:
    """Read the EEG, the clock and the markers, and no other columns."""
    table = Table.parse(read_lines(path, options.encoding), options)
    signals = [i for i, name in enumerate(table.names) if role_of(name) == "eeg"]
    cells = table.text(signals or range(len(table.names)), 500).to_numpy().ravel().tolist()
    return read_columns(table, options.decimal or find_decimal(cells), options)
